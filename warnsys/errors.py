"""The one exception for input that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """Bad input, told as file, place, cause and remedy. The command line exits with status 2."""

    def __init__(
        self, file: str | Path | None, cause: str, remedy: str, place: str | None = None
    ) -> None:
        super().__init__(file, cause, remedy, place)
        self.file = file
        self.cause = cause
        self.remedy = remedy
        self.place = place

    def __str__(self) -> str:
        where = ", ".join(str(part) for part in (self.file, self.place) if part)
        stop = "" if self.remedy.endswith((".", "?")) else "."
        what = f"{self.cause.rstrip('.')}. {self.remedy}{stop}"
        return f"{where}: {what}" if where else what


def suggest(word: str, known: Iterable[str]) -> str | None:
    """Return a remedy that names the known word nearest to a mistyped one, if any is near."""
    by_lower = {name.lower(): name for name in known}
    longer = sorted(name for name in by_lower if name.startswith(word.lower() + "_"))
    near = longer or get_close_matches(word.lower(), by_lower, n=1)
    return f'Did you mean "{by_lower[near[0]]}"?' if near else None
