"""A calibration's figures in sentences: what it achieved, and what its user must know."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from warnsys.tables.cells import listed
from warnsys.verification import wording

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


def cautions(summary: Summary) -> Iterator[str]:
    """Warn of what the fit lost or could not reach, such as events that would now be missed."""
    if (scores := summary.get("map")) and (lost := len(scores["no_longer_flagged"])):
        yield (
            f"Of {scores['given']['landslides']:,} mapped landslides, {lost:,} that the given soil"
            f" flagged are no longer flagged, and {scores['newly_flagged']:,} are newly so."
            " calibration.json lists the first kind."
        )
    if scores and scores["few_landslides"]:
        low, high = scores["cross_validated"]["auc_interval"]
        yield (
            f"The {scores['given']['landslides']:,} landslides are few, or lie close together, so"
            " the fit has fewer terms and stays nearer the given soil. Its AUC on unseen ground may"
            f" be anywhere from {low:.2f} to {high:.2f}. Calibrate again when more are mapped."
        )
    if scores and scores["fitted"]["hit_rate"] < 0.25:
        yield (
            f"Only {scores['fitted']['hit_rate']:.0%} of the landslide cells fail in this rain."
            " It may be too light, or need the days before it, or a wetter `initial_saturation`."
        )
    for key, value in summary.get("wells", {}).get("values", {}).items():
        if value["at_bound"]:
            yield f"The wells drove {key} to its bound, so the model may not suit them."
    if failing := summary.get("survived", {}).get("still_failing_cells"):
        yield (
            f"{failing:,} cells would need more cohesion than soil has, and still fail in rain"
            " that they stood."
        )
    yield from _budget_cautions(summary.get("budgets", ()))
    if timing := summary.get("timing"):
        yield from _timing_cautions(timing, "survived" in summary or "budgets" in summary)


def flattening(keys: Sequence[str]) -> list[str]:
    """Note which keys of the site file gave way to values that are written out, if any did."""
    if not keys:
        return []
    return [f"The values that came from {', '.join(keys)} are now written out under [soil]."]


def _budget_cautions(rows: Sequence[Summary]) -> Iterator[str]:
    for level in dict.fromkeys(row["level"] for row in rows):
        own = [row for row in rows if row["level"] == level]
        if over := [row["zone"] for row in own if not row["met"]]:
            yield (
                f"The budget for {level} is not met in {listed(over)}: higher thresholds would"
                " lose a known event, or could never be reached."
            )
        if same := [row["zone"] for row in own if row["same_as_next_level"]]:
            yield (
                f"In {listed(same)}, {level} now comes only with a higher level."
                " Give that one a smaller budget."
            )


def _timing_cautions(timing: Summary, tuned: bool) -> Iterator[str]:
    for change in timing["missed"]:
        yield f"{wording.event_name(change)} would now be MISSED at {change['level']}."
    for change in timing["later"]:
        yield (
            f"{wording.event_name(change)} would be warned later at {change['level']}: a lead of"
            f" {wording.hours(change['lead_h'])}, not {wording.hours(change['given_lead_h'])}."
        )
    if tuned and not timing["folds"]:
        yield "The record is too short to hold a year out, so the alarms are not cross-validated."
    for name, level in timing["levels"].items():
        if (unseen := level["cross_validated"]) and unseen["hits"] < level["given"]["hits"]:
            yield (
                f"On unseen years {name} warns of {unseen['hits']} events, and as given of"
                f" {level['given']['hits']}. Expect such losses among new events."
            )
    if tuned and not timing["events"]:
        yield "No event is known, so nothing shows that the rarer warnings would still catch one."
