import numpy as np
import pytest
from pytest import approx
from scipy.integrate import cumulative_trapezoid

from tests.soil import synthetic
from tests.soil.synthetic import CURVE, K_M_S
from warnsys.errors import InputError
from warnsys.soil.seepage.column import node_depths, rigid, simulate
from warnsys.soil.seepage.compressible import CompressibleSoil
from warnsys.soil.seepage.weather import Weather

SUCTION_M = np.append(0, np.geomspace(1e-3, 1000, 150))


def soil_with(shrinkage):
    water = CURVE.theta(SUCTION_M) * (1 + CURVE.void_ratio)
    voids = water[0] - shrinkage * (water[0] - water)
    conductivity = K_M_S * CURVE.relative_conductivity(SUCTION_M)
    return CompressibleSoil(SUCTION_M, water, voids, conductivity, 2.65)


def test_a_rigid_soil_follows_the_ordinary_column():
    soil, (storms, _) = soil_with(0), synthetic.storms(72)
    ordinary = simulate(rigid(CURVE, K_M_S), node_depths(1.0), 0.5, storms)
    run = simulate(soil.material(), soil.nodes(1.0), 0.5, storms)
    assert run.water / (1 + CURVE.void_ratio) == approx(ordinary.water, abs=5e-4)
    assert run.drainage_m[-1] == approx(ordinary.drainage_m[-1], rel=1e-3)
    assert soil.thickness_m(run) == approx(1.0)


@pytest.mark.parametrize("share", [None, 0, 1])
def test_water_is_conserved_and_the_layer_settles_by_its_share_of_the_loss(share):
    soil, time_s = soil_with(0.25), np.linspace(0, 4e5, 20)
    held = np.full(time_s.size, 1.0)
    still = Weather.still(time_s)
    run = simulate(soil.material(share), soil.nodes(0.8), 0, still, held / 2, top_suction_m=held)
    lost_m = run.drainage_m - run.inflow_m
    assert lost_m[-1] > 0.05
    assert run.imbalance_m < 1e-6 * lost_m[-1]
    assert 0.8 - soil.thickness_m(run) == approx(0.25 * lost_m, rel=1e-3, abs=1e-9)


def test_a_manufactured_front_travels_as_it_must():
    """K and ψ are made so that (16) is Burgers's equation, whose front is a tanh.

    With K·(1 − γ) = −c·ϑ²/2 and Dm = D: ∂ϑ/∂t − c·ϑ·∂ϑ/∂m = D·∂²ϑ/∂m².
    """
    c, spread, middle, half = 1e-5, 5e-8, 0.7, 0.2
    water = np.linspace(1.0, 0.4, 400)
    voids = 1 - 0.3 * (1 - water)
    conductivity = c * water**2 / 2 / ((2.65 + water) / (1 + voids) - 1)
    suction = -cumulative_trapezoid(spread * (1 + voids) / conductivity, water, initial=0)
    material = CompressibleSoil(suction, water, voids, conductivity, 2.65).material(1.0)
    time_s = np.linspace(0, 4e4, 81)

    def run_on(cells):
        m = node_depths(0.6, cells)
        moved = m - 0.45 + c * middle * time_s[:, None]
        exact = middle + half * np.tanh(c * half * moved / (2 * spread))
        held, still = material.suction_at(exact), Weather.still(time_s)
        ends = {"base": held[:, -1], "top_suction_m": held[:, 0]}
        run = simulate(material, m, held[0], still, **ends, tolerance_m=1e-9)
        return np.abs(run.water - exact).max()

    coarse, fine = run_on(60), run_on(120)
    assert fine < 0.003
    assert coarse / fine > 3


def test_a_run_that_leaves_the_table_is_refused():
    whole = soil_with(0.1)
    soil = CompressibleSoil(*(column[:60] for column in list(vars(whole).values())[:4]), 2.65)
    run = simulate(
        soil.material(), soil.nodes(2.0), 0, Weather.still(np.arange(3) * 1e4), np.zeros(3)
    )
    with pytest.raises(InputError, match="driest row"):
        soil.thickness_m(run)


def test_a_table_out_of_order_is_refused():
    with pytest.raises(InputError, match="water ratio does not fall") as caught:
        CompressibleSoil(np.arange(3.0), np.array([1, 0.8, 0.9]), np.ones(3), np.ones(3), 2.65)
    assert caught.value.row == 2
