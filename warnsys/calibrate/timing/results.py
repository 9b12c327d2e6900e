"""A timing's folder: the timed site, calibration.json and the report, with their words."""

import json
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

import numpy as np
from markupsafe import Markup
from threadpoolctl import threadpool_limits

from warnsys.calibrate.evidence import Evidence
from warnsys.calibrate.site_file import SITE_NAME, SiteFile, has_own_levels, refuse_to_replace
from warnsys.calibrate.timing.landslides import PRIOR_EVENTS, ReliabilityBin, trust
from warnsys.calibrate.timing.record import SEES_BURSTS_S, cut_record, record_limits
from warnsys.calibrate.timing.run import Storm, ZoneCosts, time_site
from warnsys.calibrate.timing.skill import Skill, dated_within
from warnsys.hazard.hillsides import FULL_WEAKNESS
from warnsys.hazard.index import RETURN_PERIOD, UNFITTED_WEIGHTS
from warnsys.hazard.members import MEMORY_HALF_LIVES_H, SOILS
from warnsys.parallel import Jobs
from warnsys.report.charts import INK, Curve, line_chart
from warnsys.report.folder import Input, describe_inputs, staged
from warnsys.report.page import write_page
from warnsys.site.site import Site
from warnsys.site.timing import TIMING_NAME, require_timing, write_timing
from warnsys.tables.cells import listed
from warnsys.times import DAY_S, format_duration
from warnsys.verification import wording
from warnsys.warning_text import Translated, warning

Table = tuple[Sequence[str], wording.Rows]
FEW_LANDSLIDE_DAYS = 20
_NO_MELT = warning("no_melt")
_MEMBER_NAMES = [
    *("depth ×{:g}, conductivity ×{:g}, leak ×{:g}, drying ×{:g}".format(*soil) for soil in SOILS),
    *(f"rain with a half-life of {hours:g} h" for hours in MEMORY_HALF_LIVES_H),
]


class TimingSummary(TypedDict):
    """What calibration.json holds after a timing."""

    site: str
    version: str
    auc_cross_validated: None  # only a landslide map gives one
    years: float  # of known rain
    interval: str
    warm_up_days: int
    level_years: dict[str, float]
    levels_written: bool  # or else the site keeps its own
    zones: list[ZoneCosts]
    worst_storms: list[Storm]
    weights: dict[str, float]
    skill: Skill | None
    findings: list[str]
    notes: list[str]
    warnings: list[Translated]
    inputs: list[Input]


def time_to_folder(site: Site, evidence: Evidence, out: Path, jobs: Jobs) -> TimingSummary:
    """Time a site on the evidence's record, and write it to `out` with a report."""
    inputs = [*site.files, *evidence.files]
    refuse_to_replace(out / SITE_NAME, inputs)
    record, history = cut_record(site, evidence.record), evidence.history
    warnings = [line for line in evidence.warnings if line not in evidence.record.air_warnings]
    warnings += [*site.warnings, *[_NO_MELT] * bool(site.settings.snow)]
    events, tolerance_s = (history.events, history.tolerance_s) if history else ((), 0)
    if events:
        events, left_out = dated_within(record, events)
        warnings += left_out
    # On such small matrices, BLAS's own threads spend ten times the work in waiting.
    with staged(out, inputs, "calibrate") as folder, threadpool_limits(1):
        timed = time_site(record, events, jobs, tolerance_s)
        require_timing(site.levels, timed.timing, site.file)
        write_timing(folder / TIMING_NAME, timed.timing)
        level_years, own_levels = timed.timing.level_years, has_own_levels(site)
        file = SiteFile(site, site.ground.soil, {})
        text = file.timed_text(out, {} if own_levels else level_years)
        (folder / SITE_NAME).write_text(text, encoding="utf-8")
        summary: TimingSummary = {
            "site": site.settings.name,
            "version": version("warnsys"),
            "auc_cross_validated": None,
            "years": round(record.years(record.known), 2),
            "interval": format_duration(round(record.interval_s)),
            "warm_up_days": round(timed.timing.warm_up_s / DAY_S),
            "level_years": level_years,
            "levels_written": not own_levels,
            "zones": timed.zones,
            "worst_storms": timed.storms,
            "weights": dict(
                zip(_MEMBER_NAMES, timed.timing.weights.round(4).tolist(), strict=True)
            ),
            "skill": timed.skill,
            "findings": [],
            "notes": list(dict.fromkeys(evidence.notes)),
            "warnings": list(dict.fromkeys(warnings)),
            "inputs": describe_inputs([path for path in inputs if path.is_file()]),
        }
        if timed.skill and record.interval_s > SEES_BURSTS_S:
            for tally in timed.skill["levels"].values():
                tally["median_lead_h"] = None
        summary["findings"] += _findings(summary)
        summary["warnings"] += record_limits(record, max(level_years.values()))
        summary["warnings"] += _cautions(summary)
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (folder / "calibration.json").write_text(text + "\n", encoding="utf-8", errors="replace")
        write_page(
            folder / "report.html",
            "calibrate/timing/report.jinja",
            settings=site.settings,
            summary=summary,
            tables=timing_tables(summary) | _long_tables(summary),
            reliability=timed.skill and _reliability_chart(timed.skill["reliability"]),
        )
    return summary


