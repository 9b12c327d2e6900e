"""The gully rules, on DEMs small enough to follow by eye. Cells are 10 m square."""

import numpy as np
import pytest

from tests.model.ground import plane, run, terrain_of
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.terrain.network import gully_features

# A valley between columns 1 and 2 that falls to the south.
VALLEY = [
    [19, 15, 15, 19],
    [17, 13, 13, 17],
    [15, 11, 11, 15],
]
# The same, until it opens onto a fan in the row before the last.
VALLEY_AND_FAN = [
    [29, 25, 25, 29],
    [23, 19, 19, 23],
    [17, 13, 13, 17],
    [8, 8, 8, 8],
    [-1, 4, 4, -1],
]
BOWL = [
    [9, 6, 6, 9],
    [6, 1, 1, 6],
    [6, 1, 1, 6],
    [9, 6, 6, 9],
]
# A gully between (2, 1) and (3, 1) ends at (2, 0) and (3, 0). The high (3, 0) drains back into it.
LOOP = [
    [2, 6, 7, 3],
    [4, 9, 8, 9],
    [3, 6, 9, 6],
    [8, 6, 7, 3],
]
# A gully along the top of row 2 has only (1, 0) for an outlet, and that drains back into it.
CLOSED_LOOP = [
    [3, 9, 9, 9],
    [2, 0, 4, 5],
    [2, 0, 3, 0],
    [1, 1, 6, 9],
]


def described(terrain):
    return [feature["properties"] for feature in gully_features(terrain)]


def outlets(terrain, gully=0):
    """The share of the gully's water that each (row, column) takes."""
    shares = terrain.downstream().toarray()[terrain.n_cells + gully]
    return {
        divmod(int(terrain.pixels[cell]), terrain.grid.columns): shares[cell]
        for cell in np.flatnonzero(shares)
    }


def shed_m3(terrain):
    """Where 10 mm of rain on sealed ground leaves the model."""
    model = SlopeModel(terrain, Soil(conductivity_m_s=1e-12))
    water_m3 = model.water_m3(run(model, [10]))
    return {way: round(water_m3[way], 3) for way in ("edge", "stream", "hollow") if water_m3[way]}


def test_a_plane_and_a_ridge_have_no_gully():
    for heights_m in (plane(20), -np.array(VALLEY)):
        assert described(terrain_of(heights_m)) == []


def test_edges_that_share_a_corner_are_one_gully_which_leaves_at_the_rim():
    terrain = terrain_of(VALLEY)

    (feature,) = gully_features(terrain)

    assert feature["geometry"]["coordinates"] == [
        [[1020, y_m], [1020, y_m - 10]] for y_m in (5000, 4990, 4980)
    ]
    assert feature["properties"]["kind"] == "edge"
    assert [feature["properties"][f"lowest_{key}_m"] for key in ("x", "y", "height")] == [
        *(1020, 4970, 10)
    ]
    assert shed_m3(terrain) == {"edge": 12}


def test_nodata_is_rim_too():
    heights_m = np.array(VALLEY_AND_FAN, float)
    heights_m[3:, 1:3] = np.nan

    assert [gully["kind"] for gully in described(terrain_of(heights_m))] == ["edge"]


def test_a_gully_empties_equally_into_the_cells_beyond_its_lowest_corner():
    terrain = terrain_of(VALLEY_AND_FAN)

    assert [gully["kind"] for gully in described(terrain)] == ["gully"]
    assert outlets(terrain) == {(3, 1): 0.5, (3, 2): 0.5}


def test_a_gullys_water_enters_the_soil_however_tight_it_is():
    terrain = terrain_of(VALLEY_AND_FAN)
    model = SlopeModel(terrain, Soil(conductivity_m_s=1e-12))

    wetted = terrain.to_grid(run(model, [10]).saturation) > 0.601

    assert np.argwhere(wetted).tolist() == [[3, 1], [3, 2]]


def test_an_outlet_that_drains_back_is_dropped_and_the_other_takes_all():
    assert outlets(terrain_of(LOOP)) == {(2, 0): 1}


def test_a_gully_that_loses_its_last_outlet_is_a_hollow():
    terrain = terrain_of(CLOSED_LOOP)

    assert [gully["kind"] for gully in described(terrain)] == ["hollow"]
    assert outlets(terrain) == {}


def test_a_bowl_is_a_hollow():
    terrain = terrain_of(BOWL)

    assert [(g["kind"], g["contributing_area_m2"]) for g in described(terrain)] == [
        ("hollow", 1600)
    ]
    assert shed_m3(terrain) == {"hollow": 16}


def test_a_level_gully_gathers_at_its_first_corner_in_row_order():
    (gully,) = described(terrain_of([[5, 1, 1, 5]] * 3))

    assert (gully["lowest_x_m"], gully["lowest_y_m"]) == (1020, 5000)


@pytest.mark.parametrize("heights_m", [VALLEY, VALLEY_AND_FAN, BOWL])
def test_a_stream_overrides_every_other_kind_once_its_area_is_exceeded(heights_m):
    (gully,) = described(terrain_of(heights_m))
    area_m2 = gully["contributing_area_m2"]

    stream = terrain_of(heights_m, stream_area_m2=area_m2 - 1)

    assert described(terrain_of(heights_m, stream_area_m2=area_m2 + 1)) == [gully]
    assert described(stream) == [gully | {"kind": "stream"}]
    assert outlets(stream) == {}
    assert shed_m3(stream)["stream"] == pytest.approx(area_m2 / 100, abs=0.002)


def test_a_catchment_of_exactly_the_limit_is_no_stream():
    assert described(terrain_of(BOWL, stream_area_m2=1600))[0]["kind"] == "hollow"
