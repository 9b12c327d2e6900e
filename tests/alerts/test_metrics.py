from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

from tests.model.ground import assert_same_bits, plane, rough, run, state_at, terrain_of
from warnsys.alerts.metrics import SLOPE_METRICS, Cluster, SlopeMetrics
from warnsys.alerts.zones import Zone
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel


def zone(cells, on_dem_fraction=1.0):
    cells = cells if isinstance(cells, slice) else np.asarray(cells, np.int32)
    return Zone("z", "g", {}, cells, None, on_dem_fraction)


def measured(metrics, state, **options):
    out = np.full((len(SLOPE_METRICS), metrics.computed_fraction.size), -7.0)
    metrics.measure(state, out, **options)
    return out


def site(seed, threads=1):
    """A model of several chunks with gaps in its soil, and zones of every kind."""
    random = np.random.default_rng(seed)
    terrain = terrain_of(rough(seed, 120, 111), (10.0, 8.0), 20_000, strips=4)
    n = terrain.n_cells
    depth_m = np.where(random.random(n) < 0.05, np.nan, random.uniform(0.8, 1.4, n))
    model = SlopeModel(terrain, Soil(depth_m=depth_m), threads=threads)
    cells = [slice(None), [], np.flatnonzero(~model.computed), np.arange(1000, 9100), [n - 1]]
    cells += [np.flatnonzero(random.random(n) < share) for share in (0.002, 0.1, 0.9)]
    return model, [zone(members) for members in cells]


def expected(model, metrics, state, cells, least_m2):
    terrain, now = model.terrain, model.evaluate(state)
    computed, area_m2 = model.computed[cells], terrain.grid.cell_area_m2
    if not computed.any():
        return [np.nan] * 6
    label, _ = ndimage.label(terrain.to_grid(now.fs) < 1, np.ones((3, 3)))
    counted = (label > 0) & (np.bincount(label.ravel())[label] * area_m2 >= least_m2)
    unstable = terrain.from_grid(counted)[cells].sum()
    return [
        np.nanmin(now.fs[cells]),
        np.nanmax((1 - now.fs / model.fs_initial)[cells]),
        unstable * area_m2,
        unstable / computed.sum(),
        np.nanmax(now.groundwater_ratio[cells]),
        np.nanmax(metrics.cell_probability(state)[cells]),
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("least_m2", [0, 160, 400])
def test_metrics_equal_plain_numpy(seed, least_m2):
    model, zones = site(seed)
    metrics = SlopeMetrics(model, zones, min_connected_area_m2=least_m2)
    state = model.initial_state()
    for rain_mm in (0, 40, 40, 80):
        model.step(state, rain_mm, 3600)
        out = measured(metrics, state)
        plain = [expected(model, metrics, state, z.cells, least_m2) for z in zones]
        np.testing.assert_allclose(out.T, plain, rtol=1e-12, atol=1e-7)
    assert 0 < out[3, 0] < 0.9


def test_a_zone_without_results_is_unknown_and_not_safe():
    model, zones = site(0)
    metrics = SlopeMetrics(model, [*zones[:3], zone(slice(None), 0.5)])

    out = measured(metrics, model.initial_state())

    assert np.isnan(out[:, 1:3]).all()
    assert np.isfinite(out[:, 0]).all()
    share = model.computed.mean()
    assert metrics.computed_fraction.tolist() == [share, 0, 0, share / 2]


def test_probability_can_be_left_out():
    model, zones = site(0)
    metrics, state = SlopeMetrics(model, zones), run(model, [20] * 6)

    out = measured(metrics, state, probability=False)

    assert np.isnan(out[-1]).all()
    np.testing.assert_array_equal(out[:-1], measured(metrics, state)[:-1])


def test_extremes_start_from_the_initial_state_and_cover_cells_outside_all_zones():
    terrain = site(0)[0].terrain
    depth_m = np.where(np.arange(terrain.n_cells) % 9, 1.0, np.nan)
    model = SlopeModel(terrain, Soil(depth_m=depth_m, initial_saturation=0.85))
    metrics, state = SlopeMetrics(model, [zone([1])]), model.initial_state()
    extremes, seen = metrics.new_extremes(), [model.evaluate(state)]
    for rain_mm in (0, 30, 0, 0):
        model.step(state, rain_mm, 6 * 3600)
        measured(metrics, state, extremes=extremes)
        seen.append(model.evaluate(state))

    np.testing.assert_array_equal(extremes.fs_min, np.min([s.fs for s in seen], axis=0))
    highest = np.max([s.groundwater_ratio for s in seen], axis=0)
    np.testing.assert_array_equal(extremes.groundwater_ratio_max, highest)


def test_threads_change_nothing():
    (one, zones), (three, _) = site(1), site(1, threads=3)
    states = [run(one, [20] * steps) for steps in (0, 4, 8)] * 8
    alone, shared = (SlopeMetrics(m, zones, min_connected_area_m2=300) for m in (one, three))

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda state: measured(shared, state), states))

    np.testing.assert_array_equal(results, [measured(alone, state) for state in states])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("freezing", [False, True])
