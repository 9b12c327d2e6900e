"""A whole calibration: wells, then the landslide map, then storms survived, then the budget."""

import json
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from warnsys.calibrate import findings
from warnsys.calibrate.alarms.trace import Trace, run_trace
from warnsys.calibrate.alarms.tuning import (
    AlarmTuning,
    summarise_budgets,
    summarise_survival,
    summarise_thresholds,
    summarise_timing,
    tune_alarms,
)
from warnsys.calibrate.evidence import Evidence
from warnsys.calibrate.report import Pictures, write_report
from warnsys.calibrate.runs import rounded, with_soil
from warnsys.calibrate.site_file import SITE_NAME, SiteFile, refuse_to_replace
from warnsys.calibrate.spatial.fit import MapFit, fit_map, summarise_map, validate_map
from warnsys.calibrate.wells.fit import WellResult, calibrate_on_wells, run_wells, summarise_wells
from warnsys.parallel import Jobs
from warnsys.replay.sources import Instruments
from warnsys.report.folder import describe_inputs, staged
from warnsys.site.loading import load_site
from warnsys.site.site import Site
from warnsys.warning_text import Translated, warning


@dataclass
class _Fitted:
    site: Site
    wells: WellResult | None = None
    map: MapFit | None = None
    tuning: AlarmTuning | None = None
    given_trace: Trace | None = None
    pictures: Pictures = field(default_factory=Pictures)


def calibrate_to_folder(
    site: Site, evidence: Evidence, out: Path, *, seed: int = 0, jobs: Jobs | None = None
) -> dict[str, Any]:
    """Fit a site to the evidence, and write it to `out` with its rasters and a report.

    Returns what calibration.json holds. `seed` deals the folds and draws the samples.
    """
    jobs, inputs = jobs or Jobs(), [*site.files, *evidence.files]
    refuse_to_replace(out / SITE_NAME, inputs)
    # On such small matrices, BLAS's own threads spend ten times the work in waiting.
    with staged(out, inputs, "calibrate") as folder, threadpool_limits(1):
        recorded = Instruments.of(evidence.record.site)
        given = recorded.on(site)
        fitted = _fit(given, evidence, jobs, seed)
        entries = fitted.tuning.entries if fitted.tuning else {}
        file = SiteFile(site, fitted.site.ground.soil, entries)
        file.write_rasters(folder)
        # What is reported of the fitted site is measured on the files, as a replay reads them.
        (folder / SITE_NAME).write_text(file.text(folder), encoding="utf-8")
        written = load_site(folder / SITE_NAME)
        (folder / SITE_NAME).write_text(file.text(out), encoding="utf-8")
        summary = {"site": site.settings.name, "version": version("warnsys"), "seed": seed}
        summary |= _measure(given, recorded.on(written), fitted, evidence, jobs, seed)
        summary["soil"] = {key: _change(site, written, key) for key in file.changed}
        summary["findings"] = findings.conclusions(summary)
        summary["notes"] = [*evidence.notes, *findings.flattening(file.flattened)]
        warnings: list[Translated] = [
            *evidence.warnings,
            *_site_warnings(site, written),
            *findings.cautions(summary),
        ]
        summary["warnings"] = warnings
        summary["inputs"] = describe_inputs([path for path in inputs if path.is_file()])
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (folder / "calibration.json").write_text(text + "\n", encoding="utf-8", errors="replace")
        write_report(folder / "report.html", written, summary, fitted.pictures)
    return summary


def _site_warnings(given: Site, written: Site) -> list[Translated]:
    """List the warnings of both sites, and say of which one each is true, unless of both."""
    return [
        *(w if w in written.warnings else warning("as_given", text=w) for w in given.warnings),
        *(warning("as_calibrated", text=w) for w in written.warnings if w not in given.warnings),
    ]


def _fit(given: Site, evidence: Evidence, jobs: Jobs, seed: int) -> _Fitted:
    fitted, history = _Fitted(given), evidence.history
    if evidence.wells:
        fitted.wells = calibrate_on_wells(given, evidence.record, evidence.wells, jobs, seed)
        fitted.site = fitted.wells.site
    if evidence.inventory:
        in_storm = Instruments.of(evidence.storm.site).on(fitted.site)
        arguments = (in_storm, evidence.storm, evidence.inventory, jobs, seed)
        fitted.map = fit_map(*arguments, keep_conductivity=bool(evidence.wells))
        fitted.site = with_soil(given, fitted.map.soil(fitted.map.whole))
    if history:
        run = partial(run_trace, history.rain)
        (fitted.given_trace,) = jobs.run("Running the record as given", run, [given])
    if history and (history.survived or history.budgets):
        trace = fitted.given_trace if fitted.site is given else None
        fitted.tuning = tune_alarms(fitted.site, history, jobs, trace)
        fitted.site = fitted.tuning.site
    return fitted


def _measure(
    given: Site, written: Site, fitted: _Fitted, evidence: Evidence, jobs: Jobs, seed: int
) -> dict[str, Any]:
    summary: dict[str, Any] = {"auc_cross_validated": None}
    history, tuning = evidence.history, fitted.tuning
    if fitted.map and evidence.inventory:
        seen = (evidence.storm, evidence.inventory, history)
        before, after = map(Instruments.of(evidence.storm.site).on, (given, written))
        maps = fitted.pictures.placing = validate_map(before, after, fitted.map, *seen, jobs)
        summary["map"] = summarise_map(given, maps, fitted.map, seed)
        summary["auc_cross_validated"] = summary["map"]["cross_validated"]["auc"]
    if fitted.wells:
        run = partial(run_wells, evidence.record, evidence.wells)
        ((heights_m, _),) = jobs.run("Running the new site at the wells", run, [written])
        fitted.pictures.wells = (fitted.wells, heights_m)
        summary["wells"] = summarise_wells(fitted.wells, heights_m)
    if history and fitted.given_trace:
        run_record = partial(run_trace, history.rain)
        (trace,) = jobs.run("Running the record on the new site", run_record, [written])
        held_out = tuning.held_out if tuning else None
        summary["timing"] = summarise_timing(given, history, fitted.given_trace, trace, held_out)
        if tuning and history.budgets:
            summary["budgets"] = summarise_budgets(given, history, trace, held_out)
            summary["thresholds"] = summarise_thresholds(given, tuning.entries)
        if tuning and history.survived:
            fitted.pictures.added_kpa = tuning.added_kpa
            summary["survived"] = summarise_survival(history, tuning)
    return summary


def _change(given: Site, written: Site, key: str) -> dict[str, list[float] | None]:
    """Give a key's least, median and greatest value on computed cells, or None for a formula."""
    spreads: dict[str, list[float] | None] = {}
    for name, site in (("given", given), ("fitted", written)):
        value, computed = getattr(site.ground.soil, key), site.ground.model.computed
        values = value[computed] if np.ndim(value) else value
        spreads[name] = None if value is None else [*map(rounded, np.quantile(values, [0, 0.5, 1]))]
    return spreads
