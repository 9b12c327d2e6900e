"""Copies of what the store holds. They only read it, so the daemon can go on running."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from warnsys.errors import InputError
from warnsys.rain.steps import FULL_COVERAGE
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database, storage_error, storage_trouble
from warnsys.service.store.folder import put_in_place
from warnsys.service.store.gauge_rain import StoredRain
from warnsys.site.schema.settings import Settings
from warnsys.tables import csv_writer, safe_cell
from warnsys.times import format_time

_VALUES_AT_ONCE = 1 << 18


def back_up(settings: Settings, out: Path) -> None:
    """Copy the store in its own format, so that the release that wrote it can read the copy."""
    with _reading(settings, out, migrated=False) as (database, partial):
        database.copy_to(partial)


def export(settings: Settings, out: Path, what: str, from_s: float, until_s: float) -> int:
    """Write "rain", "readings" or "audit" as CSV, and return the number of rows."""
    rows_of = {"rain": _rain, "readings": _readings, "audit": _audit}[what]
    with (
        _reading(settings, out) as (database, partial),
        partial.open("w", encoding="utf-8", newline="") as file,
        database.transaction(),
    ):
        writer, count = csv_writer(file), -1
        for row in rows_of(database, settings, from_s, until_s):
            writer.writerow([safe_cell(cell) if isinstance(cell, str) else cell for cell in row])
            count += 1
    return count


@contextmanager
def _reading(
    settings: Settings, out: Path, *, migrated: bool = True
) -> Iterator[tuple[Database, Path]]:
    """The store, and a file that becomes `out` once it is whole."""
    with closing(Database.for_reading(settings.service.state_dir, migrated=migrated)) as database:
        if out.is_dir() or out.resolve().is_relative_to(database.path.resolve().parent):
            cause = "it is a folder, or lies in the state folder"
            raise InputError(out, cause, "Give the name of a file elsewhere")
        out.parent.mkdir(parents=True, exist_ok=True)
        partial = out.with_name(f".{out.name}.partial")
        partial.unlink(missing_ok=True)
        try:
            yield database, partial
            put_in_place(partial, out)
        except (sqlite3.Error, OSError) as error:
            if (trouble := storage_trouble(error)) == "damaged":
                raise storage_error(database.path, "read", error) from None
            if trouble == "forbidden":
                remedy = "Choose a folder that this user may write to"
                raise InputError(out, f"it cannot be written: {error}", remedy) from None
            raise storage_error(out, "written", error) from None
        finally:
            partial.unlink(missing_ok=True)


def _rain(database: Database, settings: Settings, from_s: float, until_s: float) -> Iterator[Any]:
    """The plain form of a rain file, at the site's step. Missing rain is an empty cell."""
    ids, step_s = [gauge.id for gauge in settings.gauges], settings.step
    rain = StoredRain(database, settings.gauges, ids) if ids else None
    first_s = rain.first_s(from_s) if rain else math.inf
    if rain is None or first_s >= until_s:
        raise InputError(database.path, "it holds no rain for that time", "Try a longer period")
    tipping = any(gauge.on_tip for gauge in settings.gauges)
    live = rain.liveness(database.meta.time_s)
    last_s = max(live.heard_s.max(), database.meta.time_s if tipping else 0)
    first = math.floor(max(first_s, from_s) / step_s)
    stop = min(math.ceil(last_s / step_s), math.floor(min(until_s, 1e12) / step_s))
    yield ["time", *ids]
    chunk = max(1, _VALUES_AT_ONCE // len(ids))
    for start in range(first, stop, chunk):
        table = rain.table(float(start * step_s), step_s, min(chunk, stop - start), live)
        known = (table.coverage >= FULL_COVERAGE) | (table.mm > 0)
        for step, (amounts, present) in enumerate(zip(table.mm.tolist(), known, strict=True), 1):
            cells = (
                round(mm, 9) if there else "" for mm, there in zip(amounts, present, strict=True)
            )
            yield [format_time((start + step) * step_s, settings.zone_info), *cells]


def _readings(
    database: Database, settings: Settings, from_s: float, until_s: float
) -> Iterator[Any]:
    yield ["time", "gauge", "value", "flag", "rain_mm", "since", "received"]
    for time_s, gauge, value, flag, mm, start_s, received_s in database.stream(
        "SELECT time_s, gauge, value, coalesce(refused, nullif(flag, 'ok'), doubt, flag), mm,"
        " start_s, received_s FROM readings WHERE time_s > ? AND time_s <= ? ORDER BY time_s",
        *(from_s, until_s),
    ):
        time, since, received = (_time(at_s, settings) for at_s in (time_s, start_s, received_s))
        yield [time, gauge, value, flag, mm, since, received]


def _audit(database: Database, settings: Settings, from_s: float, until_s: float) -> Iterator[Any]:
    columns = ["operator", "action", "zone", "alert", "note"]
    yield ["time", *columns, "until", "gauge", "level"]
    for entry in reversed(AlertStore(database).audit(-1)):
        if from_s < entry["time_s"] <= until_s:
            time, until = (_time(entry[key], settings) for key in ("time_s", "until_s"))
            yield [time, *(entry[key] for key in columns), until, entry["gauge"], entry["level"]]


def _time(time_s: float | None, settings: Settings) -> str:
    return "" if time_s is None else format_time(time_s, settings.zone_info)
