"""Runs pytest on an old SQLite: python -m tests.old_sqlite PREFIX VERSION [PYTEST ARGUMENTS]"""

import ctypes
import os
import sys


def main(prefix, version, *arguments):
    ctypes.CDLL(f"{prefix}/lib/libsqlite3.so.0", os.RTLD_GLOBAL)
    # Python's module names functions that an old library lacks, and that nothing here calls.
    flags = sys.getdlopenflags()
    sys.setdlopenflags(os.RTLD_LAZY)
    import sqlite3

    sys.setdlopenflags(flags)
    if not sqlite3.sqlite_version.startswith(f"{version}."):
        return f"This Python uses SQLite {sqlite3.sqlite_version}, and not {version}."
    import pytest

    print(f"SQLite {sqlite3.sqlite_version}")
    return pytest.main(list(arguments))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
