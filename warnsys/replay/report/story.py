"""The top of the report: what happened, and how far it can be trusted."""

import numpy as np
from markupsafe import Markup

from warnsys.replay.report.findings import Findings
from warnsys.replay.report.page import facts, note, section, tag, tiles
from warnsys.replay.report.phrases import area, per_cent, safety_factor
from warnsys.replay.timeline import TOP_SEVERITY


def story_section(found: Findings) -> Markup:
    words, summary = found.words, found.summary
    sentences = (_rain(found), _levels(found), _slopes(found))
    figures = [
        (words("total_rain"), _mm(summary["rain_mm"])),
        (words("peak_rain"), _mm(found.timeline.peak_rain_1h_mm.max())),
        (words("fs_min"), safety_factor(summary["fs_min"])),
        (words("ever_unstable"), area(summary["ever_unstable_area_m2"])),
        (words("zones_raised"), f"{np.count_nonzero(found.ranks):,} / {found.ranks.size:,}"),
    ]
    # Not `sentences`, which would put a capital on a user's name.
    lines = (
        tag("p", sentence + words.say("format.stop").strip(), class_="lead")
        for sentence in sentences
    )
    return section(words("happened"), *lines, tiles(figures))


def trust_section(found: Findings) -> Markup:
    words, summary, blind_s = found.words, found.summary, found.blind_s.max()
    shares = {
        "not_computed": 1 - summary["computed_cells"] / summary["cells"],
        "strengthened_share": summary["strengthened_fraction"],
    }
    rows = [(words("missing"), words.duration(blind_s) if blind_s else words("nothing"))]
    rows += [(words(key), per_cent(v) if v else words("nothing")) for key, v in shares.items()]
    if found.run.engine.rules.look_ahead_s:
        rows.append((words("forecast"), words("perfect" if found.run.forecast else "persistence")))
    parts = [facts(rows)]
    if summary["warnings"]:
        parts += [note(words("in_english"))] if words("in_english") else []
        items = (tag("li", warning) for warning in summary["warnings"])
        parts.append(tag("ul", *items, class_="warnings", lang="en"))
    return section(words("trust"), *parts, note(words("caveat")))


def _rain(found: Findings) -> str:
    words, run, total_mm = found.words, found.run, found.summary["rain_mm"]
    told = words(
        "rain_fell" if total_mm else "no_rain",
        span=words.duration(run.state.time_s - run.start_s),
        total=_mm(total_mm),
        peak=_mm(found.timeline.peak_rain_1h_mm.max()),
    )
    blind_s = found.blind_s.max()
    return told + (words("but_missing", span=words.duration(blind_s)) if blind_s else "")


def _levels(found: Findings) -> str:
    words, worst = found.words, found.worst_first[0]
    told = words("none_rose")
    if found.ranks[worst]:
        at_top = int(np.count_nonzero(found.severities == TOP_SEVERITY))
        told = words(
            "zones_rose" if found.ranks.size > 1 else "lone_rose",
            count=int(np.count_nonzero(found.ranks)),
            total=found.ranks.size,
            top=words("top", count=at_top) if at_top else "",
            zone=words.zone(worst),
            level=words.rank(found.ranks[worst]),
            time=words.when(found.from_s[worst]),
        )
    if doubted := int(found.in_doubt.sum()):
        zones = words("many_zones" if doubted > 1 else "one_zone", count=doubted)
        told += words("but_unknown", count=zones)
    return told


def _slopes(found: Findings) -> str:
    summary = found.summary
    return found.words(
        "unstable" if summary["ever_unstable_area_m2"] else "stable",
        fs=safety_factor(summary["fs_min"]),
        area=area(summary["ever_unstable_area_m2"]),
        share=per_cent(summary["ever_unstable_fraction"]),
    )


def _mm(mm: float) -> str:
    return f"{mm:,.0f} mm" if mm >= 10 or not mm else f"{mm:.2g} mm"
