import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from warnsys.verification import roc


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans(), st.integers(0, 2)), max_size=30))
def test_the_area_counts_every_pair_with_ties_as_half(cells):
    hazard, slid, block = map(np.array, zip((1, True, 0), (2, False, 1), *cells, strict=True))
    wins = (np.sign(hazard[slid][:, np.newaxis] - hazard[~slid]) + 1) / 2
    assert roc.auc(hazard, slid) == pytest.approx(wins.mean())
    between = wins[block[slid] == 0][:, block[~slid] == 1].sum()
    assert roc.pair_wins(hazard, slid, block)[0, 1] == pytest.approx(between)


def test_two_normals_give_the_closed_form():
    slid = np.arange(40_000) < 10_000
    hazard = np.random.default_rng(0).normal(size=slid.size) + slid
    false_rate, hit_rate = roc.roc_curve(hazard, slid)
    assert roc.auc(hazard, slid) == pytest.approx(norm.cdf(0.5**0.5), abs=0.006)
    assert hit_rate == pytest.approx(norm.cdf(1 + norm.ppf(false_rate)), abs=0.02)


def test_a_map_of_one_value_is_chance():
    hazard, slid = np.ones(100), np.arange(100) < 10
    assert roc.auc(hazard, slid) == 0.5
    assert roc.hit_rate_at(hazard, slid, 0.3) == pytest.approx(0.3)


def test_copies_of_a_cell_within_its_block_do_not_narrow_the_interval():
    slid, block = np.arange(200) % 4 == 0, np.arange(200) // 4
    hazard = np.random.default_rng(1).normal(size=200) + slid
    once = roc.resampled_aucs(hazard, slid, block, 5)
    copied = roc.resampled_aucs(*(np.repeat(one, 9) for one in (hazard, slid, block)), 5)
    assert copied == pytest.approx(once)
    assert 0.025 < once.std() < 0.055  # Hanley and McNeil's formula gives 0.04


@pytest.mark.parametrize("landslides", [5, 10, 19])
@pytest.mark.parametrize("area", [0.5, 0.7, 0.85])
def test_the_interval_of_a_few_landslides_holds_the_truth(landslides, area):
    """Hazards are normal, and those of landslides are shifted to give this area."""
    hazard = np.random.default_rng(0).normal(2**0.5 * norm.ppf(area), 1, (1000, landslides))
    low, high = np.transpose(
        [roc.auc_interval_of_few(found, landslides) for found in norm.cdf(hazard).mean(axis=1)]
    )
    assert 0.95 <= np.mean((low <= area) & (area <= high)) < 0.999
