"""A ledger of some cells only, which the tiles of a region depend on."""

import numpy as np
import pytest

from tests.model.ground import rough, run, terrain_of
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel


@pytest.mark.parametrize("seed", range(3))
def test_the_ledgers_of_two_halves_add_up_to_that_of_the_whole(seed):
    terrain = terrain_of(rough(seed, 70, 80), stream_area_m2=5000)
    north = terrain.pixels < 35 * 80
    frozen = terrain.pixels % 80 < 20
    ledgers, saturations = [], []
    for counted in (None, north, ~north):
        model = SlopeModel(terrain, Soil(conductivity_m_s=2e-5), counted=counted)
        state = run(model, [0] * 3 + [15] * 20 + [0] * 3)
        run(model, [0] * 3, state=state, frozen=frozen)
        ledgers.append(model.water_m3(state))
        saturations.append(state.saturation)
    whole, one, other = ledgers
    assert one["rain"] == pytest.approx(whole["rain"] * north.mean())
    for term, volume_m3 in whole.items():
        assert volume_m3 != 0
        assert one[term] + other[term] == pytest.approx(volume_m3, rel=1e-6), term
    np.testing.assert_array_equal(saturations[0], saturations[1])
