"""The command line."""

import sys

from warnsys.cli.app import build_app
from warnsys.errors import InputError


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input gives one message and status 2."""
    try:
        build_app()(arguments, prog_name="warnsys")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        remedy = "Check the path, its permissions and the free space"
        _refuse(str(InputError(error.filename, str(error.strerror), remedy)))


def _refuse(message: str) -> None:
    printable = "".join(c if c.isprintable() or c.isspace() else ascii(c)[1:-1] for c in message)
    print(f"error: {printable}", file=sys.stderr)
    sys.exit(2)
