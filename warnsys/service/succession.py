"""What carries over when a site is changed: the levels that stand, and a replaced gauge's rain."""

import math

from warnsys.engine.core import Engine
from warnsys.engine.messages import Alert, standing_rank
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.alerts import AlertBook
from warnsys.service.store.database import Database
from warnsys.service.store.readings import ReadingLog
from warnsys.site.loading import Site
from warnsys.times import parse_time_s


def carry_levels(database: Database, engine: Engine, time_s: float) -> list[str]:
    """Settle the levels at `time_s`. Returns remarks on zones that are gone while at a level.

    A manual level that only the new sums find in an earlier storm must not wait for an inspection
    now. One that they find in the storm that is still open must, also in a zone that is new.
    """
    site, book, agenda = engine.site, AlertBook(database), Agenda(database)
    told = {a["zone"]: a for a in book.standing().values() if a["kind"] == "level"}
    gone = {zone: alert for zone, alert in told.items() if zone not in site.zone_numbers}

    def last_calm_step_s(alerts: list[Alert]) -> float:
        begun_s = min((_begun_s(book, one) for one in alerts if one["rank"]), default=math.inf)
        steps_back = math.floor((time_s - begun_s) / engine.step_s) + 1 if begun_s < math.inf else 0
        return time_s - max(steps_back, 0) * engine.step_s

    for zone in site.zones:
        alert = told.get(zone.id)
        agenda.direct(last_calm_step_s([alert] if alert else [*gone.values()]), "inspect", zone.id)
        if rank := standing_rank(site, alert):
            agenda.direct(time_s, "latch", zone.id, engine.rules.names[rank])
    for zone_id in gone:
        book.forget(f"zone:{zone_id}")
    return [f"{zone} removed at {alert['level']}" for zone, alert in gone.items() if alert["rank"]]


def carry_rain(database: Database, site: Site) -> None:
    """Record where the gauges stand. A new one takes over the past of the nearest that is gone."""
    log, before = ReadingLog(database), database.get("gauge_places_m", {})
    places = dict(zip(site.gauge_ids, site.gauges_xy_m.tolist(), strict=True))
    retired, warm_until_s = before.keys() - places.keys(), database.get("warm_until_s", {})
    for gauge in site.settings.gauges if retired else ():
        if gauge.id in before or gauge.id in warm_until_s or log.latest(gauge):
            continue
        old = min(sorted(retired), key=lambda old: math.dist(before[old], places[gauge.id]))
        database.rows(
            "INSERT OR IGNORE INTO warm_up"
            " SELECT ?1, start_s, end_s, mm, suspect FROM warm_up WHERE gauge = ?2"
            " UNION ALL SELECT ?1, start_s, time_s, mm, 0 FROM readings"
            " WHERE gauge = ?2 AND mm NOT NULL AND start_s >= ?3"
            " UNION ALL SELECT ?1, quiet_from_s, start_s, 0, 0 FROM readings"
            " WHERE gauge = ?2 AND quiet_from_s < start_s AND quiet_from_s >= ?3",
            *(gauge.id, old, warm_until_s.get(old, -math.inf)),
        )
        if end_s := database.one("SELECT max(end_s) FROM warm_up WHERE gauge = ?", gauge.id):
            warm_until_s[gauge.id] = end_s
    database.put("warm_until_s", warm_until_s)
    database.put("gauge_places_m", places)


def _begun_s(book: AlertBook, alert: Alert) -> float:
    """When the zone last left `normal`."""
    while alert["previous_rank"] and (earlier := book.find(alert["supersedes"])):
        alert = earlier
    return parse_time_s(alert["time"])
