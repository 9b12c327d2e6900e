import numpy as np
import pytest
from scipy.ndimage import correlate

from tests.model.ground import hills, terrain_of
from warnsys.terrain.gradients import build_surface


def oblique_plane(rows, columns):
    """Falls 3 m a pixel to the east and 2 m to the south."""
    row, column = np.indices((rows, columns))
    return 3000.0 - 3 * column - 2 * row


def test_the_slope_is_horns_up_to_the_rim():
    heights_m = hills(0, 15, 18)
    padded = np.pad(heights_m, 1, "reflect", reflect_type="odd")
    weights = np.array([[1, 0, -1], [2, 0, -2], [1, 0, -1]]) / 8
    horn = np.hypot(correlate(padded, weights) / 5, correlate(padded, weights.T) / 12)[1:-1, 1:-1]

    terrain = terrain_of(heights_m, (5.0, 12.0))

    np.testing.assert_allclose(np.tan(np.radians(terrain.to_grid(terrain.slope_deg))), horn, 1e-5)


@pytest.mark.parametrize("nodata", [np.nan, np.inf])
def test_a_plane_stays_a_plane_beside_nodata(nodata):
    heights_m = oblique_plane(14, 14)
    heights_m[3, 3] = heights_m[7:10, 6:11] = heights_m[:2, 9:] = heights_m[13, 0] = nodata
    heights_m[4, 4] = nodata

    surface = build_surface(heights_m)

    assert surface.fall_x_m[surface.valid] == pytest.approx(3)
    assert surface.fall_y_m[surface.valid] == pytest.approx(2)


def test_oblong_cells_share_their_water_by_gradient_times_face():
    terrain = terrain_of(oblique_plane(3, 3), (4.0, 10.0))
    cell = terrain.to_grid(np.arange(9)).astype(int)
    east_m, south_m = 3 / 5 * 10, 2 / np.hypot(2, 10) * 4

    shares = terrain.downstream().toarray()[cell[1, 1]]

    assert terrain.outflow_width_m == pytest.approx(east_m + south_m)
    assert shares[cell[1, 2]] == pytest.approx(east_m / (east_m + south_m))
    assert shares[cell[2, 1]] == pytest.approx(south_m / (east_m + south_m))


@pytest.mark.parametrize(("fall_m", "kept_m"), [(0.9e-6, 0), (1.1e-6, 1.1e-6)])
def test_a_fall_under_a_micrometre_is_none_even_on_a_mountain(fall_m, kept_m):
    surface = build_surface(np.tile(3776 - fall_m * np.arange(4), (3, 1)))

    assert surface.fall_x_m == pytest.approx(kept_m, abs=1e-10)


def test_a_lone_pixel_is_flat_and_a_single_row_slopes_along_itself():
    assert terrain_of([[5.0]]).slope_deg.tolist() == [0]
    assert terrain_of([[20.0, 10.0, 0.0]]).slope_deg == pytest.approx(45)
