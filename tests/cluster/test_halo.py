"""A proven tile has the same water and ledger, whatever lies beyond its window."""

import numpy as np
import pytest

from tests.model.ground import rough, run, terrain_of
from warnsys.cluster.halo import sides_in_doubt
from warnsys.cluster.region import SIDES, Window
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.terrain.grid import Grid

SOIL = Soil(conductivity_m_s=1e-5, depth_m=0.3, initial_saturation=0.9)


def doubts(heights_m, window, tile, stream_area_m2):
    seen_m = heights_m[window.part]
    terrain = terrain_of(seen_m, stream_area_m2=stream_area_m2)
    cut = window.cut_sides(Grid(*heights_m.shape, 0, 0, 10, 10))
    doubted = sides_in_doubt(
        seen_m, terrain, cut, tile.holds(terrain.pixels, window), stream_area_m2
    )
    return [side for side, doubt in zip(SIDES, doubted, strict=True) if doubt]


def outcome(heights_m, window, tile, stream_area_m2):
    """Light rain, so that any water from elsewhere shows in the soil."""
    terrain = terrain_of(heights_m[window.part], stream_area_m2=stream_area_m2)
    model = SlopeModel(terrain, SOIL, counted=tile.holds(terrain.pixels, window))
    state = run(model, [0.2] * 12)
    saturation = terrain.to_grid(state.saturation)[tile.within(window)]
    return [*saturation.ravel(), *model.water_m3(state).values()]


def assert_independent(heights_m, window, tile, stream_area_m2):
    whole = Window(0, heights_m.shape[0], 0, heights_m.shape[1])
    alone, within = (outcome(heights_m, w, tile, stream_area_m2) for w in (window, whole))
    np.testing.assert_allclose(alone, within, rtol=3e-7, atol=1e-9)


def ground(kind, seed):
    """Noise has the most loops, and whole metres the most ties."""
    random = np.random.default_rng(seed)
    if kind == "hills":
        return rough(seed, 44, 44)
    heights_m = random.normal(0, 2, (44, 44)) + np.arange(44) * random.uniform(0, 0.6)
    heights_m[random.random((44, 44)) < 0.02] = np.nan
    return heights_m.round() if kind == "terraces" else heights_m


@pytest.mark.parametrize("kind", ["hills", "noise", "terraces"])
@pytest.mark.parametrize("stream_area_m2", [600, 2500, 1e9])
def test_the_tightest_proven_window_is_enough(kind, stream_area_m2):
    grid, cut_windows = Grid(44, 44, 0, 0, 10, 10), 0
    for seed in range(12):
        heights_m, margins = ground(kind, seed), dict.fromkeys(SIDES, 3)
        tile = Window(20, 24, 20, 24)
        if np.isnan(heights_m[tile.part]).all():
            continue
        while sides := doubts(
            heights_m, window := tile.grown([*margins.values()], grid), tile, stream_area_m2
        ):
            margins |= {side: margins[side] + 1 for side in sides}
        assert_independent(heights_m, window, tile, stream_area_m2)
        cut_windows += window.size < 44 * 44 / 2
    assert cut_windows >= 6


def valley(columns, mouth):
    """A gully along level ground, so that only it carries water east, to a plane at `mouth`."""
    row, column = np.indices((20, columns))
    fall_m = 2.0 * np.maximum(column - mouth + 8, 0)
    return 500 - fall_m + 3 * np.abs(row - 9.5) * np.clip((mouth - column) / 3, 0, 1)


def test_a_gully_brings_water_from_beyond_any_margin():
    heights_m, tile = valley(300, 280), Window(6, 14, 280, 290)
    assert doubts(heights_m, Window(0, 20, 10, 300), tile, 1e9) == ["west"]
    assert doubts(heights_m, Window(0, 20, 0, 295), tile, 1e9) == []
    assert_independent(heights_m, Window(0, 20, 0, 295), tile, 1e9)


def test_a_stream_is_proven_once_enough_of_its_catchment_is_in_sight():
    heights_m, tile = valley(300, 280), Window(6, 14, 280, 290)
    assert doubts(heights_m, Window(0, 20, 260, 295), tile, 100_000) == ["west"]
    assert doubts(heights_m, Window(0, 20, 210, 295), tile, 100_000) == []
    assert_independent(heights_m, Window(0, 20, 210, 295), tile, 100_000)


def test_the_ledger_needs_to_know_what_becomes_of_a_gully_below_the_tile():
    heights_m, tile = valley(300, 280), Window(6, 14, 0, 10)
    assert doubts(heights_m, Window(0, 20, 0, 30), tile, 100_000) == ["east"]
    assert doubts(heights_m, Window(0, 20, 0, 80), tile, 100_000) == []
    assert_independent(heights_m, Window(0, 20, 0, 80), tile, 100_000)
