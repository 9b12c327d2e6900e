"""Opening the store: one writer, any number of readers."""

import errno
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

from warnsys.errors import InputError
from warnsys.service.store import schema
from warnsys.service.store.folder import (
    hand_over,
    is_foreign,
    lock_folder,
    make_folder,
    put_in_place,
    take_back,
)
from warnsys.service.store.meta import Meta

STORE_NAME = "warnsys.sqlite"
OLDEST_SQLITE = (3, 24)  # the first with upserts; `make test-old-sqlite` runs on it

Trouble = Literal["full", "damaged", "forbidden", "other"]

REMEDIES: dict[Trouble, str] = {
    "full": "Free some space on its disk",
    "damaged": "Restore a backup. To start afresh instead, move it away"
    " together with its -wal and -shm files",
    "forbidden": "Run as the service's user, give that user the folder with `chown -R`, and see"
    " that the disk is not read-only",
    "other": "Look in the system's log for a failing disk, a quota or a limit on the size of files",
}
# By errno or by the start of SQLite's name for the error, and else by SQLite's words.
_SIGNS: dict[Trouble, tuple[set[int], tuple[str, ...], tuple[str, ...]]] = {
    "full": ({errno.ENOSPC, errno.EDQUOT, errno.EFBIG}, ("FULL", "IOERR_SHMSIZE"), ("is full",)),
    "damaged": (
        {errno.EBADMSG},
        ("CORRUPT", "NOTADB", "IOERR_SHORT_READ", "IOERR_DATA", "IOERR_CORRUPTFS"),
        ("malformed", "not a database", "no such table", "file format", "Could not decode"),
    ),
    "forbidden": (
        {errno.EACCES, errno.EPERM, errno.EROFS},
        ("PERM", "READONLY", "CANTOPEN"),
        ("readonly", "unable to open"),
    ),
}


def storage_trouble(error: BaseException) -> Trouble:
    """Tell the kind of an error from SQLite or the system. `REMEDIES` says what to do about it."""
    name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
    text = str(error) if isinstance(error, sqlite3.Error) else ""
    for trouble, (numbers, names, words) in _SIGNS.items():
        by_number = isinstance(error, OSError) and error.errno in numbers
        if by_number or name.startswith(names) or any(word in text for word in words):
            return trouble
    return "other"


def storage_error(path: Path, failed: str, error: BaseException) -> InputError:
    """Word an error for the user, as in "it cannot be opened", with the remedy for its kind."""
    return InputError(path, f"it cannot be {failed}: {error}", REMEDIES[storage_trouble(error)])


def check_sqlite() -> None:
    """Refuse an SQLite that would open the store, and then fail to record an alert."""
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        needed = ".".join(map(str, OLDEST_SQLITE))
        cause = f"this Python has SQLite {sqlite3.sqlite_version}, and the store needs {needed}"
        raise InputError(None, cause, "Upgrade SQLite, or use a Python that has a later one")


