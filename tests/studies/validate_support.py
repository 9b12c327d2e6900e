"""What the validation scripts share. Each runs the real commands in a scratch folder."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def study(description, *options):
    """The arguments, with `data` and a folder `out`. Each option is (flag, keywords)."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of the files above")
    parser.add_argument("--out", type=Path, help="keep the sites and reports here")
    for flag, keywords in options:
        parser.add_argument(flag, **keywords)
    arguments = parser.parse_args()
    arguments.data = arguments.data.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        arguments.out = arguments.out or Path(scratch)
        arguments.out.mkdir(parents=True, exist_ok=True)
        yield arguments


def warnsys(*arguments):
    command = [sys.executable, "-m", "warnsys", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def calibrate(site, out, *arguments):
    """calibration.json, and a line that tells the time taken."""
    before, began = _children_cpu_s(), time.perf_counter()
    warnsys("calibrate", site, "--out", out, *arguments)
    took = f"{time.perf_counter() - began:.0f} s, {_children_cpu_s() - before:.0f} s of CPU"
    return json.loads((out / "calibration.json").read_text(encoding="utf-8")), took


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
