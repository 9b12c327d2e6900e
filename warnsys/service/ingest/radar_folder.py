"""The watched folder of radar grids."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from warnsys.errors import InputError
from warnsys.rain.grids import Frame, RainGrids, grid_files, open_rain_grids
from warnsys.service.store.database import Database
from warnsys.service.store.radar import StoredRadar
from warnsys.service.store.readings import FUTURE_S
from warnsys.service.store.recompute import RecomputeQueue
from warnsys.site.schema.rain import GridKeys
from warnsys.site.site import Site
from warnsys.times import HOUR_S

log = logging.getLogger(__name__)

SCAN_EVERY_S = 5
# Totals that overlap need those before them.
_CONTEXT_S = 3 * HOUR_S

Stamps = dict[Path, tuple[float, int]]  # when each file was written, and its size


def open_grids(files: Sequence[Path], keys: GridKeys, site: Site) -> RainGrids:
    """Open grid files, leaving out any that cannot be read, as one that is half written."""
    return open_rain_grids(
        files,
        timezone=site.settings.zone_info,
        unit=keys.unit,
        interval_s=keys.interval,
        variable=keys.variable,
        on_error=_log_unused,
        stamp=keys.stamp,
        crs=keys.crs,
        site=site.ground.grid,
    )


class FolderScan:
    """Watches a file, or the grids in a folder."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._scanned_s = -math.inf
        self.known: Stamps = {}

    def if_changed(self, now_s: float) -> Stamps | None:
        """Return everything that is there, if any of it is new since `done`."""
        if self._path is None or abs(now_s - self._scanned_s) < SCAN_EVERY_S:
            return None
        self._scanned_s, stamps = now_s, {}
        for file in grid_files(self._path):
            with suppress(OSError):
                facts = file.stat()
                stamps[file] = facts.st_mtime, facts.st_size
        return stamps if stamps.items() - self.known.items() else None

    def done(self, stamps: Stamps) -> None:
        """Note that these files have been dealt with, as they were then."""
        self.known = stamps


class RadarFolder:
    """Samples new radar grids at the site's points, and stores their rain by step."""

    def __init__(self, database: Database, site: Site, store: StoredRadar) -> None:
        self._db, self._site, self._store = database, site, store
        self._table = site.settings.radar
        self._scan = FolderScan(self._table.folder if self._table else None)
        self._ends_s: dict[Path, float] = {}  # of the files that have been indexed

    def check(self, now_s: float, model_time_s: float) -> None:
        """Store the steps that new files complete or revise."""
        if not (stamps := self._scan.if_changed(now_s)):
            return
        oldest_s = model_time_s - self._site.settings.service.late_window
        new = {file for file, _ in stamps.items() - self._scan.known.items()}
        files = [f for f in stamps if f in new or self._ends_s.get(f, 0) > oldest_s - _CONTEXT_S]
        self._ends_s = {file: end_s for file, end_s in self._ends_s.items() if file in stamps}
        frames = self._observed(files, now_s, oldest_s)
        if fresh := [frame for frame in frames if frame.path in new]:
            from_s = max(min(frame.start_s for frame in fresh), oldest_s)
            self._store_steps(RainGrids(frames), from_s)
        self._scan.done(stamps)

    def _observed(self, files: list[Path], now_s: float, oldest_s: float) -> list[Frame]:
        assert self._table is not None
        try:
            frames = open_grids(files, self._table, self._site).frames
        except InputError as error:
            _log_unused(error)
            return []
        frames = sorted((f for f in frames if f.issued_s is None), key=lambda f: f.start_s)
        self._ends_s |= {frame.path: frame.end_s for frame in frames}
        if frames and frames[-1].end_s > now_s + FUTURE_S:
            remedy = "Check its time zone; forecasts belong under [forecast]"
            _log_unused(InputError(frames[-1].path, "it ends in the future", remedy))
        frames = [frame for frame in frames if frame.end_s <= now_s + FUTURE_S]
        # Overlapping totals are chained from the first, which must not shift as old ones go.
        anchors = [
            n
            for n, f in enumerate(frames)
            if f.end_s <= oldest_s and f.start_s % (f.end_s - f.start_s) == 0
        ]
        return frames[anchors[-1] if anchors else 0 :]

    def _store_steps(self, grids: RainGrids, from_s: float) -> None:
        site, step_s = self._site, self._site.settings.step
        sampler = grids.at(site.radar_points_m, site.ground.grid.crs)
        phase_s = self._db.meta.phase_s
        first, stop = (math.floor((at_s - phase_s) / step_s) for at_s in (from_s, grids.end_s))
        for start_s in (phase_s + step * step_s for step in range(first, stop)):
            try:
                mm = sampler.mm(start_s, start_s + step_s)
            except InputError as error:
                _log_unused(error)
                continue
            with self._db.transaction():
                if np.isfinite(mm).any() and self._store.put(start_s, start_s + step_s, mm):
                    RecomputeQueue(self._db).note_change(start_s)


def _log_unused(error: InputError) -> None:
    log.warning("grid not used", extra={"problem": str(error)})
