"""Forecasts from a topic or a file. Each is stored, so that a rewind sees what the step saw."""

import bisect
import logging
from base64 import b64decode, b64encode
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.engine.core import Engine, Forecast
from warnsys.engine.forecasts import GridForecast, SeriesForecast
from warnsys.errors import InputError
from warnsys.rain.files import RainOptions, read_rain
from warnsys.rain.gauges.checks import record_mm
from warnsys.rain.gauges.payloads import PayloadError, load_json, to_number, to_time_s
from warnsys.rain.grids import RainGrids, is_rain_grid
from warnsys.rain.record import RainSeries
from warnsys.service.ingest.radar_folder import FolderScan, open_grids
from warnsys.service.store.database import Database
from warnsys.service.store.radar import StoredForecasts, pack_mm, unpack_mm
from warnsys.service.store.readings import FUTURE_S
from warnsys.service.store.recompute import RecomputeQueue
from warnsys.times import DAY_S, HOUR_S, parse_duration_s

log = logging.getLogger(__name__)

EVERYWHERE = "*"
_USEFUL_S = 5 * DAY_S  # beyond the longest horizon and `within` together
OLDEST_ENSEMBLE_S = 12 * HOUR_S


class ForecastStore:
    """Checks and stores forecasts, and finds the one that applies to each step."""

    def __init__(self, database: Database, engine: Engine) -> None:
        self._db, self._table = database, StoredForecasts(database)
        self._engine = engine
        self._settings = engine.site.settings
        self._scan = FolderScan(self._settings.forecast.file)
        self._ensemble: tuple[float, list[Forecast]] | None = None

    def accept(self, payload: bytes, received_s: float) -> None:
        """Store {"issued": time, "start": time, "interval": "1h", "rain_mm": list or by gauge}."""
        document, zone = load_json(payload), self._settings.zone_info
        if not isinstance(document, dict) or not {"issued", "interval", "rain_mm"} <= set(document):
            raise PayloadError('a forecast needs "issued", "interval" and "rain_mm"')
        issued_s = to_time_s(document["issued"], zone)
        start_s = to_time_s(document.get("start", document["issued"]), zone)
        if issued_s > received_s + FUTURE_S:
            raise PayloadError("the forecast is issued in the future")
        try:
            interval_s = parse_duration_s(str(document["interval"]))
        except ValueError:
            interval_s = 0
        if not interval_s:
            raise PayloadError('the forecast\'s interval is no duration such as "1h"')
        amounts = document["rain_mm"]
        by_gauge = amounts if isinstance(amounts, dict) else {EVERYWHERE: amounts}
        if not by_gauge or not set(by_gauge) <= {EVERYWHERE, *self._engine.site.gauge_ids}:
            raise PayloadError("the forecast names no gauge, or one that the site does not have")
        series = {gauge: _series(mm, start_s, interval_s) for gauge, mm in by_gauge.items()}
        self._table.put(issued_s, _series_document(issued_s, series))

    def take_ensemble(self, members: list[RainSeries], received_s: float) -> None:
        """Keep an ensemble's members, in memory only, since no level rests on them."""
        if any((one.mm < 0).any() or (one.mm > record_mm(HOUR_S)).any() for one in members):
            raise PayloadError("the ensemble has an amount that is negative or beyond any record")
        self._ensemble = received_s, [SeriesForecast([one], self._engine.mapper) for one in members]

    def members(self, now_s: float) -> list[Forecast] | None:
        """Return the members of the newest ensemble, unless that is stale."""
        received_s, members = self._ensemble or (now_s, None)
        return members if now_s - received_s <= OLDEST_ENSEMBLE_S else None

    def check_file(self, now_s: float, model_time_s: float) -> None:
        """Take in the forecast's file, or the newest in its folder, if that has changed."""
        path = self._settings.forecast.file
        if path is None or not (stamps := self._scan.if_changed(now_s)):
            return
        written_s = min(max(stamp[0] for stamp in stamps.values()), now_s)
        try:
            if path.is_dir() or is_rain_grid(path):
                # The files of one run come at about one time.
                recent = [file for file, stamp in stamps.items() if stamp[0] > written_s - HOUR_S]
                issued_s, document = self._read_grids(recent, written_s)
            else:
                issued_s, document = written_s, _series_document(written_s, self._read_table(path))
        except InputError as error:
            log.warning("forecast not used", extra={"problem": str(error)})
        else:
            with self._db.transaction():
                self._table.put(issued_s, document)
                RecomputeQueue(self._db).note_change(model_time_s - 1)
        self._scan.done(stamps)

    def by_step(self, now_s: float) -> Callable[[float], Forecast | None]:
        """Return a function from a step's end to its forecast, or None where that is stale."""
        issued_s = self._table.issued_s()
        load, step_s = cache(self._load), self._engine.step_s

        def find(time_s: float) -> Forecast | None:
            # A step stays the present one until the next ends, and takes what comes meanwhile.
            count = bisect.bisect_left(issued_s, min(time_s + step_s, now_s + FUTURE_S))
            fresh = count and time_s - issued_s[count - 1] <= self._settings.forecast.max_age
            return load(issued_s[count - 1]) if fresh else None

        return find

    def prune(self, before_s: float) -> None:
        """Delete the forecasts that were stale by then."""
        self._table.prune(before_s - self._settings.forecast.max_age)

    def _read_table(self, path: Path) -> dict[str, RainSeries]:
        settings = self._settings
        series = read_rain(
            path,
            timezone=settings.zone_info,
            gauge_ids=[gauge.id for gauge in settings.gauges],
            options=RainOptions(
                settings.forecast.unit,
                interval_s=settings.forecast.interval,
                stamp=settings.forecast.stamp,
                unattended=True,
            ),
        ).series
        return {EVERYWHERE: next(iter(series.values()))} if len(series) == 1 else series

    def _read_grids(self, files: list[Path], written_s: float) -> tuple[float, dict[str, Any]]:
        """The newest run, at the patches. One that states no time was issued when written."""
        site, table = self._engine.site, self._settings.forecast
        frames = open_grids(files, table, site).frames
        issued_s = max((frame.issued_s for frame in frames if frame.issued_s), default=None)
        run = RainGrids([frame for frame in frames if frame.issued_s == issued_s])
        issued_s = min(issued_s or written_s, written_s)
        until_s = issued_s + table.max_age + table.horizon + self._engine.rules.look_ahead_s
        useful = [f for f in run.frames if f.end_s > issued_s - HOUR_S and f.start_s < until_s]
        edges_s = sorted({edge_s for frame in useful for edge_s in (frame.start_s, frame.end_s)})
        sampler = run.at(site.patches.xy_m, site.ground.grid.crs)
        mm = np.array([sampler.mm(*span_s) for span_s in pairwise(edges_s)])
        if not np.isfinite(mm).any():
            cause = "it has no rain for the site and the coming hours"
            raise InputError(table.file, cause, "Check its extent, its times and their zone")
        return issued_s, {"edges_s": edges_s, "mm": b64encode(pack_mm(mm)).decode()}

    def _load(self, issued_s: float) -> Forecast | None:
        document, site = self._table.get(issued_s), self._engine.site
        if edges_s := document.get("edges_s"):
            mm = unpack_mm(b64decode(document["mm"])).reshape(len(edges_s) - 1, -1)
            # One made for another DEM is of no use, and the file is read again at each start.
            return GridForecast(np.array(edges_s), mm) if mm.shape[1] == len(site.patches) else None
        series = {
            gauge: RainSeries(np.array(start_s), np.array(end_s), np.array(mm))
            for gauge, (start_s, end_s, mm) in document["series"].items()
        }
        names = [EVERYWHERE] if set(series) == {EVERYWHERE} else site.gauge_ids
        by_gauge = [series.get(name, series.get(EVERYWHERE)) for name in names]
        return SeriesForecast(by_gauge, self._engine.mapper)


def _series_document(issued_s: float, series: dict[str, RainSeries]) -> dict[str, Any]:
    by_gauge = {}
    for gauge, one in series.items():
        useful = (one.end_s > issued_s - DAY_S) & (one.start_s < issued_s + _USEFUL_S)
        columns = np.array([one.start_s, one.end_s, one.mm])
        by_gauge[gauge] = columns[:, useful & np.isfinite(one.mm)].tolist()
    return {"series": by_gauge}


def _series(amounts: Any, start_s: float, interval_s: int) -> RainSeries:
    if not isinstance(amounts, list) or not amounts:
        raise PayloadError('the forecast\'s "rain_mm" is no list of amounts')
    mm = np.array([np.nan if one is None else to_number(one, "an amount") for one in amounts])
    if (mm < 0).any() or (mm > record_mm(interval_s)).any():
        raise PayloadError("the forecast has an amount that is negative or beyond any record")
    starts_s = start_s + interval_s * np.arange(mm.size, dtype=np.float64)
    return RainSeries(starts_s, starts_s + interval_s, mm)
