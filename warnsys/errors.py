"""The one exception for input that a user can mend."""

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
        what = f"{self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."
        return f"{where}: {what}" if where else what
