"""A folder of results: of one run alone, written whole or not at all, with its inputs' checksums.

A list in the folder has the checksum of each result. The next run replaces or removes only the
files that still match it. All else stays, under another name if a result needs its own.
"""

import hashlib
import json
import logging
import os
import re
import tempfile
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TypedDict

from warnsys.errors import InputError

log = logging.getLogger(__name__)

LIST_NAME = ".warnsys-results.json"
REPORT_NAME = "report.html"
_MAPS = r"(fs_(initial|min|drop_max)|groundwater_ratio_max|slope_deg|strengthened)\.tif"
_STORM = r"\w+-(constant|early|middle|late)"
# The first release kept no list. Each command's results are known by a file that holds a word,
# and by their names.
_FIRST_RELEASE = {
    "calibrate": ("calibration.json", b'"auc_cross_validated"', r"report\.html|site\.toml"),
    "region": ("summary.json", b'"tiles"', _MAPS),
    "replay": (
        "summary.json",
        b'"substeps_per_step"',
        _MAPS + r"|report\.html|gullies\.geojson|zones\.csv|alerts\.jsonl|fields\.nc",
    ),
    "scenarios": (
        "scenarios.csv",
        b"rain_1h_max_mm",
        rf"scenario_zones\.csv|storm_[\d.]+mm-{_STORM}\.csv|critical_rain_{_STORM}-\w+\.tif",
    ),
}


class Input(TypedDict):
    """A file that results were made from."""

    file: str
    sha256: str


_Files = list[tuple[str, str]]  # each name with its checksum


@contextmanager
def staged(out: Path, inputs: Sequence[Path], command: str) -> Iterator[Path]:
    """Yield a folder whose files, once all are done, replace the command's last results in `out`.

    So a run that fails spoils nothing. Raises InputError if a result would replace one of `inputs`.
    """
    if out.exists() and not out.is_dir():
        raise InputError(out, "it is a file", "Give --out a folder")
    out.mkdir(parents=True, exist_ok=True)
    kept = {path.resolve() for path in inputs}
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out) as name:
        folder = Path(name)
        yield folder
        results = _results_in(out, {file.name for file in folder.iterdir()})
        if (folder / REPORT_NAME).exists():
            (folder / REPORT_NAME).rename(folder / _report_name(results, command))
        earlier, new = results.get(command, []), _checksums(folder.iterdir())
        names = [name for name, _ in new]
        _make_room(out, names, earlier, kept)
        # Whenever this is cut short, the list has every result that is in the folder.
        _write_list(folder, out, results | {command: [*earlier, *new]})
        for name, _ in earlier:
            if name not in names and (out / name).resolve() not in kept:
                (out / name).unlink()
        for name in names:
            (folder / name).replace(out / name)
        _write_list(folder, out, results | {command: new})


def report_in(out: Path, command: str) -> Path:
    """Locate the report that a command has written, which gives way to another command's."""
    return out / _report_name(_read_list(out / LIST_NAME) or {}, command)


def describe_inputs(inputs: Sequence[Path]) -> list[Input]:
    """List each file's name with its checksum, so that a run can be traced to its data."""
    return [{"file": path.name, "sha256": _sha256(path)} for path in inputs]


def _report_name(results: Mapping[str, _Files], command: str) -> str:
    taken = any(REPORT_NAME in dict(files) for other, files in results.items() if other != command)
    return f"{command}-{REPORT_NAME}" if taken else REPORT_NAME


def _results_in(out: Path, new: Collection[str] = ()) -> dict[str, _Files]:
    """Find, by command, the results in `out` that are as they were written.

    `new` has the names of the results that are about to enter it.
    """
    # Only names that the folder itself gives are used, so no list can point outside it.
    present = {
        file.name: file for file in out.iterdir() if file.is_file() and not file.is_symlink()
    }
    if (listed := _read_list(out / LIST_NAME)) is None:
        return dict(_unlisted_results(present, new))
    results = {}
    for command, files in listed.items():
        named = _checksums(present[name] for name in present.keys() & dict(files))
        if unchanged := [one for one in named if one in files]:
            results[command] = unchanged
    return results


def _unlisted_results(
    present: dict[str, Path], new: Collection[str]
) -> Iterator[tuple[str, _Files]]:
    for command, (mark, word, pattern) in _FIRST_RELEASE.items():
        if mark in present and word in present[mark].read_bytes():
            names = {mark, *(name for name in present if re.fullmatch(pattern, name))}
            if command == "calibrate":
                names |= _fitted_rasters(present, new) & present.keys()
            yield command, _checksums(present.pop(name) for name in names)


def _fitted_rasters(present: dict[str, Path], new: Collection[str]) -> set[str]:
    """Find the soil's rasters that a calibration of the first release wrote for its site.

    It recorded only those that it fitted. Any other may be the user's, so it is never removed.
    """
    try:
        summary = json.loads(present["calibration.json"].read_bytes())
        soil = tomllib.loads(present["site.toml"].read_text(encoding="utf-8"))["soil"]
        unread = set(new) - {one["file"] for one in summary["inputs"]}
        return {
            name
            for key, name in soil.items()
            if name == f"{key}.tif" and (key in summary["soil"] or name in unread)
        }
    except (KeyError, ValueError, AttributeError, TypeError, RecursionError):
        return set()


def _make_room(out: Path, names: Sequence[str], earlier: _Files, kept: set[Path]) -> None:
    """Rename each file that has a new result's name, and is not an earlier result as written."""
    files = [out / name for name in names]
    for file in files:
        if file.resolve() in kept:
            cause = "it is an input, and a result has the same name"
            raise InputError(file, cause, "Give --out another folder")
    for file in files:
        if file.name not in dict(earlier) and os.path.lexists(file):
            free = (file.with_stem(f"{file.stem}.kept-{number}") for number in count(1))
            aside = file.rename(next(path for path in free if not os.path.lexists(path)))
            log.warning(f"{file} was edited or is no earlier result, and is kept as {aside.name}.")


def _read_list(path: Path) -> dict[str, _Files] | None:
    try:
        listed = json.loads(path.read_bytes()).items()
        return {command: [(str(n), str(s)) for n, s in files] for command, files in listed}
    except (OSError, ValueError, AttributeError, TypeError, RecursionError):
        return None


def _write_list(folder: Path, out: Path, results: Mapping[str, _Files]) -> None:
    (folder / LIST_NAME).write_text(json.dumps(results) + "\n", encoding="utf-8")
    (folder / LIST_NAME).replace(out / LIST_NAME)


def _checksums(files: Iterable[Path]) -> _Files:
    return sorted((file.name, _sha256(file)) for file in files)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
