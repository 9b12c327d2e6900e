"""The hazard index in the daemon: the same as in a replay, and not forgotten at an edit."""

from contextlib import closing

import numpy as np
import pytest

from grids.synthetic import synthetic_rain
from tests.service.bench import Bench
from tests.sites import HALVES, START_S, gauge, make_site, measured, storm
from tests.timed import BY_RARITY, RECORD_START_S, make_timed_site
from warnsys.engine.core import Engine
from warnsys.replay.run import Run
from warnsys.service.stepping.recovery import fingerprints
from warnsys.verification.observed.events import Event

HOURLY = 'step = "1h"'


def live(bench):
    snapshot = bench.runtime.stepper.snapshot
    row = bench.runtime.stepper.engine.row["hazard_index"]
    return snapshot.result.metrics[row], snapshot.state.indices.members_mm


def test_live_equals_replay_to_the_bit_across_a_restart_and_a_late_reading(tmp_path):
    site, rain_mm = make_timed_site(tmp_path, HALVES, gauge(), BY_RARITY), storm(3, 30, 10)
    run = Run(Engine(site), START_S)
    for mm in rain_mm:
        result, _ = run.step(measured(mm))
    with closing(Bench(site)) as bench:
        bench.play(rain_mm[:8])
        bench.play(rain_mm[9:20], first=10)
        bench.restart()
        bench.play(rain_mm[20:35], first=21)
        bench.send(9, rain_mm[8])
        bench.play(rain_mm[35:], first=36)
        index, water_mm = live(bench)
        assert index.tobytes() == result.metrics[run.engine.row["hazard_index"]].tobytes()
        assert water_mm.tobytes() == run.state.indices.members_mm.tobytes()
        assert bench.zone["level"] == "danger" and bench.zone["return_period_years"] > 1
        assert bench.status["hazard_low_until"] is not None


@pytest.fixture
def after_a_wet_season(tmp_path):
    """Ten wet days, and 35 dry ones: more than a rebuild replays, or the log keeps."""
    service = '[service]\nkeep = "32d"\n'

    def site(*tables):
        return make_timed_site(tmp_path, service, *tables, BY_RARITY, top=HOURLY)

    with closing(Bench(site(gauge(interval="1d"), HALVES))) as bench:
        for day, mm in enumerate([0] + [90] * 10 + [0] * 35):
            bench.clock.time_s = START_S + 86400 * day
            bench.send(144 * day, mm)
            if day % 5 == 0:
                bench.tick()
        yield bench, site


def test_moving_a_gauge_or_a_zone_does_not_reset_it(after_a_wet_season):
    bench, site = after_a_wet_season
    index, water_mm = live(bench)
    bench.restart(site(gauge(x=20020, interval="1d"), HALVES))
    assert ("state_rebuilt", False) in bench.faults
    assert live(bench)[0].tobytes() == index.tobytes()
    assert bench.status["hazard_low_until"] is None
    bench.restart(site(gauge(interval="1d")))
    np.testing.assert_array_equal(live(bench)[1][0], water_mm[0])

    bench.database.rows("UPDATE hazard_water SET crc32 = 0")
    bench.restart(site(gauge(interval="1d"), HALVES))
    assert (live(bench)[0] < 0.8 * index).all()


def test_a_site_that_is_not_timed_has_no_new_part_or_metric_to_rebuild_for(tmp_path):
    engine = Engine(make_site(tmp_path, gauge()))
    assert "timing" not in fingerprints(engine) and "hazard_index" not in engine.metric_names


def test_the_sites_chance_rises_in_rain_and_is_not_given_without_data(tmp_path):
    days = np.argsort(-synthetic_rain(2, 1)[: 720 * 24].reshape(-1, 24).sum(axis=1))[:8]
    starts_s = (RECORD_START_S + 86400 * np.sort(days)).tolist()
    events = [Event("", start_s, start_s + 86400) for start_s in starts_s]
    with closing(Bench(make_timed_site(tmp_path, HALVES, gauge(), events=events))) as bench:
        assert bench.status["landslide_chance_24h"] is None
        bench.play([0.0])
        dry = bench.status["landslide_chance_24h"]
        bench.play([6.0] * 18, first=2)
        wet = max(zone["landslide_chance_24h"] for zone in bench.zones.values())
        assert 0 < 10 * dry < wet == bench.status["landslide_chance_24h"] < 1
        bench.tick(30)
        assert bench.status["landslide_chance_24h"] is None
