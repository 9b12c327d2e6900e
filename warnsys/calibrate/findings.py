"""A calibration's figures in sentences: what it achieved, and what its user must know."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from warnsys.tables.cells import listed
from warnsys.verification import wording
from warnsys.warning_text import Translated, warning

Summary = Mapping[str, Any]


def conclusions(summary: Summary) -> list[str]:
    """State what each part of a calibration achieved, on held-out data where there is any."""
    lines = []
    if scores := summary.get("map"):
        tested, given = scores["cross_validated"], scores["given"]
        lines.append(wording.map_verdict(tested, "on unseen ground the calibrated safety factor"))
        if tested["auc"] <= given["auc"]:
            lines.append("It does not beat the given soil. Keep the given site.")
    for well in summary.get("wells", {}).get("skill", ()):
        tested, given = well["nse_cross_validated"], well["nse_given"]
        beaten = [("the given soil", given), ("the mean of the readings", 0)]
        not_beaten = " or ".join(name for name, skill in beaten if tested <= skill)
        verdict = f" The fit does not beat {not_beaten}." if not_beaten else ""
        lines.append(
            f"At {well['name']} the efficiency on unseen readings is {tested:.2f}, against"
            f" {given:.2f} as given.{verdict}"
        )
    if survived := summary.get("survived"):
        lines.append(
            f"Cohesion was raised in {survived['strengthened_cells']:,} cells, by at most"
            f" {survived['most_added_kpa']:.1f} kPa, to stand {survived['days']:,.0f} days."
        )
    if budgets := summary.get("budgets"):
        moved = len(summary["thresholds"])
        met = sum(row["met"] for row in budgets)
        lines.append(f"Budgets met: {met} of {len(budgets)}. Thresholds raised: {moved}.")
    if (timing := summary.get("timing")) and timing["events"]:
        when = "On unseen years" if timing["folds"] else "On the record"
        for name, level in timing["levels"].items():
            tested = level["cross_validated"] or level["fitted"]
            lines.append(f"{when}, {wording.level_verdict(name, tested)}")
        if not timing["missed"] and not timing["later"]:
            lines.append("No known event is now missed or warned later.")
    return lines


def cautions(summary: Summary) -> Iterator[Translated]:
    """Warn of what the fit lost or could not reach, such as events that would now be missed."""
    if (scores := summary.get("map")) and (lost := len(scores["no_longer_flagged"])):
        yield warning(
            "no_longer_flagged",
            total=scores["given"]["landslides"],
            lost=lost,
            new=scores["newly_flagged"],
        )
    if scores and scores["few_landslides"]:
        low, high = scores["cross_validated"]["auc_interval"]
        yield warning("few_landslides", count=scores["given"]["landslides"], low=low, high=high)
    if scores and scores["fitted"]["hit_rate"] < 0.25:
        yield warning("few_fail", share=scores["fitted"]["hit_rate"])
    for key, value in summary.get("wells", {}).get("values", {}).items():
        if value["at_bound"]:
            yield warning("at_bound", key=key)
    if failing := summary.get("survived", {}).get("still_failing_cells"):
        yield warning("still_failing", count=failing)
    yield from _budget_cautions(summary.get("budgets", ()))
    if timing := summary.get("timing"):
        yield from _timing_cautions(timing, "survived" in summary or "budgets" in summary)


def flattening(keys: Sequence[str]) -> list[str]:
    """Note which keys of the site file gave way to values that are written out, if any did."""
    if not keys:
        return []
    return [f"The values that came from {', '.join(keys)} are now written out under [soil]."]


def _budget_cautions(rows: Sequence[Summary]) -> Iterator[Translated]:
    for level in dict.fromkeys(row["level"] for row in rows):
        own = [row for row in rows if row["level"] == level]
        if over := [row["zone"] for row in own if not row["met"]]:
            yield warning("over_budget", level=level, zones=listed(over))
        if same := [row["zone"] for row in own if row["same_as_next_level"]]:
            yield warning("same_as_next", zones=listed(same), level=level)


def _timing_cautions(timing: Summary, tuned: bool) -> Iterator[Translated]:
    for change in timing["missed"]:
        yield warning("now_missed", event=wording.event_name(change), level=change["level"])
    for change in timing["later"]:
        yield warning(
            "now_later",
            event=wording.event_name(change),
            level=change["level"],
            lead=wording.hours(change["lead_h"]),
            given=wording.hours(change["given_lead_h"]),
        )
    if tuned and not timing["folds"]:
        yield warning("no_folds")
    for name, level in timing["levels"].items():
        if (unseen := level["cross_validated"]) and unseen["hits"] < level["given"]["hits"]:
            yield warning(
                "fewer_hits", level=name, hits=unseen["hits"], given=level["given"]["hits"]
            )
    if tuned and not timing["events"]:
        yield warning("no_events")
