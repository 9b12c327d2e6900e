import numpy as np
import pytest
from pytest import approx

from tests.soil.synthetic import terzaghi
from warnsys.errors import InputError
from warnsys.soil.permeability import consolidation
from warnsys.soil.permeability.consolidation import Construction, log_time, root_time

KGF_CM2 = 98.0665
TIME_S = np.append(0, np.geomspace(3, 86400, 26))


def test_the_first_row_of_table_7_3_3():
    settled_m = 0.004 * terzaghi(6.68e-7 * TIME_S / 0.01925**2)
    loads = np.full(TIME_S.size, 0.0637 * KGF_CM2)
    (stage,) = consolidation.stages(loads, TIME_S, settled_m, 0.0405)
    assert stage.mean_height_m / 2 == approx(0.01925)
    assert stage.compressibility_per_kpa * KGF_CM2 == approx(1.631, rel=1e-3)
    assert stage.constructions["root_time"].time_s == approx(470, rel=0.03)
    for degree, time_s, cv, k in ((0.9, 470, 6.68e-3, 1.09e-5), (0.5, 138, 5.29e-3, 8.63e-6)):
        found = Construction(0, 1, degree, time_s).coefficient_m2_s(0.01925)
        assert found * 1e4 == approx(cv, rel=2e-3)
        found_m_s = consolidation.conductivity_m_s(found, stage.compressibility_per_kpa)
        assert 100 * found_m_s == approx(k, rel=2e-3)


@pytest.mark.parametrize("construct", [root_time, log_time])
@pytest.mark.parametrize(("creep", "tolerance"), [(0, 0.04), (0.05, 0.12)])
def test_both_constructions_see_through_initial_and_secondary_compression(
    construct, creep, tolerance
):
    factor = 1e-7 * TIME_S / 0.01**2
    settled_m = 1e-3 * (0.15 * (TIME_S > 0) + terzaghi(factor) + creep * np.log10(1 + factor))
    found = construct(TIME_S, settled_m)
    assert found.coefficient_m2_s(0.01) == approx(1e-7, rel=tolerance)
    assert (found.zero_m, found.full_m) == approx((0.15e-3, 1.15e-3), rel=0.05)


@pytest.mark.parametrize("construct", [root_time, log_time])
@pytest.mark.parametrize(("time_factor_per_s", "message"), [(3e-6, "longer"), (0.15, "more often")])
def test_a_curve_without_its_start_or_end_is_refused(construct, time_factor_per_s, message):
    with pytest.raises(InputError, match=message):
        construct(TIME_S, 1e-3 * terzaghi(time_factor_per_s * TIME_S))


def test_settlement_that_restarts_at_each_load_is_refused():
    settled_m = np.tile(1e-3 * terzaghi(1e-3 * TIME_S), 2) * np.repeat([1, 1.5], TIME_S.size)
    with pytest.raises(InputError, match="whole test") as caught:
        consolidation.stages(np.repeat([10, 20], TIME_S.size), np.tile(TIME_S, 2), settled_m, 0.02)
    assert caught.value.row == TIME_S.size


def test_the_law_of_log_k_against_void_ratio():
    voids = np.array([13.1, 9.9, 6.4])
    zero, slope = consolidation.log_law(voids, 10 ** (0.21 * voids - 10))
    assert (zero.value, slope.value) == approx((-10, 0.21))