class Database:
    """A connection that threads can share."""

    def __init__(self, path: Path, mode: str) -> None:
        self.path, self.meta = path, Meta(self)
        self._lock = threading.RLock()
        self._folder_lock = ExitStack()
        with self._opening():
            # SQLite would take it for a new store, and delete its -wal file.
            if _size(path) < 512:
                raise self._damaged("it is empty" if _size(path) == 0 else "it is cut short")
            self._connection = sqlite3.connect(
                f"{path.absolute().as_uri()}?mode={mode}",
                uri=True,
                isolation_level=None,
                check_same_thread=False,
            )

    @classmethod
    def for_writing(cls, folder: Path, name: str = STORE_NAME) -> Self:
        """Lock the folder against a second daemon, and create or migrate its store."""
        check_sqlite()
        path = folder / name
        with ExitStack() as stack:
            try:
                make_folder(folder)
                if (lock := lock_folder(folder)) is None:
                    remedy = "Stop that one, or give this site another `state_dir`"
                    raise InputError(folder, "another daemon is running on it", remedy)
                stack.enter_context(lock)
                (_take_back if path.exists() or path.is_symlink() else _create)(path)
            except (sqlite3.Error, OSError) as error:
                raise storage_error(path, "opened", error) from None
            database = cls(path, "rw")
            database._folder_lock = stack.pop_all()
        with database._opening():
            version = database._checked_version(thorough=True)
            # In WAL mode only FULL keeps a commit through a power cut.
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "journal_size_limit=16777216"):
                database.rows(f"PRAGMA {pragma}")
            _migrate(database._connection, version)
        return database

    @classmethod
    def for_reading(cls, folder: Path, name: str = STORE_NAME, *, migrated: bool = True) -> Self:
        """Open a connection that never holds up the writer.

        A store of an earlier format is left as it is: what is read is a migrated, temporary copy.
        """
        check_sqlite()
        if not (folder / name).is_file():
            raise InputError(folder, "it holds no store", "Start the site with `warnsys run` first")
        database = cls(folder / name, "ro")
        with database._opening():
            version = database._checked_version(thorough=False)
            if migrated and version < len(schema.MIGRATIONS):
                with closing(database._connection) as stored:
                    database._connection = sqlite3.connect("", isolation_level=None)
                    stored.backup(database._connection)
                _migrate(database._connection, version)
        return database

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the block all or nothing, and durable once it ends. One inside another joins it."""
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN")
            try:
                yield
                self._connection.commit()
            except BaseException:
                self._connection.rollback()
                raise

    def rows(self, sql: str, *values: Any) -> list[Any]:
        """Run a statement, and return all of its rows."""
        with self._lock:
            return self._connection.execute(sql, values).fetchall()

    def stream(self, sql: str, *values: Any) -> Iterator[Any]:
        """Yield rows that are too many to hold. Other threads wait until all have been read."""
        with self._lock:
            yield from self._connection.execute(sql, values)

    def one(self, sql: str, *values: Any) -> Any:
        """Return the first column of the first row, or None."""
        found = self.rows(sql, *values)
        return found[0][0] if found else None

    def many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        """Run a statement once for each row of values."""
        with self._lock:
            self._connection.executemany(sql, rows)

    def copy_to(self, path: Path) -> None:
        """Write a consistent, checked copy in one file, marked as a backup."""
        with self._lock, closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)
            copy.execute("PRAGMA journal_mode=DELETE")
            self._check_pages(copy)
            with copy:
                copy.execute("INSERT OR REPLACE INTO meta VALUES ('is_backup', 'true')")

    def close(self) -> None:
        """Close the connection, and give up the lock on the folder."""
        with self._lock:
            if hasattr(self, "_connection"):
                self._connection.close()
            self._folder_lock.close()

    def _checked_version(self, *, thorough: bool) -> int:
        """Find the store's format. One that has lost its past must not go on to say `normal`."""
        version: int = self.one("PRAGMA user_version")
        tables = _tables(self._connection)
        if not tables:
            raise self._damaged("it has no tables")
        if self.one("PRAGMA application_id") != schema.APPLICATION_ID:
            raise InputError(self.path, "it is another program's database", "Move it away")
        if version > len(schema.MIGRATIONS):
            cause = f"it has format {version}, which a later warnsys wrote"
            raise InputError(self.path, cause, "Upgrade warnsys, or restore an earlier backup")
        if version < 1:
            raise self._damaged("it names no format")
        if missing := _tables_after(*schema.MIGRATIONS[:version]) - tables:
            raise self._damaged(f"it has no table {', '.join(sorted(missing))}")
        # The last pages may rightly be in the -wal file. It is looked at first, since a daemon
        # that is stopping empties it into the store.
        whole_bytes = self.one("PRAGMA page_count") * self.one("PRAGMA page_size")
        has_log = _size(_beside(self.path.resolve(), "-wal")) > 0
        if _size(self.path) < whole_bytes:
            if not has_log:
                raise self._damaged("it is cut short")
            if thorough:
                self._check_pages(self._connection)
        return version

    def _check_pages(self, connection: sqlite3.Connection) -> None:
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise self._damaged(" ".join(verdict.split()))

    def _damaged(self, sign: str) -> InputError:
        return InputError(self.path, f"it is damaged: {sign}", REMEDIES["damaged"])

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            self.close()
            raise
        except (sqlite3.Error, OSError) as error:
            self.close()
            raise storage_error(self.path, "opened", error) from None


def _create(path: Path) -> None:
    """Make a store under another name first, so that a kill leaves a whole one or none."""
    partial = _beside(path, ".partial")
    # SQLite would apply the log of a store that was moved away to this one.
    for suffix in (".partial", "-wal", "-shm", "-journal"):
        _beside(path, suffix).unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(partial, isolation_level=None)) as connection:
            connection.executescript("PRAGMA journal_mode=MEMORY; PRAGMA synchronous=OFF")
            _migrate(connection, 0)
        # SQLite gives its other files to the store's owner.
        hand_over(partial)
        put_in_place(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _take_back(path: Path) -> None:
    """Make the store ours again, after root has run a daemon on it or restored it."""
    for suffix in ("-shm", "-wal", "-journal", ""):
        file = _beside(path, suffix)
        if suffix and is_foreign(file) and (suffix == "-shm" or _size(file) == 0):
            file.unlink()
        take_back(file)


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    for number, script in enumerate(schema.MIGRATIONS[version:], version + 1):
        connection.executescript(
            f"BEGIN; {script}; PRAGMA application_id={schema.APPLICATION_ID};"
            f"PRAGMA user_version={number}; COMMIT"
        )


def _tables(connection: sqlite3.Connection) -> frozenset[str]:
    sql = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    return frozenset(name for (name,) in connection.execute(sql))


@cache
def _tables_after(*scripts: str) -> frozenset[str]:
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(";".join(scripts))
        return _tables(connection)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
