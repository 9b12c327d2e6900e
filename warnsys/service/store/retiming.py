"""What the store can tell of a clock that has jumped, and how it is put right afterwards.

The functions that write must be called within a transaction.
"""

import math
from collections.abc import Sequence

from warnsys.service.store.database import Database
from warnsys.service.store.outages import Doubts
from warnsys.service.store.readings import FUTURE_S, LONGEST_USUAL_DELAY_S, ReadingLog
from warnsys.service.store.recompute import RecomputeQueue
from warnsys.site.schema.rain import GaugeTable
from warnsys.site.schema.settings import Device, Settings


def last_known_time_s(database: Database) -> float:
    """Return the latest time at which the service is known to have run."""
    time_s = database.meta.time_s
    sql = "SELECT max(received_s) FROM readings WHERE time_s >= ? AND refused IS NULL"
    return float(max(time_s, database.one(sql, time_s) or time_s))


def count_witnesses(
    database: Database, gauges: Sequence[Device], since_s: float, behind_s: float
) -> tuple[int, int]:
    """Count the gauges whose last stamps agree with a clock so far behind, and with ours."""
    near_s, sides = min(LONGEST_USUAL_DELAY_S, behind_s / 3), [0, 0]
    for gauge in gauges:
        delay_s = gauge.has_time and database.one(
            "SELECT received_s - time_s FROM readings WHERE gauge = ? AND time_s > ?"
            " AND received_s > ? ORDER BY received_s DESC, time_s DESC LIMIT 1",
            *(gauge.id, since_s - behind_s - near_s, since_s - 1e-3),
        )
        if gauge.has_time and delay_s is not None:
            sides[0] += abs(delay_s - behind_s) <= near_s
            sides[1] += delay_s <= near_s
    return sides[0], sides[1]


def any_stamped_after(database: Database, gauges: Sequence[Device], time_s: float) -> bool:
    """Return whether a gauge with a clock of its own has dated a reading well after this time."""
    sql = "SELECT 1 FROM readings WHERE gauge = ? AND time_s > ? AND refused IS NULL LIMIT 1"
    return any(g.has_time and database.one(sql, g.id, time_s + FUTURE_S) for g in gauges)


def move_back(
    database: Database, settings: Settings, by_s: float, pivot_s: float, now_s: float
) -> None:
    """Move every time that the service gave after `pivot_s` back, but not beyond that.

    Readings that gauges dated after `now_s` are set aside, and kept.
    """

    def move(table: str, column: str, where: str = "1", *values: str) -> None:
        database.rows(
            f"UPDATE OR IGNORE {table} SET {column} = max({column} - ?1, ?2)"
            f" WHERE {column} > ?2 AND {where}",
            *(by_s, pivot_s, *values),
        )

    def moved(time_s: float) -> float:
        return max(time_s - by_s, pivot_s) if time_s > pivot_s else time_s

    for gauge in settings.devices:
        if not gauge.has_time:
            move("readings", "time_s", "gauge = ?3", gauge.id)
    move("readings", "received_s")
    for table in ("outages", "blackouts"):
        skipped = "start_s >= ?1 AND start_s < end_s AND end_s <= ?1 + ?2"
        database.rows(f"DELETE FROM {table} WHERE {skipped}", pivot_s, by_s)
        move(table, "start_s")
        move(table, "end_s")
    move("unanswered", "raised_s")
    move("unanswered", "reminded_s")
    move("stops", "since_s")
    # Directives have to stay on the ends of steps.
    steps_s = math.ceil(by_s / settings.step) * settings.step
    database.rows("UPDATE directives SET time_s = time_s - ? WHERE time_s > ?", steps_s, pivot_s)
    meta = database.meta
    meta.muted_until_s, meta.cut_off_s, meta.possible_told_s = (
        {name: moved(at_s) for name, at_s in by_name.items()}
        for by_name in (meta.muted_until_s, meta.cut_off_s, meta.possible_told_s)
    )
    meta.first_s, meta.created_s = moved(meta.first_s), moved(meta.created_s)
    meta.pruned_at_s = meta.pruned_at_s and moved(meta.pruned_at_s)
    ReadingLog(database).refuse_after(now_s + FUTURE_S)


def take_back_refused(
    database: Database, gauges: Sequence[Device], refused: str, since_s: float, now_s: float
) -> None:
    """Use the readings that a wrong clock has refused since a time, as `future` or `too_late`."""
    where = "gauge = ? AND refused = ? AND received_s >= ? AND time_s BETWEEN ? AND ?"
    for gauge in gauges:
        values = gauge.id, refused, since_s, since_s - LONGEST_USUAL_DELAY_S, now_s + FUTURE_S
        first_s = database.one(f"SELECT min(time_s) FROM readings WHERE {where}", *values)
        if first_s is not None:
            database.rows(
                "UPDATE OR IGNORE readings SET refused = NULL, flag = NULL, tag = CASE"
                f" WHEN tag LIKE 'future %' THEN substr(tag, 8) ELSE tag END WHERE {where}",
                *values,
            )
            if isinstance(gauge, GaugeTable):
                first_s = min(ReadingLog(database).decode(gauge, first_s), first_s)
            else:
                first_s -= gauge.stale_after_s
            RecomputeQueue(database).note_change(first_s)


def end_doubts(database: Database, gauges: Sequence[GaugeTable], moved_by_s: float) -> None:
    """End the doubt about each tipping gauge whose last message is usable by the right clock."""
    doubts, sql = Doubts(database), "SELECT max(received_s) FROM readings WHERE gauge = ?"
    for gauge in gauges:
        doubt = doubts.by_gauge.get(gauge.id)
        usable_s = database.one(f"{sql} AND refused IS NULL AND flag != 'impossible'", gauge.id)
        if doubt and usable_s and abs(doubt.last_s - moved_by_s - usable_s) < 1:
            doubt.since_s, doubt.last_s = min(doubt.since_s - moved_by_s, usable_s), usable_s
            doubts.hear(gauge.id, usable_s)
    doubts.save()
