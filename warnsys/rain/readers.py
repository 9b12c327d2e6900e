"""The entries by which a format of rain file is recognised and read.

Tables are listed in `files.formats.READERS`, and grids in `grids.reading.READERS`. A new format
is one more entry there.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

File = TypeVar("File")
Rain = TypeVar("Rain")


@dataclass(frozen=True)
class Reader(Generic[File, Rain]):
    """One format: its name, a cheap test of its signature, and the function that reads it.

    `read` returns the data, their quality and their units together. It is given only files that
    `matches` accepts, and raises InputError for one that it cannot use after all.
    """

    name: str
    matches: Callable[[File], bool]
    read: Callable[[File], Rain]


def find_reader(readers: Iterable[Reader[File, Rain]], file: File) -> Reader[File, Rain] | None:
    """Return the first reader whose signature the file has, or None."""
    return next((reader for reader in readers if reader.matches(file)), None)
