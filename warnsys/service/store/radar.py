"""The rain that does not come from gauges: radar grids at the site's points, and forecasts."""

import hashlib
import json
import math
import zlib
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from warnsys.arrays import Floats, Ints
from warnsys.rain.steps import FULL_COVERAGE
from warnsys.service.store.database import Database
from warnsys.site.site import Site

# After a change of DEM, a new point takes the rain of an old one within this distance.
SAME_RAIN_WITHIN_M = 1000.0


def pack_mm(mm: Floats) -> bytes:
    """Compress amounts as little-endian float32."""
    return zlib.compress(mm.astype("<f4").tobytes())


def unpack_mm(blob: bytes) -> Floats:
    """Read what `pack_mm` wrote, as a flat array."""
    return np.frombuffer(zlib.decompress(blob), "<f4").astype(np.float64)


class StoredRadar:
    """The radar's rain at the site's points, by step.

    The methods that write must be called within a transaction.
    """

    def __init__(self, database: Database, site: Site) -> None:
        self._db, self._site = database, site
        self._nearest = cache(self._find_nearest)

    @property
    def newest_s(self) -> float:
        """The end of the last stored step; -inf if there is none."""
        return self._db.one("SELECT max(end_s) FROM radar") or -math.inf

    def frontier_s(self, now_s: float) -> float:
        """Return the time after which no grid is due yet; inf if the radar is silent."""
        radar = self._site.settings.radar
        return self.newest_s if radar and now_s - self.newest_s <= radar.stale_after else math.inf

    def first_s(self, after_s: float) -> float:
        """Return the start of the first stored step that ends after a time, or else inf."""
        return self._db.one("SELECT min(start_s) FROM radar WHERE end_s > ?", after_s) or math.inf

    def put(self, start_s: float, end_s: float, mm: Floats) -> bool:
        """Store a step's rain in place of any that it overlaps. Return whether that is a change."""
        row = (end_s, start_s, self._point_set, pack_mm(mm))
        if self._db.rows("SELECT * FROM radar WHERE end_s = ?", end_s) == [row]:
            return False
        points = self._site.radar_points_m.astype("<f8").tobytes()
        self._db.rows("INSERT OR IGNORE INTO point_sets VALUES (?, ?)", self._point_set, points)
        self._db.rows("DELETE FROM radar WHERE end_s > ? AND start_s < ?", start_s, end_s)
        self._db.rows("INSERT INTO radar VALUES (?, ?, ?, ?)", *row)
        return True

    def mm(self, start_s: float, end_s: float) -> Floats | None:
        """Return the rain of a span at each point; None unless the whole span is covered."""
        mm, covered_s = np.zeros(len(self._site.radar_points_m)), 0.0
        for to_s, from_s, point_set, blob in self._db.rows(
            "SELECT * FROM radar WHERE end_s > ?1 AND start_s < ?2"
            " AND end_s <= coalesce((SELECT min(end_s) FROM radar WHERE end_s >= ?2), ?2)",
            *(start_s, end_s),
        ):
            overlap_s, values = min(to_s, end_s) - max(from_s, start_s), unpack_mm(blob)
            if point_set != self._point_set:
                values = np.append(values, np.nan)[self._nearest(point_set)]
            mm += values * overlap_s / (to_s - from_s)
            covered_s += overlap_s
        return mm if covered_s >= FULL_COVERAGE * (end_s - start_s) else None

    def prune(self, before_s: float) -> None:
        """Delete the steps that ended earlier, and the sets of points that none uses."""
        self._db.rows("DELETE FROM radar WHERE end_s < ?", before_s)
        self._db.rows("DELETE FROM point_sets WHERE id NOT IN (SELECT point_set FROM radar)")

    @cached_property
    def _point_set(self) -> str:
        return hashlib.blake2b(self._site.radar_points_m.tobytes(), digest_size=8).hexdigest()

    def _find_nearest(self, point_set: str) -> Ints:
        """For each of today's points an old one, or one past the last if none is near."""
        blob = self._db.one("SELECT xy_m FROM point_sets WHERE id = ?", point_set)
        tree = KDTree(np.frombuffer(blob, "<f8").reshape(-1, 2))
        _, found = tree.query(self._site.radar_points_m, distance_upper_bound=SAME_RAIN_WITHIN_M)
        return np.asarray(found)


class StoredForecasts:
    """The forecasts, as JSON documents by their time of issue."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def issued_s(self) -> list[float]:
        """Return the times of issue, in order."""
        return [row[0] for row in self._db.rows("SELECT issued_s FROM forecasts ORDER BY 1")]

    def get(self, issued_s: float) -> Any:
        """Return the forecast of that issue."""
        return json.loads(self._db.one("SELECT json FROM forecasts WHERE issued_s = ?", issued_s))

    def put(self, issued_s: float, document: Any) -> None:
        """Store a forecast, in place of any of the same issue."""
        sql = "INSERT OR REPLACE INTO forecasts VALUES (?, ?)"
        self._db.rows(sql, issued_s, json.dumps(document))

    def prune(self, before_s: float) -> None:
        """Delete those issued earlier."""
        self._db.rows("DELETE FROM forecasts WHERE issued_s < ?", before_s)
