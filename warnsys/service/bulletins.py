"""What the daemon says of the zones and of itself, on its topics and its page."""

from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.alerts.wording import Words
from warnsys.engine.outlook import Outlook
from warnsys.engine.reports import outlook_report
from warnsys.service.origins import soil_memory_s
from warnsys.service.station import Station, View
from warnsys.service.store.alerts import is_open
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
        if outlook and time_s - outlook.time_s > oldest_s:
            outlook = None
        common = self._dated(time_s)
        releasable = station.engine.rules.releasable(view.state.levels)
        words, now_s, messages = Words(self._settings.language), station.clock.now_s(), []
        for number, (zone, report) in enumerate(zip(station.site.zones, view.zones, strict=True)):
            if station.failures:
                level = UNKNOWN if report["level"] == NORMAL else report["level"]
                report = report | {"level": level, "data": "none"}
            alert = station.standing.get(f"zone:{zone.id}") if report["rank"] else None
            muted_until_s = station.desk.muted_until_s.get(zone.id, 0)
            message = common | report
            message |= {
                "zone_name": words.own(zone.names),
                "provisional": not view.result.rain.settled[number] and report["data"] != "none",
                "alert": alert["id"] if alert else None,
                "unacknowledged": f"zone:{zone.id}" in station.desk.unanswered,
                "awaiting_release": bool(report["rank"] and releasable[report["rank"] - 1, number]),
                "muted_until": self._time(muted_until_s) if muted_until_s > now_s else None,
            }
            if outlook and (ahead := outlook_report(station.engine, outlook, number, report)):
                message |= ahead | {"outlook_time": self._time(outlook.time_s)}
                message["forecast"] = "series" if view.forecast else "persistence"
            messages.append(message)
        return messages

    def status(self, view: View) -> dict[str, Any]:
        time_s, standing = view.state.time_s, self._station.standing
        first_s = min(self._station.keeper.first_data_s, time_s)
        guess_until_s = first_s + self._soil_memory_s
        faults = [a["fault"] for a in standing.values() if a["kind"] == "fault" and is_open(a)]
        return {
            "state": "online",
            **self._dated(time_s),
            "version": self._version,
            "faults": sorted(faults),
            "soil_guess_until": self._time(guess_until_s) if guess_until_s > time_s else None,
        }

    def gauges(self) -> list[dict[str, Any]]:
        """Each gauge's health: `ok`, `doubtful`, `blocked`, `silent` or `unheard`."""
        station, live = self._station, self._station.liveness()
        blocked = station.standing.get("fault:gauge_blocked", {}).get("affected", [])
        outlier = station.view.result.outlier if station.view else np.zeros(live.silent.size)
        found = []
        for number, gauge in enumerate(self._settings.gauges):
            heard_s, flag = live.heard_s[number], station.rain.flags.get(gauge.id)
            health = "doubtful" if outlier[number] or flag in _DOUBTFUL else "ok"
            health = "blocked" if gauge.id in blocked else health
            if live.silent[number]:
                health = "unheard" if np.isinf(heard_s) else "silent"
            found.append(
                {
                    "gauge": gauge.id,
                    "health": health,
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