def timing_tables(summary: TimingSummary) -> dict[str, Table]:
    """Tabulate what the levels cost and, if there were events, the skill."""
    alarming = [zone for zone in summary["zones"] if zone["weakness"]] or summary["zones"]
    rows = []
    for name, years in summary["level_years"].items():
        costs = [zone["levels"][name] for zone in alarming]
        alarms = _span([cost["alarms_per_year"] for cost in costs], 2)
        rows.append([name, f"{years:g}", alarms, _span([c["hours_per_year"] for c in costs], 1)])
    header = ["In a zone that can fail", "Return period, years", "Alarms a year", "Hours a year"]
    tables: dict[str, Table] = {"levels": (header, rows)}
    if skill := summary["skill"]:
        scores = {
            f"Hazard index, on unseen {skill['held_out']}": skill["false_days_cross_validated"],
            "Hazard index, without the landslides": skill["false_days_unfitted"],
            f"Best total, with hindsight: {skill['best_total']['metric']}": (
                skill["best_total"]["false_days"]
            ),
            "JMA's soil water index": skill["soil_water_index"]["false_days"],
        }
        tables["false_days"] = ["", "False days"], [[k, f"{v:,.1f}"] for k, v in scores.items()]
        tallies = [(f"{name}, held out", tally) for name, tally in skill["levels"].items()]
        tables["hits"] = wording.TALLY_HEADER, wording.tally_rows(tallies)
    return tables


def _long_tables(summary: TimingSummary) -> dict[str, Table]:
    zones = [
        [
            zone["zone"],
            "-" if zone["weakness"] is None else f"{zone['weakness']:.2f}",
            *(
                "{alarms_per_year:.2f}, {hours_per_year:.1f} h".format(**c)
                for c in zone["levels"].values()
            ),
        ]
        for zone in summary["zones"]
    ]
    storms = [
        [storm["time"][:16].replace("T", " "), f"{storm['return_period_years']:g}"]
        for storm in summary["worst_storms"]
    ]
    weights = [
        [name, f"{unfitted:.1%}", f"{weight:.1%}"]
        for (name, weight), unfitted in zip(
            summary["weights"].items(), UNFITTED_WEIGHTS, strict=True
        )
    ]
    bins = [
        [f"{one['chance']:.2%}", f"{one['observed']:.2%}", f"{one['days']:,.1f}"]
        for one in (summary["skill"]["reliability"] if summary["skill"] else ())
    ]
    return {
        "zones": (["Zone", "Weakness", *summary["level_years"]], zones),
        "storms": (["Peak", "Return period, years"], storms),
        "weights": (["Member", "Unfitted", "Now"], weights),
        "reliability": (["Chance stated", "A landslide followed", "Days"], bins),
    }


def _findings(summary: TimingSummary) -> Iterator[str]:
    if summary["levels_written"]:
        yield f"The site had no thresholds of its own, and now has these on {RETURN_PERIOD}."
    else:
        entries = _entries(RETURN_PERIOD, summary["level_years"])
        yield (
            "The site keeps its own levels. The table shows what levels by rarity would cost. To"
            f" take one, add an entry to a level's `when`: {entries}."
        )
    if not (skill := summary["skill"]):
        yield "Rarity is no proof of danger. Give dated landslides as --events to test and fit it."
        return
    plain = min(skill["best_total"], skill["soil_water_index"], key=lambda r: r["false_days"])
    ours = skill["false_days_cross_validated"]
    compared = (
        f"On unseen {skill['held_out']} the index has {ours:,.1f} false days for"
        f" {_landslide_days(skill)}, and {plain['metric']} has"
        f" {plain['false_days']:,.1f}."
    )
    if skill["landslide_days"] < PRIOR_EVENTS:
        yield f"{compared} That is too few landslides to tell which is better."
    elif ours < plain["false_days"]:
        yield f"{compared} The index beats the plain rules."
    else:
        entries = _entries(skill["offered"]["metric"], skill["offered"]["thresholds_mm"])
        yield (
            f"{compared} The plain rule {'wins' if ours > plain['false_days'] else 'does as well'},"
            " though it was chosen with hindsight and takes no account of the ground. To use it,"
            f" give the levels these entries: {entries}."
        )


def _cautions(summary: TimingSummary) -> Iterator[Translated]:
    zones = [(zone["zone"], zone["weakness"]) for zone in summary["zones"]]
    if flat := [zone for zone, weakness in zones if weakness == 0]:
        yield warning("no_weak_ground", zones=listed(flat))
    if firm := [zone for zone, weakness in zones if weakness and weakness < FULL_WEAKNESS]:
        yield warning("firm_ground", zones=listed(firm))
    if not (skill := summary["skill"]):
        return
    if all((weakness or 0) < FULL_WEAKNESS for _, weakness in zones):
        yield warning("too_strong")
    if skill["landslide_days"] < FEW_LANDSLIDE_DAYS:
        share = trust(skill["landslide_days"])
        yield warning("few_days", days=_landslide_days(skill), share=share)


def _landslide_days(skill: Skill) -> str:
    days = skill["landslide_days"]
    return warning("landslide_day" if days == 1 else "landslide_days", count=days)


def _entries(metric: str, thresholds: Mapping[str, float]) -> str:
    return ", ".join(f"{{ {metric} = {at:g} }} for {name}" for name, at in thresholds.items())


def _span(values: Sequence[float], decimals: int) -> str:
    return " to ".join(dict.fromkeys(f"{v:,.{decimals}f}" for v in (min(values), max(values))))


def _reliability_chart(bins: Sequence[ReliabilityBin]) -> Markup:
    stated, observed = 100 * np.array([[one["chance"], one["observed"]] for one in bins]).T
    perfect = Curve("Perfect", [0, stated.max()], [0, stated.max()], INK, dashed=True)
    curves = [Curve("Held out", stated, observed), perfect]
    return line_chart("Reliability", "Chance stated, %", "A landslide followed, %", curves)
