"""Opening the store: one writer, any number of readers."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from warnsys.errors import InputError
from warnsys.service.store import schema

STORE_NAME = "warnsys.sqlite"
_LOCK_NAME = "daemon.lock"


class Database:
    """A connection that threads can share."""

    def __init__(self, path: Path, mode: str) -> None:
        self.path = path
        self._turn = threading.RLock()
        self._file_lock: Any = None
        with self._opening():
            self._connection = sqlite3.connect(
                f"{path.absolute().as_uri()}?mode={mode}",
                uri=True,
                isolation_level=None,
                check_same_thread=False,
            )

    @classmethod
    def for_writing(cls, folder: Path, name: str = STORE_NAME) -> Self:
        """Lock the folder against a second daemon, and create or migrate its store."""
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK_NAME, thread_local=False)
        try:
            lock.acquire(timeout=1)
        except Timeout:
            remedy = "Stop that one, or give this site another `state_dir`"
            raise InputError(folder, "another daemon is running on it", remedy) from None
        database = cls(folder / name, "rwc")
        database._file_lock = lock
        with database._opening():
            version = database._version()
            # In WAL mode only FULL keeps a commit through a power cut.
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "journal_size_limit=16777216"):
                database.rows(f"PRAGMA {pragma}")
            for number, script in enumerate(schema.MIGRATIONS[version:], version + 1):
                database._connection.executescript(
                    f"BEGIN; {script}; PRAGMA application_id={schema.APPLICATION_ID};"
                    f"PRAGMA user_version={number}; COMMIT"
                )
        return database

    @classmethod
    def for_reading(cls, folder: Path, name: str = STORE_NAME) -> Self:
        """A connection that never holds up the writer."""
        if not (folder / name).is_file():
            raise InputError(folder, "it holds no store", "Start the site with `warnsys run` first")
        database = cls(folder / name, "ro")
        with database._opening():
            if database._version() < len(schema.MIGRATIONS):
                remedy = "Start the site with `warnsys run`, which brings it up to date"
                raise InputError(database.path, "it has an earlier format", remedy)
        return database

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and durable once it ends. One inside another joins it."""
        with self._turn:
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
        with self._turn:
            return self._connection.execute(sql, values).fetchall()

    def stream(self, sql: str, *values: Any) -> Iterator[Any]:
        """For results too large to hold. Other threads wait until it has been read."""
        with self._turn:
            yield from self._connection.execute(sql, values)

    def one(self, sql: str, *values: Any) -> Any:
        """The first column of the first row, or None."""
        found = self.rows(sql, *values)
        return found[0][0] if found else None

    def many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        with self._turn:
            self._connection.executemany(sql, rows)

    def get(self, key: str, default: Any = None) -> Any:
        text = self.one("SELECT json FROM meta WHERE key = ?", key)
        return default if text is None else json.loads(text)

    def put(self, key: str, value: Any) -> None:
        self.rows("INSERT OR REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def copy_to(self, path: Path) -> None:
        """A consistent, checked copy in one file."""
        with self._turn, closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)
            copy.execute("PRAGMA journal_mode=DELETE")
            with copy:
                copy.execute("INSERT OR REPLACE INTO meta VALUES ('is_backup', 'true')")
            verdict = copy.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise InputError(self.path, f"it is damaged: {verdict}", "Restore an earlier backup")

    def close(self) -> None:
        with self._turn:
            if hasattr(self, "_connection"):
                self._connection.close()
            if self._file_lock:
                self._file_lock.release()

    def _version(self) -> int:
        version: int = self.one("PRAGMA user_version")
        ours = self.one("PRAGMA application_id") == schema.APPLICATION_ID
        if not ours and self.one("SELECT count(*) FROM sqlite_schema"):
            raise InputError(self.path, "it is another program's database", "Move it away")
        if version > len(schema.MIGRATIONS):
            cause = f"it has format {version}, which a later warnsys wrote"
            raise InputError(self.path, cause, "Upgrade warnsys, or restore an earlier backup")
        return version

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            self.close()
            raise
        except sqlite3.Error as error:
            self.close()
            remedy = "Restore a backup over it, or move it away to start afresh"
            if isinstance(error, sqlite3.OperationalError):
                remedy = "Check the folder's permissions and free space"
            raise InputError(self.path, f"it cannot be opened: {error}", remedy) from None


def daemon_is_running(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    try:
        with FileLock(folder / _LOCK_NAME, timeout=0):
            return False
    except Timeout:
        return True
