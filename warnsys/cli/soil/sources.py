"""[[soil_sources]]: the tests that a site file remembers, and the pooling of their conductivity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tomlkit

from warnsys.cli.soil.report import Report
from warnsys.site.schema.ground import SoilSourceTable
from warnsys.soil.estimates import geometric_mean

CONDUCTIVITY = "conductivity_m_s"
_WIDEST_RATIO = 100


def pool(report: Report, new: SoilSourceTable, earlier: Sequence[SoilSourceTable]) -> None:
    """Give the report's [soil] the geometric mean of its k and that of the earlier tests."""
    tests = [one for one in [*earlier, new] if one.pools]
    if not new.pools:
        if tests and CONDUCTIVITY in new.values:
            report.notes.append(
                f"This k is no test's, so it is not pooled with the {len(tests)} in the site file."
            )
        return
    if len(tests) < 2:
        return
    each = np.array([one.values[CONDUCTIVITY] for one in tests], np.float64)
    mean = geometric_mean(each)
    report.add("pooled_conductivity_m_s", f"k of all {each.size} tests", mean)
    methods, files = [one.method for one in tests], [one.file for one in tests]
    report.add_table("tests", method=methods, file=files, conductivity_m_s=each.tolist())
    report.soil[CONDUCTIVITY] = mean.value
    report.notes.append(f"[soil] gets the geometric mean of {each.size} tests.")
    if (ratio := each.max() / each.min()) > _WIDEST_RATIO:
        report.notes.append(
            f"The tests differ {ratio:,.0f}-fold, so they may be of different soils."
            " Give those [soil.classes], or start again with --replace."
        )
    if files.count(new.file) > 1:
        report.notes.append(
            f"An earlier {new.file} had other readings, and counts as another test. If this one"
            " corrects it, delete it from [[soil_sources]] and run this again."
        )


def outlasts(old: SoilSourceTable, new: SoilSourceTable, report: Report, replace: bool) -> bool:
    """Tell whether an earlier source stays beside a new one.

    A permeability test stays until it is worked out again or `replace` drops it. Any other source
    stays while one of its values does.
    """
    if old.pools:
        return not (replace or (new.pools and old.checksum == new.checksum))
    return not old.values.keys() <= report.soil.keys()


def as_toml(source: SoilSourceTable) -> Any:
    """Write a source as one table of [[soil_sources]]."""
    table, values = tomlkit.table(), tomlkit.inline_table()
    values.update(source.values)
    table.update(source.model_dump(exclude_defaults=True) | {"values": values})
    table.trivia.indent = "\n"
    return table
