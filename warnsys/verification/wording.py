"""Scores as rows of text, for the terminal and the report alike."""

from collections.abc import Iterable, Mapping
from typing import Any

from warnsys.messages import catalogue
from warnsys.warning_text import warning

Rows = list[list[str]]
Score = Mapping[str, Any]


def _say(key: str, /, **values: object) -> str:
    return catalogue("en")[f"score.{key}"].format(**values)


MAP_HEADER = ("", *map(_say, ("auc", "hit_rate", "flagged")))
TALLY_HEADER = (
    "",
    *map(_say, ("hits", "misses", "false_alarms", "a_year", "hours_a_year", "median_lead")),
)


def map_rows(scores: Mapping[str, Score]) -> Rows:
    """Tabulate maps' scores, and last that of slope alone, flagging as much ground as the first."""
    first = next(iter(scores.values()))
    slope = {
        "auc": first["auc_slope"],
        "auc_interval": first["auc_slope_interval"],
        "hit_rate": first["hit_rate_slope"],
        "flagged_fraction": first["flagged_fraction"],
    }
    return [
        [name, _auc(score), f"{score['hit_rate']:.1%}", f"{score['flagged_fraction']:.1%}"]
        for name, score in {**scores, _say("slope"): slope}.items()
    ]


def tally_rows(tallies: Iterable[tuple[str, Score]]) -> Rows:
    """Tabulate named tallies of hits, misses and false alarms, under `TALLY_HEADER`."""
    return [
        [
            name,
            *(str(tally[key]) for key in ("hits", "misses", "false_alarms")),
            *(f"{tally[key]:,.1f}" for key in ("false_alarms_per_year", "hours_per_year")),
            hours(tally["median_lead_h"]),
        ]
        for name, tally in tallies
    ]


def rule_name(rule: Score) -> str:
    """Name a plain rainfall threshold, as in "80 mm in 24h"."""
    return _say("rule", **rule)


def hours(value_h: float | None) -> str:
    """Write hours to one decimal, or a dash for None."""
    return "-" if value_h is None else f"{value_h:.1f} h"


def lead(lead_h: float | None) -> str:
    """Write the lead time of a warning, where None is an event that was missed."""
    return _say("missed") if lead_h is None else hours(lead_h)


def event_name(event: Score) -> str:
    """Name an event by its time, and by its zone if it has one."""
    return warning("event_in_zone", **event) if event["zone"] else str(event["time"])


def map_verdict(score: Score, what: str) -> str:
    """Say whether `what` does better than slope, by the interval of their difference in AUC."""
    if score["auc_gain_interval"] is None:
        return _say("too_few", what=what)
    low, high = score["auc_gain_interval"]
    gain = score["auc"] - score["auc_slope"]
    if low > 0:
        finding = "better"
    elif high < 0:
        finding = "worse"
    else:
        finding = "not_clearly_better" if gain > 0 else "not_better"
    return _say("map", what=what.capitalize(), finding=_say(finding), gain=gain, low=low, high=high)


def level_verdict(name: str, level: Score) -> str:
    """Say whether a level does better than the plain threshold with as many hits."""
    if not level["hits"]:
        return _say("no_hits", level=name)
    if (plain := level["rain_threshold"]) is None:
        return _say("no_rule", level=name)
    gains = [plain[key] - level[key] for key in ("hours", "false_alarms")]
    if max(gains) <= 0:
        finding = "level_not_better"
    elif min(gains) >= 0:
        finding = "level_better"
    else:
        finding = "fewer_hours" if gains[0] > 0 else "fewer_alarms"
    return _say(finding, level=name, rule=rule_name(plain))


def level_rows(levels: Mapping[str, Score]) -> Rows:
    """Tabulate each level, with the plain threshold under it."""
    tallies = []
    for name, level in levels.items():
        tallies.append((name, level))
        if plain := level["rain_threshold"]:
            tallies.append((f"  {rule_name(plain)}", plain))
    return tally_rows(tallies)


def _auc(score: Score) -> str:
    if interval := score["auc_interval"]:
        return _say("auc_with_interval", auc=score["auc"], low=interval[0], high=interval[1])
    return f"{score['auc']:.3f}"
