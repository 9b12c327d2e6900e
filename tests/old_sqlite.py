"""A pytest plugin that loads an old SQLite, in each worker too, before anything imports the usual.

WARNSYS_SQLITE=PREFIX/sqlite-3.24 python -m pytest -p tests.old_sqlite
"""

import ctypes
import os
import sys

import pytest

PREFIX = os.environ["WARNSYS_SQLITE"]
WANTED = PREFIX.rpartition("-")[2]


def load_sqlite():
    """Bind Python's module to the library under PREFIX, and give the version that it reports."""
    ctypes.CDLL(f"{PREFIX}/lib/libsqlite3.so.0", os.RTLD_GLOBAL)
    # Python's module names functions that an old library lacks, and that nothing here calls.
    flags = sys.getdlopenflags()
    sys.setdlopenflags(os.RTLD_LAZY)
    import sqlite3

    sys.setdlopenflags(flags)
    return sqlite3.sqlite_version


VERSION = load_sqlite()


def pytest_configure():
    if not f"{VERSION}.".startswith(f"{WANTED}."):
        raise pytest.UsageError(f"This Python uses SQLite {VERSION}, and not {WANTED}.")


def pytest_report_header():
    return f"SQLite {VERSION}"
