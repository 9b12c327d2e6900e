"""What the daemon says of the zones and of itself, on its topics and its page."""

from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from warnsys.alerts.gate import Lack
from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.outlook import Outlook
from warnsys.engine.reports import outlook_report
from warnsys.messages.words import Words
from warnsys.service.origins import soil_memory_s
from warnsys.service.station import Station, View
from warnsys.times import HOUR_S, format_time

# On a large site the outlook takes longer than the step, and the one before is given meanwhile.
OLDEST_OUTLOOK_S = HOUR_S // 2
LEAST_LEEWAY_S = 10
MOST_LEEWAY_S = 600


class Bulletins:
    """Any thread may call these. `outlook` is set by whoever works it out."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._settings = station.site.settings
        self.outlook: Outlook | None = None

    def valid_until_s(self, time_s: float) -> float:
        """When the next step is due, and some leeway for computing it."""
        step_s = self._settings.step
        leeway_s = max(min(step_s, MOST_LEEWAY_S), LEAST_LEEWAY_S * self._station.clock.speed)
        return time_s + step_s + leeway_s

    def zones(self, view: View) -> list[dict[str, Any]]:
        station, outlook, time_s = self._station, self.outlook, view.state.time_s
        oldest_s = max(OLDEST_OUTLOOK_S, LEAST_LEEWAY_S * station.clock.speed)
        if outlook and not 0 <= time_s - outlook.time_s <= oldest_s:
            outlook = None
        common = self._dated(time_s)
        releasable = station.engine.rules.releasable(view.state.levels)
        words, now_s, messages = Words(self._settings.language), station.clock.now_s(), []
        for number, (zone, report) in enumerate(zip(station.site.zones, view.zones, strict=True)):
            if station.failures:
                level = UNKNOWN if report["level"] == NORMAL else report["level"]
                report = report | {"level": level, "data": "none", "rain_source": "unknown"}
                report["easing_waits_for"] = Lack.RAIN_DATA.word if report["rank"] else None
            alert = station.standing.get(f"zone:{zone.id}") if report["rank"] else None
            muted_until_s = station.desk.muted_until_s.get(zone.id, 0)
            message = common | report
            message |= {
                "zone_name": words.own(zone.names),
                "provisional": bool(view.result.evidence.awaited[number]) and not station.failures,
                "alert": alert["id"] if alert else None,
                "unacknowledged": f"zone:{zone.id}" in station.desk.unanswered,
                "awaiting_release": bool(report["rank"] and releasable[report["rank"] - 1, number])
                and not station.failures,
                "muted_until": self._time(muted_until_s) if muted_until_s > now_s else None,
            }
            if outlook and (ahead := outlook_report(station.engine, outlook, number, report)):
                message |= ahead | {"outlook_time": self._time(outlook.time_s)}
                message["forecast"] = "series" if view.forecast else "persistence"
            messages.append(message)
        return messages

    def stops(self) -> list[dict[str, Any]]:
        """Every level that only a person can end. One is `gone` if the site has lost its zone."""
        station = self._station
        return [
            {
                "zone": stop.zone,
                "zone_name": station.standing.get(f"zone:{stop.zone}", {}).get("zone_name"),
                "level": stop.level,
                "since": self._time(stop.since_s),
                "raised_by": stop.raised_by,
                "inspected_by": stop.inspected_by,
                "gone": stop.zone not in station.site.zone_numbers,
            }
            for stop in station.standing_stops
        ]

    def gone_zones(self, view: View) -> list[dict[str, Any]]:
        """The messages of stopped zones that the site no longer has, which keep their topics."""
        station, messages = self._station, []
        for zone in dict.fromkeys(stop["zone"] for stop in self.stops() if stop["gone"]):
            alert = station.standing[f"zone:{zone}"]
            message = self._dated(view.state.time_s) | dict.fromkeys(station.engine.reported)
            message |= {
                key: alert[key] for key in ("zone", "zone_name", "level", "rank", "severity")
            }
            message |= {"data": "none", "rain_source": "unknown", "computed_fraction": 0}
            message |= {"easing_waits_for": None, "provisional": False, "alert": alert["id"]}
            message |= {"unacknowledged": f"zone:{zone}" in station.desk.unanswered}
            messages.append(message | {"awaiting_release": True, "muted_until": None, "gone": True})
        return messages

    def status(self, view: View) -> dict[str, Any]:
        time_s = view.state.time_s
        first_s = min(self._station.keeper.first_data_s, time_s)
        guess_until_s = first_s + self._soil_memory_s
        faults = [alert["fault"] for alert in self._station.open_faults().values()]
        return {
            "state": "online",
            **self._dated(time_s),
            "version": self._version,
            "faults": sorted(faults),
            "stops": self.stops(),
            "soil_guess_until": self._time(guess_until_s) if guess_until_s > time_s else None,
        }

    def gauges(self) -> list[dict[str, Any]]:
        """Each gauge's health: `ok`, `doubtful`, `blocked`, `silent`, `unheard`, `maintenance`."""
        station, live = self._station, self._station.liveness()
        blocked = station.standing.get("fault:gauge_blocked", {}).get("affected", [])
        outlier = np.zeros(live.silent.size, np.bool_)
        if view := station.view:
            outlier = view.result.outlier | view.state.evidence.contradicted
        found = []
        for number, gauge in enumerate(self._settings.gauges):
            heard_s, flag = live.heard_s[number], station.rain.flags.get(gauge.id)
            health = "doubtful" if outlier[number] or flag in _DOUBTFUL else "ok"
            health = "blocked" if gauge.id in blocked else health
            if live.silent[number]:
                health = "unheard" if np.isinf(heard_s) else "silent"
            until_s = station.maintained_until_s.get(gauge.id)
            found.append(
                {
                    "gauge": gauge.id,
                    "health": "maintenance" if until_s else health,
                    "maintenance_until": self._time(until_s) if until_s else None,
                    "heard": None if np.isinf(heard_s) else self._time(heard_s),
                    "flag": flag,
                    "problem": station.intake.problems.get(gauge.id),
                }
            )
        return found

    def _dated(self, time_s: float) -> dict[str, Any]:
        valid_until = self._time(self.valid_until_s(time_s))
        status = self._station.clock.status
        return {"time": self._time(time_s), "valid_until": valid_until, "status": status}

    def _time(self, time_s: float) -> str:
        return format_time(time_s, self._settings.zone_info)

    @cached_property
    def _soil_memory_s(self) -> float:
        return soil_memory_s(self._station.engine)

    @cached_property
    def _version(self) -> str:
        return version("warnsys")


_DOUBTFUL = ("spike", "stuck", "glitch", "impossible", "unconfirmed")
