"""A folder of results: written whole or not at all, with the checksums of its inputs."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from warnsys.errors import InputError


@contextmanager
def staged(out: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A folder whose files go into `out` once all are done, so a failed run spoils no old one."""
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


def describe_inputs(inputs: Sequence[Path]) -> list[dict[str, str]]:
    return [{"file": path.name, "sha256": _sha256(path)} for path in inputs]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
