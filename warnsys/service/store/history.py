"""The last week of every zone's metrics, for charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Floats, Floats32, Ints
from warnsys.engine.batches import Course
from warnsys.engine.core import Engine
from warnsys.rain.field import Quality
from warnsys.rain.steps import StepTable
from warnsys.service.store.database import Database
from warnsys.times import DAY_S

HISTORY_S = 7 * DAY_S
CLOSEST_ROWS_S = 60

Row = tuple[float, bytes, bytes, bytes, bytes]


@dataclass(frozen=True)
class History:
    """The stored steps of a period, oldest first."""

    times_s: Floats
    metrics: Floats32  # (time, metric, zone), the metrics being `Engine.reported`
    ranks: NDArray[np.int8]  # (time, zone)
    quality: NDArray[np.int8]
    gauge_mm: Floats32  # (time, gauge): in that one step, NaN if not measured


def history_rows(engine: Engine, course: Course, rain: StepTable, steps: Ints) -> list[Row]:
    """Pack some steps' metrics, levels and rain for `save_history`."""
    columns = (
        course.metrics[:, [engine.row[name] for name in engine.reported]].astype("<f4"),
        course.ranks.astype(np.int8),
        # A zone that was released without proof must not read `normal` in a chart either.
        np.where(course.waived, Quality.NONE, course.quality).astype(np.int8),
        np.where(rain.coverage > 0, rain.mm, np.nan).astype("<f4"),
    )
    return [
        cast(Row, (float(course.times_s[step]), *(column[step].tobytes() for column in columns)))
        for step in steps
    ]


def save_history(database: Database, rows: Sequence[Row]) -> None:
    """Store rows, in place of those of steps that have been computed again."""
    database.many("INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?, ?)", rows)


def prune_history(database: Database, before_s: float) -> None:
    """Delete the rows of earlier steps."""
    database.rows("DELETE FROM history WHERE time_s < ?", before_s)


def read_history(database: Database, engine: Engine, from_s: float, until_s: float) -> History:
    """Unpack the rows between two times, both included."""
    rows = database.rows(
        "SELECT * FROM history WHERE time_s BETWEEN ? AND ? ORDER BY time_s", from_s, until_s
    )
    n_zones = len(engine.site.zones)

    def column(index: int, dtype: str, *shape: int) -> Any:
        return np.frombuffer(b"".join(row[index] for row in rows), dtype).reshape(-1, *shape)

    return History(
        np.array([row[0] for row in rows]),
        column(1, "<f4", len(engine.reported), n_zones),
        column(2, "i1", n_zones),
        column(3, "i1", n_zones),
        column(4, "<f4", len(engine.site.gauge_ids)),
    )
