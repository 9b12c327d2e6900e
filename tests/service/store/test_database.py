"""Stores that must be refused, and what another user's commands leave in the state folder."""

import errno
import itertools
import multiprocessing
import os
import shutil
import signal
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.sites import gauge, write_site
from warnsys.errors import InputError
from warnsys.service import commands
from warnsys.service.stepping.last_known import write_last_known
from warnsys.service.store import database as opening
from warnsys.service.store.database import STORE_NAME, Database
from warnsys.service.store.folder import daemon_is_running

SERVICE_USER = 10001


def fill(folder):
    with closing(Database.for_writing(folder)) as database:
        database.meta.id_suffix = "standing" * 9000
    return folder / STORE_NAME


def holds_the_stop(folder):
    with closing(Database.for_writing(folder)) as database:
        database.meta.is_backup = True
        return database.meta.id_suffix == "standing" * 9000


def leave_as_after_a_kill(folder):
    """The stop is only in the -wal file."""
    with closing(Database.for_writing(folder)) as database:
        database.meta.id_suffix = "standing" * 9000
        files = {file: file.read_bytes() for file in folder.glob(f"{STORE_NAME}*")}
    for file, content in files.items():
        file.write_bytes(content)
    return folder / STORE_NAME


def run_sql(file, script):
    with closing(sqlite3.connect(file)) as store:
        store.executescript(script)


def without_tables(file):
    file.unlink()
    run_sql(file, "CREATE TABLE gone (x); DROP TABLE gone")


DAMAGE = {
    "emptied": lambda file: os.truncate(file, 0),
    "one byte": lambda file: os.truncate(file, 1),
    "one page": lambda file: os.truncate(file, 4096),
    "a page short": lambda file: os.truncate(file, file.stat().st_size - 4096),
    "some bytes short": lambda file: os.truncate(file, file.stat().st_size - 100),
    "zeros": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "no tables": without_tables,
    "a table missing": lambda file: run_sql(file, "DROP TABLE standing"),
    "no format": lambda file: run_sql(file, "PRAGMA user_version=0"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_ruined_store_is_refused_and_replaces_no_backup(tmp_path, cli, damage):
    site, backup = write_site(tmp_path, gauge()), tmp_path / "backup.sqlite"
    file = fill(tmp_path / "state")
    assert cli("backup", site, "--out", backup).status == 0
    DAMAGE[damage](file)
    before = file.read_bytes(), backup.read_bytes()

    with pytest.raises(InputError, match="Restore a backup"):
        Database.for_writing(file.parent)
    refusal = cli("backup", site, "--out", backup)

    assert refusal.status == 2 and "Restore a backup" in refusal.err and "space" not in refusal.err
    assert (file.read_bytes(), backup.read_bytes()) == before
    assert not daemon_is_running(file.parent)


@pytest.mark.parametrize("size", [0, 4096, 20_000])
def test_a_store_that_was_cut_beside_its_log_is_refused(tmp_path, size):
    fill(tmp_path)
    with closing(Database.for_writing(tmp_path)) as database:
        database.meta.heartbeat_on = "rain" * 9000
        log = (tmp_path / f"{STORE_NAME}-wal").read_bytes()
    (tmp_path / f"{STORE_NAME}-wal").write_bytes(log)
    os.truncate(tmp_path / STORE_NAME, size)
    with pytest.raises(InputError, match="Restore a backup"):
        Database.for_writing(tmp_path)


def test_a_store_whose_end_is_still_in_its_log_opens_whole(tmp_path):
    leave_as_after_a_kill(tmp_path)
    Database.for_reading(tmp_path).close()
    assert holds_the_stop(tmp_path)


def test_a_new_store_takes_nothing_from_the_log_of_one_that_was_moved_away(tmp_path):
    leave_as_after_a_kill(tmp_path).unlink()
    assert not holds_the_stop(tmp_path)


def start_and_be_killed(folder, statements):
    connect, count = sqlite3.connect, itertools.count()

    def trace(_):
        if next(count) == statements:
            os.kill(os.getpid(), signal.SIGKILL)

    def doomed(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(trace)
        return connection

    sqlite3.connect = doomed
    Database.for_writing(folder)


@pytest.mark.parametrize("statements", [0, 1, 3, 12, 25, 30, 35])
def test_a_kill_during_a_first_start_leaves_a_whole_store_or_none(tmp_path, statements):
    fork = multiprocessing.get_context("fork")
    child = fork.Process(target=start_and_be_killed, args=(tmp_path, statements))
    child.start()
    child.join()
    assert child.exitcode in (0, -signal.SIGKILL)
    if (tmp_path / STORE_NAME).exists():
        Database.for_reading(tmp_path).close()
    fill(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {STORE_NAME, "daemon.lock"}


@pytest.mark.parametrize("command", [["backup"], ["export", "--what", "audit"]])
def test_a_corrupt_page_is_told_as_damage(tmp_path, cli, command):
    site, file = write_site(tmp_path, gauge()), fill(tmp_path / "state")
    with closing(sqlite3.connect(file)) as store:
        (page,) = store.execute("SELECT rootpage FROM sqlite_master WHERE name='audit'").fetchone()
    with file.open("r+b") as stream:
        stream.seek((page - 1) * 4096)
        stream.write(b"\xff" * 4096)
    refusal = cli(*command, site, "--out", tmp_path / "out")
    assert refusal.status == 2 and "Restore a backup" in refusal.err and "space" not in refusal.err
    assert not (tmp_path / "out").exists()


def test_trouble_is_told_by_its_kind(tmp_path):
    def trouble(script, mode="rw"):
        with (
            closing(sqlite3.connect(f"{file.as_uri()}?mode={mode}", uri=True)) as store,
            pytest.raises(sqlite3.Error) as raised,
        ):
            store.executescript(script)
        return opening.storage_trouble(raised.value)

    file, write = fill(tmp_path), "INSERT INTO meta VALUES ('x', zeroblob(999999))"
    assert trouble(f"PRAGMA max_page_count=1; {write}") == "full"
    assert trouble(write, "ro") == "forbidden"
    assert trouble("INSERT INTO meta VALUES ('id_suffix', 1)") == "other"
    assert trouble("SELECT * FROM lost") == "damaged"
    file.write_bytes(b"garbage" * 999)
    assert trouble(write) == "damaged"
    kinds = {errno.ENOSPC: "full", errno.EDQUOT: "full", errno.EROFS: "forbidden", 5: "other"}
    assert {number: opening.storage_trouble(OSError(number, "")) for number in kinds} == kinds


def test_an_sqlite_that_is_too_old_is_refused_before_anything_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.22.0")
    with pytest.raises(InputError, match=r"SQLite 3\.22\.0.* needs 3\.\d+"):
        Database.for_writing(tmp_path / "state")
    assert not (tmp_path / "state").exists()


def test_the_oldest_sqlite_that_is_accepted_is_the_one_that_is_tested():
    makefile = (Path(__file__).parents[3] / "Makefile").read_text()
    assert "\nSQLITE ?= {}.{}\n".format(*opening.OLDEST_SQLITE) in makefile


@pytest.fixture
def home():
    """A folder of the service's user, which pytest's own folders would shut out."""
    if os.geteuid():
        pytest.skip("only root can act as a second user")
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, SERVICE_USER, SERVICE_USER)
        yield Path(folder)


@pytest.fixture(params=[0o022, 0o077], ids=oct)
def umask(request):
    before = os.umask(request.param)
    yield
    os.umask(before)


@contextmanager
def as_the_service():
    os.setegid(SERVICE_USER)
    os.seteuid(SERVICE_USER)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)


def test_root_asking_for_the_daemon_leaves_nothing(home, umask):
    assert not daemon_is_running(home) and not list(home.iterdir())


def test_a_first_start_as_root_leaves_all_to_the_folders_owner(home, umask):
    with closing(Database.for_writing(home / "deep/state")) as database:
        database.meta.id_suffix = "standing" * 9000
        assert {path.stat().st_uid for path in home.rglob("*")} == {SERVICE_USER}
    with as_the_service():
        assert holds_the_stop(home / "deep/state")


@pytest.mark.parametrize("command", [["backup"], ["export", "--what", "audit"]])
def test_a_copy_made_by_root_shuts_nobody_out(home, umask, cli, tmp_path, command):
    site = write_site(tmp_path, gauge(), f'[service]\nstate_dir = "{home}"')
    with as_the_service():
        fill(home)
    assert cli(*command, site, "--out", tmp_path / "out").status == 0
    with as_the_service():
        assert holds_the_stop(home)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("daemon.lock", 0o644),
        ("daemon.lock", 0o600),
        (STORE_NAME, 0o644),
        (f"{STORE_NAME}-wal", 0o644),
        (f"{STORE_NAME}-shm", 0o600),
    ],
)
def test_a_file_of_roots_is_taken_back(home, tmp_path, name, mode):
    leave_as_after_a_kill(tmp_path)
    for file in tmp_path.iterdir():
        os.chown(shutil.copy(file, home), SERVICE_USER, SERVICE_USER)
    os.chown(home / name, 0, 0)
    (home / name).chmod(mode)
    with as_the_service():
        assert not daemon_is_running(home)
        assert holds_the_stop(home)


