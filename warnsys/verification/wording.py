"""Scores as rows of text, for the terminal and the report alike."""

from collections.abc import Iterable, Mapping
from typing import Any

Rows = list[list[str]]
Score = Mapping[str, Any]

MAP_HEADER = ("", "AUC (95% interval)", "Hit rate", "Flagged area")
TALLY_HEADER = ("", "Hits", "Misses", "False alarms", "a year", "Hours a year", "Median lead")


def map_rows(scores: Mapping[str, Score]) -> Rows:
    """Slope comes last, flagging as much ground as the first score does."""
    first = next(iter(scores.values()))
    slope = {
        "auc": first["auc_slope"],
        "auc_interval": first["auc_slope_interval"],
        "hit_rate": first["hit_rate_slope"],
        "flagged_fraction": first["flagged_fraction"],
    }
    return [
        [name, _auc(score), f"{score['hit_rate']:.1%}", f"{score['flagged_fraction']:.1%}"]
        for name, score in {**scores, "Slope alone": slope}.items()
    ]


def tally_rows(tallies: Iterable[tuple[str, Score]]) -> Rows:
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
    return f"{rule['mm']:g} mm in {rule['duration']}"


def hours(value_h: float | None) -> str:
    return "-" if value_h is None else f"{value_h:.1f} h"


def lead(lead_h: float | None) -> str:
    return "missed" if lead_h is None else hours(lead_h)


def event_name(event: Score) -> str:
    return str(event["time"]) + (f" in {event['zone']}" if event["zone"] else "")


def map_verdict(score: Score, what: str) -> str:
    """Whether `what` does better than slope, by the interval of their difference."""
    if score["auc_gain_interval"] is None:
        return f"The landslides lie in too few places to say whether {what} beats slope alone."
    low, high = score["auc_gain_interval"]
    gain = score["auc"] - score["auc_slope"]
    if low > 0:
        finding = "beats"
    elif high < 0:
        finding = "does worse than"
    else:
        finding = "does not clearly beat" if gain > 0 else "does not beat"
    interval = f"95% interval {low:+.3f} to {high:+.3f}"
    return f"{what.capitalize()} {finding} slope alone: {gain:+.3f} in AUC ({interval})."


def level_verdict(name: str, level: Score) -> str:
    """Whether a level does better than the plain threshold with as many hits."""
    if not level["hits"]:
        return f"{name} warned of no event."
    if (plain := level["rain_threshold"]) is None:
        return f"No plain rainfall threshold has as many hits as {name}."
    gains = [plain[key] - level[key] for key in ("hours", "false_alarms")]
    if max(gains) <= 0:
        return f"{name} does not beat {rule_name(plain)}."
    if min(gains) >= 0:
        return f"{name} beats {rule_name(plain)}."
    fewer, more = ("hours", "false alarms")[:: 1 if gains[0] > 0 else -1]
    return f"{name} has fewer {fewer} than {rule_name(plain)}, but more {more}."


def level_rows(levels: Mapping[str, Score]) -> Rows:
    """Each level, with the plain threshold under it."""
    tallies = []
    for name, level in levels.items():
        tallies.append((name, level))
        if plain := level["rain_threshold"]:
            tallies.append((f"  {rule_name(plain)}", plain))
    return tally_rows(tallies)


def _auc(score: Score) -> str:
    interval = score["auc_interval"]
    return f"{score['auc']:.3f}" + (
        f" ({interval[0]:.3f} to {interval[1]:.3f})" if interval else ""
    )
