"""A folder of results: written whole or not at all, with the checksums of its inputs."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypedDict

from warnsys.errors import InputError


class Input(TypedDict):
    """A file that results were made from."""

    file: str
    sha256: str


@contextmanager
def staged(out: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """Yield a folder whose files go into `out` once all are done.

    So a run that fails spoils no earlier results. No result may replace one of `inputs`.
    """
    if out.exists() and not out.is_dir():
        raise InputError(out, "it is a file", "Give --out a folder")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out) as name:
        yield Path(name)
        files, kept = list(Path(name).iterdir()), {path.resolve() for path in inputs}
        for file in files:
            if (out / file.name).resolve() in kept:
                cause = "it is an input, and a result has the same name"
                raise InputError(out / file.name, cause, "Give --out another folder")
        for file in files:
            file.replace(out / file.name)


def describe_inputs(inputs: Sequence[Path]) -> list[Input]:
    """List each file's name with its checksum, so that a run can be traced to its data."""
    return [{"file": path.name, "sha256": _sha256(path)} for path in inputs]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
