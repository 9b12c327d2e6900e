"""The soil catalogue, without the paper that it comes from."""

import numpy as np
import pytest

from warnsys.soil.retention import catalogue

# Of α, n, θr, θs and log10 Ks, taken when the entries matched the paper's table.
COLUMN_SUMS = [65.01, 44.314, 3.26, 8.156, -65.3423]


def test_each_soil_is_found_by_both_its_names():
    for entry in catalogue.entries():
        assert catalogue.find(entry.name) == catalogue.find(entry.japanese) == entry


def test_no_value_has_changed_since_it_was_checked_against_the_paper():
    table = [
        [*list(vars(entry.curve).values())[:4], np.log10(entry.conductivity_m_s)]
        for entry in catalogue.entries()
    ]
    assert np.sum(table, axis=0) == pytest.approx(COLUMN_SUMS, abs=1e-4)