def test_a_store_that_only_root_can_read_is_refused_with_the_remedy(home):
    file = fill(home)
    os.chown(file, 0, 0)
    file.chmod(0o600)
    with as_the_service(), pytest.raises(InputError, match="chown"):
        Database.for_writing(home)


def test_roots_running_daemon_still_keeps_a_second_one_out(home):
    with closing(Database.for_writing(home)):
        os.chown(home / "daemon.lock", 0, 0)
        (home / "daemon.lock").chmod(0o600)
        with as_the_service():
            assert daemon_is_running(home)
            with pytest.raises(InputError, match="another daemon"):
                Database.for_writing(home)


def test_a_daemon_of_roots_leaves_its_commands_and_notes_to_the_owner(home, umask):
    with closing(Database.for_writing(home)) as database:
        commands.clear_requests(home)
        write_last_known(database, [])
        assert {path.stat().st_uid for path in home.rglob("*")} == {SERVICE_USER}


def test_the_service_can_read_a_command_of_roots(home, umask):
    with as_the_service():
        commands.clear_requests(home)
    commands._write(home / "commands/1.request", {})
    with as_the_service():
        assert (home / "commands/1.request").read_text() == "{}"


def test_a_commands_folder_and_a_half_written_note_of_roots_are_replaced(home, umask):
    fill(home)
    (home / "commands").mkdir()
    for name in ("commands/1.answer", "last-known.partial"):
        (home / name).touch()
    with as_the_service(), closing(Database.for_writing(home)) as database:
        commands.clear_requests(home)
        commands._write(home / "commands/2.answer", {})
        write_last_known(database, [])
    assert (home / "last-known.json").exists()
