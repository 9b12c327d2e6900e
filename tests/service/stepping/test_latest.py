import numpy as np
import pytest

from tests import sites
from tests.scenarios.slopes import write_points
from tests.service.bench import Bench
from warnsys.cli.starts import read_starts
from warnsys.engine.core import Engine
from warnsys.errors import InputError
from warnsys.scenarios.starts import start_state
from warnsys.site.loading import daemon_site


@pytest.mark.parametrize("compute", ["all", "zones"])
def test_a_scenario_starts_from_the_state_of_a_daemon_that_is_running(tmp_path, compute):
    house = write_points(tmp_path, [("house", 20035, -189915)])
    tables = sites.gauge(), house, f'[service]\ncompute = "{compute}"\nspin_up = "0s"\n'
    site = sites.make_site(tmp_path, *tables, sites.level("stop", "{ rain_1h_mm = 20 }"))
    computed, engine = daemon_site(site), Engine(site)
    assert (computed.ground.terrain.n_cells < site.ground.terrain.n_cells) == (compute == "zones")
    bench, expected = Bench(computed), engine.initial_state(sites.START_S)
    try:
        assert bench.play([12.0] * 6)["level"] == "stop"
        (start,) = read_starts(["live"], site)
        edited = sites.make_site(tmp_path, *tables[::2])
        with pytest.raises(InputError, match="a site with other"):
            read_starts(["live"], edited)
    finally:
        bench.close()
    for _ in range(6):
        engine.step(expected, sites.measured(12.0))
    state = start_state(engine, start)
    np.testing.assert_allclose(engine.measure(state), engine.measure(expected), rtol=1e-6)
    assert state.water.groundwater_ratio.any() and not engine.rules.ranks(state.levels).any()
    assert any("starts wet" in warning for warning in start.warnings) == (compute == "zones")
