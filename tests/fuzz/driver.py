"""Feeds a parser damaged copies of good input. Anything but a result or a refusal is a finding.

    python -m tests.fuzz.driver TARGET [--minutes 10] [--seed 0]

A target is a module with `SAMPLES`, a list of bytes; `PIECES`, the bytes worth inserting;
`REFUSALS`, the exceptions that are clear refusals; and `read(data, folder, random)`, which parses
the data and asserts that the result is sound.
"""

import argparse
import faulthandler
import importlib
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from itertools import count, takewhile
from pathlib import Path
from random import Random

TARGETS = {
    "grib": "tests.fuzz.grib",
    "gsi": "tests.fuzz.gsi",
    "payloads": "tests.fuzz.payloads",
    "tables": "tests.fuzz.tables",
}
MEMORY_BYTES = 2 * 1024**3
HANG_CPU_S = 10


class Hang(BaseException):
    """One input took too long. No `except Exception` of a parser can swallow this."""


def mutate(random, samples, pieces):
    """Damage one of the samples in one to six places."""
    data = bytearray(random.choice(samples))
    for _ in range(random.choice([1, 1, 1, 2, 2, 3, 6])):
        at, length = random.randrange(len(data) + 1), random.choice([0, 1, 1, 2, 4, 8, 17, 80])
        piece, other = random.choice(pieces), random.choice(samples)
        match random.randrange(8):
            case 0:
                data[at : at + 1] = random.randbytes(1)
            case 1 | 2:
                data[at : at + len(piece)] = piece
            case 3:
                data[at : at + length] = piece
            case 4:
                del data[at : at + length if length else None]
            case 5:
                data[at:at] = (data[at : at + length] or piece) * random.choice([1, 2, 30, 2000])
            case 6:
                data[at : at + length] = other[random.randrange(len(other)) :][:200]
            case _:
                lines = data.splitlines(keepends=True) or [b""]
                lines[random.randrange(len(lines))] = random.choice([b"", *lines])
                data = bytearray().join(lines)
    return bytes(data)


def fuzz(target, cases, folder):
    """Try each numbered case. Return a count of the outcomes, and one case of each finding."""
    outcomes, findings = Counter(), {}
    for case in cases:
        random = Random(case)
        data = mutate(random, target.SAMPLES, target.PIECES)
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                target.read(data, folder, random)
            outcomes["read"] += 1
        except target.REFUSALS:
            outcomes["refused"] += 1
        except (Exception, Hang) as error:
            outcomes["failed"] += 1
            last = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{type(error).__name__} at {last.filename}:{last.lineno}"
            if place not in findings:
                findings[place] = case
                (folder / f"finding-{case}").write_bytes(data)
                print(f"Case {case}, kept in {folder}:", traceback.format_exc(-6), flush=True)
    return outcomes, findings


def _watched(cases):
    """Limit each case's CPU time. One that is stuck in compiled code ends the process."""

    def hang(*_):
        raise Hang

    signal.signal(signal.SIGPROF, hang)
    for case in cases:
        signal.setitimer(signal.ITIMER_PROF, HANG_CPU_S)
        faulthandler.dump_traceback_later(60 * HANG_CPU_S, exit=True)
        yield case
    signal.setitimer(signal.ITIMER_PROF, 0)
    faulthandler.cancel_dump_traceback_later()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--minutes", type=float, default=10, help="of CPU time on inputs")
    parser.add_argument("--seed", type=int, default=0, help="the number of the first case")
    asked = parser.parse_args()
    target = importlib.import_module(TARGETS[asked.target])
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    faulthandler.enable()
    # CPU time, so that a busy machine tries as many inputs as an idle one.
    start_s = time.process_time()
    cases = takewhile(
        lambda _: time.process_time() - start_s < 60 * asked.minutes, count(asked.seed)
    )
    outcomes, findings = fuzz(target, _watched(cases), Path(tempfile.mkdtemp(prefix="fuzz-")))
    spent_s = time.process_time() - start_s
    print(
        f"{outcomes.total()} inputs {dict(outcomes)} in {spent_s:.0f} s of CPU; "
        f"{len(findings)} findings"
    )
    sys.exit(bool(findings))


if __name__ == "__main__":
    main()
