"""The residents' page as files in `service.public_dir`, for another web server to serve."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from warnsys.errors import InputError
from warnsys.service.daemon import Daemon
from warnsys.service.notify.status import StatusBuilder
from warnsys.web.public.bulletin import Bulletin, Bulletins
from warnsys.web.public.pages import GENERATOR, INDEX, PAGE_NAME, Pages, Tense

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0


def check_folder(folder: Path, site_file: Path) -> None:
    """Raise InputError if the files could not be written, or would replace another's page."""
    index, remedy = folder / INDEX, "Give `public_dir` a folder of its own that can be written"
    try:
        nearest = next(one for one in (folder, *folder.absolute().parents) if one.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            cause = f"{nearest} is no folder that can be written"
        elif index.exists() and GENERATOR.encode() not in index.read_bytes():
            cause = f"the residents' page would replace {index}"
        else:
            return
    except OSError as error:
        cause = f"{folder} cannot be used: {error.strerror}"
    raise InputError(site_file, cause, remedy, "[service]")


class PublicFiles:
    """Keeps a folder's files up to date."""

    def __init__(self, status_builder: StatusBuilder, folder: Path) -> None:
        self._folder, self._bulletins = folder, Bulletins(status_builder)
        self._pages = Pages(status_builder.site, status_builder.clock.status)
        self._written: tuple[Bulletin, Tense] | None = None
        self._is_failing = False

    def renew(self, *, ending: bool = False) -> None:
        """Write what is new, or with `ending` that there is no information. Failures are logged."""
        try:
            bulletin = self._bulletins.newest()
            tense: Tense = "dated" if self._bulletins.left_s(bulletin) and not ending else "expired"
            if self._written != (bulletin, tense):
                self._write(bulletin, tense)
            self._written, self._is_failing = (bulletin, tense), False
        except Exception as error:
            if not self._is_failing:
                log.error("the residents' page is not written", extra={"problem": str(error)})
            self._written, self._is_failing = None, True

    def _write(self, bulletin: Bulletin, tense: Tense) -> None:
        for folder in reversed([self._folder, *self._folder.parents]):
            if not folder.exists():
                folder.mkdir()
                folder.chmod(0o755)  # the service's umask would shut the web server out
        for name, content in self._pages.assets.items():
            self._replace(name, content)
        for name in self._pages.names:
            page = self._pages.render(name, bulletin, tense)
            left_s = self._bulletins.left_s(bulletin) if tense == "dated" else 0
            self._replace(name, page.stamped(left_s, time.time()))
        for file in list(self._folder.iterdir()):
            if PAGE_NAME.fullmatch(file.name) and file.name not in self._pages.names:
                file.unlink()

    def _replace(self, name: str, content: bytes) -> None:
        """A reader gets the old file or the new one, never a part."""
        draft = self._folder / ".draft"
        draft.write_bytes(content)
        draft.chmod(0o644)  # the web server is another user
        draft.replace(self._folder / name)


@contextmanager
def writing_files(daemon: Daemon, folder: Path) -> Iterator[None]:
    """Renew the files within a `with` block, on a thread that no step waits for."""
    files, stopping = PublicFiles(daemon.status_builder, folder), threading.Event()

    def run() -> None:
        while not stopping.wait(LOOK_EVERY_S):
            files.renew()
        if not daemon.comes_back:
            files.renew(ending=True)

    thread = threading.Thread(target=run, name="public files", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(30)