@pytest.mark.parametrize("least_m2", [0, 300])
def test_a_survey_during_a_step_equals_one_after_it(threads, freezing, least_m2):
    model, zones = site(2, threads)
    metrics = SlopeMetrics(model, zones, min_connected_area_m2=least_m2)
    frozen = np.arange(model.terrain.n_cells) % 3 == 0 if freezing else None
    (state, worst), (twin, twin_worst) = (
        (model.initial_state(), metrics.new_extremes()) for _ in range(2)
    )
    out = np.empty((len(SLOPE_METRICS), len(zones)))
    for rain_mm, step_s in ((0, 600), (1, 60), (160, 7200), (5, 600), (0, 86_400)):
        with metrics.surveying(out, extremes=worst) as survey:
            model.step(state, rain_mm, step_s, frozen=frozen, survey=survey)
        model.step(twin, rain_mm, step_s, frozen=frozen)

        assert_same_bits(state, twin)
        np.testing.assert_array_equal(out, measured(metrics, twin.copy(), extremes=twin_worst))
    np.testing.assert_equal(worst.to_arrays(), twin_worst.to_arrays())
    assert np.nanmin(worst.fs_min) < 1


def test_a_thousand_zones_and_none():
    model, _ = site(2)
    state, cells = run(model, [20] * 6), np.flatnonzero(model.computed)[:1000]

    out = measured(SlopeMetrics(model, [zone([cell]) for cell in cells]), state)

    np.testing.assert_array_equal(out[0], model.evaluate(state).fs[cells])
    assert measured(SlopeMetrics(model, []), state).shape == (6, 0)


def test_soil_without_strength_is_unstable_and_has_no_drop():
    soil = Soil(cohesion_kpa=0, friction_deg=0, min_rest_fs=0)
    model = SlopeModel(terrain_of(plane(30)), soil)

    out = measured(SlopeMetrics(model, [zone(slice(None))]), state_at(model, 1))

    assert out[:, 0].tolist() == [0, 0, 3000, 1, 1, 1]


class TestClusters:
    """A 40° plane on which the drawn cells are wet enough to fail; 9 is wetter than 8."""

    DRAWN = (
        "8.......8",
        "8...8....",
        ".....9...",
        "..8...88.",
    )

    def build(self, least_m2):
        terrain = terrain_of(plane(40, 4, 9))
        model = SlopeModel(terrain, Soil())
        wetness = np.array([[{".": 0.6, "8": 0.99, "9": 1}[c] for c in row] for row in self.DRAWN])
        east = np.flatnonzero(terrain.pixels % 9 >= 7)
        zones = [zone(slice(None)), zone(east), zone([])]
        metrics = SlopeMetrics(model, zones, min_connected_area_m2=least_m2)
        return metrics, state_at(model, terrain.from_grid(wetness))

    @pytest.mark.parametrize(
        ("least_m2", "areas_m2"),
        [(0, [800, 200]), (101, [600, 100]), (300, [400, 100]), (400, [400, 100]), (401, [0, 0])],
    )
    def test_corners_join_and_neither_zones_nor_row_ends_matter(self, least_m2, areas_m2):
        assert measured(*self.build(least_m2))[2, :2].tolist() == areas_m2

    def test_the_worst_comes_first_at_its_weakest_cell(self):
        metrics, state = self.build(0)

        clusters = metrics.clusters(state, 0)

        assert clusters[0] == Cluster(1055, 4975, 400, measured(metrics, state)[0, 0])
        assert [cluster.area_m2 for cluster in clusters] == [400, 200, 100]
        assert len(metrics.clusters(state, 0, limit=9)) == 4

    def test_a_zone_names_its_own_part_of_a_cluster_that_counts(self):
        metrics, state = self.build(200)

        assert metrics.clusters(state, 1) == [
            Cluster(1075, 4965, 400, measured(metrics, state)[0, 1])
        ]
        assert metrics.clusters(state, 2) == []


@pytest.mark.parametrize("length", [3, 10, 250])
@pytest.mark.parametrize("turns", range(4))
def test_a_small_zone_on_a_large_site_sees_all_of_a_long_cluster(length, turns):
    terrain = terrain_of(plane(40, 300, 300))
    wetness, marked = np.full((300, 300), 0.6), np.zeros((300, 300), bool)
    wetness[2, 20 : 20 + length] = wetness[200, 200] = 1
    marked[1:3, 19:21] = True
    cells = np.flatnonzero(terrain.from_grid(np.rot90(marked, turns)))
    model = SlopeModel(terrain, Soil())
    metrics = SlopeMetrics(model, [zone(cells)])
    state = state_at(model, terrain.from_grid(np.rot90(wetness, turns)))

    (cluster,) = metrics.clusters(state, 0)

    assert (cluster.area_m2, cluster.fs_min) == (100 * length, measured(metrics, state)[0, 0])
    assert metrics.clusters(model.initial_state(), 0) == []


@pytest.mark.parametrize("cells", [[3, 2], [2, 2], [-1], [10**6]])
def test_cells_that_would_mislead_the_kernels_are_refused(cells):
    with pytest.raises(ValueError, match="must rise"):
        SlopeMetrics(site(0)[0], [zone(cells)])


def test_arrays_of_the_wrong_size_are_refused():
    model, zones = site(0)
    metrics, other = SlopeMetrics(model, zones), SlopeModel(terrain_of(plane(30)), Soil())
    with pytest.raises(ValueError, match="shape"):
        metrics.measure(model.initial_state(), np.empty((6, 1)))
    with pytest.raises(ValueError, match="shape"):
        measured(metrics, other.initial_state())
    with pytest.raises(ValueError, match="shape"):
        measured(metrics, model.initial_state(), extremes=SlopeMetrics(other, []).new_extremes())
