"""The state folder: one daemon at a time, and nothing in it that shuts out its owner."""

import os
import shutil
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

if sys.platform != "win32":
    import fcntl

_LOCK_NAME = "daemon.lock"
_PATIENCE_S = 1.0


def make_folder(folder: Path) -> None:
    """Make a folder and any above it. Those that root makes go to the owner of their place."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        hand_over(folder)


def hand_over(path: Path) -> None:
    """Give what root has just made to the owner of the folder that it is in."""
    if sys.platform != "win32" and os.geteuid() == 0:
        place = path.parent.stat()
        with suppress(OSError):  # a container's root may lack the right
            os.chown(path, place.st_uid, place.st_gid, follow_symlinks=False)


def is_foreign(path: Path) -> bool:
    """Return whether another user has left it, and this one cannot write to it."""
    if sys.platform == "win32" or not path.exists() or path.is_symlink():
        return False
    usable = os.access(path, os.R_OK | os.W_OK, effective_ids=True)
    return not usable and path.stat().st_uid != os.geteuid()


def take_back(file: Path) -> None:
    """Replace another user's file by a copy of our own. Only for the holder of the lock."""
    if is_foreign(file):
        copy = file.with_name(f"{file.name}.partial")
        copy.unlink(missing_ok=True)
        try:
            shutil.copyfile(file, copy)
            put_in_place(copy, file)
        finally:
            copy.unlink(missing_ok=True)


def put_in_place(whole: Path, file: Path) -> None:
    """Rename a file so that even a power cut leaves all of it there, or what was there before."""
    with whole.open("r+b") as stream:
        os.fsync(stream.fileno())
    whole.replace(file)
    with suppress(OSError), ExitStack() as stack:  # not every system can flush a folder
        os.fsync(_opened(stack, file.parent, os.O_RDONLY))


def lock_folder(folder: Path) -> ExitStack | None:
    """Keep other daemons out until the result is closed; None if one is there."""
    deadline_s = time.monotonic() + _PATIENCE_S
    while (lock := _try_lock(folder, to_keep=True)) is None and time.monotonic() < deadline_s:
        time.sleep(0.05)
    return lock


def daemon_is_running(folder: Path) -> bool:
    """Return whether a daemon holds the folder's lock, leaving nothing behind."""
    if not folder.is_dir():
        return False
    if lock := _try_lock(folder, to_keep=False):
        lock.close()
    return lock is None


def _try_lock(folder: Path, *, to_keep: bool) -> ExitStack | None:
    """Lock the folder itself, which no user can leave behind, and the file of earlier releases."""
    file = folder / _LOCK_NAME
    with ExitStack() as stack, suppress(BlockingIOError, Timeout):
        if sys.platform == "win32":
            stack.enter_context(FileLock(file, timeout=0, thread_local=False))
            return stack.pop_all()
        how = fcntl.LOCK_NB | (fcntl.LOCK_EX if to_keep else fcntl.LOCK_SH)
        fcntl.flock(_opened(stack, folder, os.O_RDONLY), how)
        with suppress(PermissionError, FileNotFoundError):
            if to_keep and not os.path.lexists(file):
                _opened(stack, file, os.O_CREAT | os.O_EXCL)
                hand_over(file)
            fcntl.flock(_opened(stack, file, os.O_RDONLY), how)
        return stack.pop_all()
    return None


def _opened(stack: ExitStack, path: Path, flags: int) -> int:
    handle = os.open(path, flags, 0o644)
    stack.callback(os.close, handle)
    return handle
