"""Noticing that a site has changed, and checking it before the running one is given up."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

import shapely

from warnsys.errors import InputError
from warnsys.service.channels import build_channels
from warnsys.service.daemon import brokers_of
from warnsys.service.mqtt import Link
from warnsys.service.ping import Ping
from warnsys.site.loading import daemon_site, load_site, prepare_site
from warnsys.site.site import Site

log = logging.getLogger(__name__)

SETTLE_S = 2.0
LEAST_COMMON_GROUND = 0.5

Stamps = dict[Path, tuple[int, int, int] | None]


def check_secrets(site: Site) -> None:
    """Raise InputError unless every password and certificate can be read. Opens no connection."""
    for broker in brokers_of(site.settings):
        Link(broker, "check", persistent=False)
    build_channels(site)
    Ping(site)


def reloaded(site: Site, check: Callable[[Site], None], *, site_file_too: bool) -> Site | None:
    """The site as its files now have it; None, with the reason logged, if that cannot be used."""
    try:
        new = load_site(site.file) if site_file_too else prepare_site(site.settings, site.file)
        new = daemon_site(new)
        check(new)
        _check_succession(site, new, unattended=not site_file_too)
    except Exception as error:
        log.error("not reloaded; going on as before", extra={"problem": str(error)})
        return None
    return new


class FileWatch:
    """Watches the rasters and zone files. The site file is reread only when someone asks."""

    def __init__(self, site: Site, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        self._files = [file for file in site.files if file != site.file]
        self._every_s, self._monotonic_s = site.settings.service.check_files_every, monotonic_s
        self._known = self._seen = self._stamps()
        self._next_s = monotonic_s() + self._every_s

    def has_changed(self) -> bool:
        """True once for each change, when the files have been left alone for a moment."""
        if self._monotonic_s() < self._next_s:
            return False
        before, self._seen = self._seen, self._stamps()
        being_written = self._seen != before
        self._next_s = self._monotonic_s() + (SETTLE_S if being_written else self._every_s)
        if being_written or self._seen == self._known:
            return False
        self._known = self._seen
        return True

    def _stamps(self) -> Stamps:
        stamps: Stamps = dict.fromkeys(self._files)
        for file in self._files:
            if file.exists():
                facts = file.stat()
                stamps[file] = facts.st_mtime_ns, facts.st_size, facts.st_ino
        return stamps


def _check_succession(old: Site, new: Site, *, unattended: bool) -> None:
    def fixed(site: Site) -> dict[str, object]:
        service = site.settings.service
        embedded = None if site.settings.brokers else service.embedded_broker_port
        return {
            "name": site.settings.name,
            "state_dir": service.state_dir,
            "embedded broker": embedded,
        }

    for what, value in fixed(new).items():
        if value != fixed(old)[what]:
            raise InputError(new.file, f"the {what} has changed", "Restart the daemon for that")
    if unattended:
        was, now = (shapely.box(*site.ground.grid.bounds_m) for site in (old, new))
        was_m2, now_m2 = (
            site.ground.model.computed.sum() * site.ground.grid.cell_area_m2 for site in (old, new)
        )
        if (
            min(was.intersection(now).area / was.area, now_m2 / max(was_m2, 1))
            < LEAST_COMMON_GROUND
        ):
            cause = "the new rasters cover less than half of the ground that the old ones did"
            raise InputError(new.file, cause, "Check them, and send SIGHUP if that is meant")
