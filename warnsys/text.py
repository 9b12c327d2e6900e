"""Text files as people save them."""

from pathlib import Path

from warnsys.errors import InputError

MAX_TEXT_BYTES = 512 * 1024 * 1024


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, without any byte-order mark."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(path, f"it is over the limit of {max_bytes:,} bytes", "Divide it")
        return path.read_bytes().decode(encoding or "utf-8-sig")
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}", "Check the path") from None
    except UnicodeDecodeError:
        raise InputError(path, "it is not UTF-8", "Save it as UTF-8") from None
