import io
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio

from tests.sites import HALVES, START_S, STEP_S, gauge, level
from tests.web.room import at
from warnsys.times import DAY_S, HOUR_S, parse_time_s
from warnsys.web.timeline.forecast import AHEAD_BYTES
from warnsys.web.timeline.frames import PAST_BYTES, Past, frame_spacing_s


def grid(room, layer="fs", **params):
    answer = room.http.get(f"api/v1/grids/{layer}.tif", params=params)
    with rasterio.open(io.BytesIO(answer.content)) as dataset:
        return dataset.read(1)


def fs_now(room):
    ground = room.runtime.site.ground
    return ground.terrain.to_grid(
        ground.model.evaluate(room.runtime.stepper.snapshot.state.water).fs
    )


def test_the_past_is_what_the_present_was(room):
    room.play([12] * 14)
    then = fs_now(room)
    np.testing.assert_array_equal(grid(room), then)
    room.play([0] * 12, first=15)
    assert np.nanmedian(fs_now(room) - then) > 0.05
    np.testing.assert_allclose(grid(room, time=at(14.5)), then, rtol=1e-3)
    past = room.get("zones", time=at(14))["zones"]
    assert (past[0]["level"], past[0]["rain_1h_mm"]) == ("stop", pytest.approx(72))


def test_a_late_reading_renews_the_frames_that_it_changes(room):
    room.play([1, 1])
    room.play([1, 1], first=4)
    before, dry = room.get("timeline")["frames"], grid(room, "saturation", time=at(4))
    room.send(3, 30)
    room.tick()
    revisions = [
        {f["time"]: f["revision"] for f in one} for one in (before, room.get("timeline")["frames"])
    ]
    assert revisions[0][at(4)] != revisions[1][at(4)]
    assert np.nanmean(grid(room, "saturation", time=at(4)) - dry) > 0.02


def test_the_forecast_comes_true_if_the_rain_goes_on(open_room):
    levels = level("watch", '{ rain_24h_mm = 150, within = "1h" }')
    room = open_room(gauge(), HALVES, levels + level("stop", "{ rain_24h_mm = 200 }"))
    room.play([8] * 6)
    assert room.timeline()["forecast"] == "persistence"
    foreseen, fs = room.get("zones/half-west"), grid(room, time=at(30))
    # 150 mm are reached at step 19, and that is known an hour before.
    assert room.get("state")["zones"][0]["next_level_in_s"] == 7 * STEP_S
    room.look_out()
    assert room.get("state")["zones"][0]["next_level_in_s"] == 7 * STEP_S
    assert room.get("zones", time=at(25))["zones"][0]["level"] == "stop"

    room.play([8] * 24, first=7)
    happened = room.get("zones/half-west")
    steps = slice(happened["times"].index(at(1)), happened["times"].index(at(30)) + 1)
    assert foreseen["times"][steps] == happened["times"][steps]
    assert foreseen["level"][steps] == happened["level"][steps]
    for name in ("fs_min", "rain_1h_mm", "saturation"):
        assert foreseen["values"][name][steps] == pytest.approx(
            happened["values"][name][steps], 1e-4
        )
    np.testing.assert_allclose(fs, fs_now(room), rtol=1e-3)
    assert [(one["level"], one["threshold"]) for one in happened["thresholds"]] == [
        ("watch", 150),
        ("stop", 200),
    ]


def test_a_time_without_data_is_unknown_and_has_no_forecast(room):
    room.play([1, 1])
    room.timeline()
    room.tick(12)
    timeline, series = room.get("timeline"), room.get("zones/half-west")
    assert (timeline["forecast"], timeline["frames"][-1]["time"]) == (None, at(12))
    assert (series["level"][-1], series["data"][-1]) == ("unknown", "none")
    assert room.get("cell", x=20035, y=-189925)["values"]["rain_1h_mm"][-1] is None


def test_a_cell_agrees_with_the_grids(room):
    room.play([12] * 14)
    room.timeline()
    ground = room.runtime.site.ground
    row, column = np.unravel_index(np.nanargmin(fs_now(room)), ground.grid.shape)
    x, y = ground.grid.x_m[column], ground.grid.y_m[row]
    cell = room.get("cell", x=x + 4, y=y - 4)
    assert (cell["x"], cell["y"]) == (x, y)
    assert cell["height_m"] == pytest.approx(ground.heights_m[row, column])
    for step in (8, 14, 20):
        index = cell["times"].index(at(step))
        assert cell["values"]["rain_1h_mm"][index] == pytest.approx(72)
        for layer in ("fs", "groundwater_ratio", "saturation"):
            mapped = grid(room, layer, time=at(step))[row, column]
            assert cell["values"][layer][index] == pytest.approx(mapped, rel=1e-5)


def test_after_a_restart_the_checkpoints_refill_the_past(room):
    room.play([12] * 16)
    then = fs_now(room)
    room.play([0] * 8, first=17)
    room.restart()
    assert any(at(16) in [f["time"] for f in room.get("timeline")["frames"]] for _ in range(5000))
    np.testing.assert_allclose(grid(room, time=at(16)), then, rtol=1e-3)


@pytest.mark.parametrize("cells", [40_000, 1_000_000, 25_000_000])
def test_frames_fit_their_budget_on_any_site(cells):
    ground = SimpleNamespace(terrain=SimpleNamespace(n_cells=cells))
    engine = SimpleNamespace(site=SimpleNamespace(ground=ground, patches=range(40_000)))
    past = Past(engine, None)
    assert past.span_s >= DAY_S and past.spacing_s <= 4 * HOUR_S
    assert (past.span_s // past.spacing_s + 1) * 2 * cells <= PAST_BYTES
    assert 6 * HOUR_S // frame_spacing_s(engine, 6 * HOUR_S, AHEAD_BYTES) * 2 * cells <= AHEAD_BYTES


def test_old_frames_are_dropped(room):
    site = room.runtime.site
    frame_bytes = 2 * site.ground.terrain.n_cells + 4 * len(site.patches)
    past = Past(room.runtime.engine, room.clock, budget_bytes=9 * frame_bytes)
    room.runtime.stepper.watchers.append(past.watch)
    for step in range(6, 403, 18):
        room.play([0], first=step)
    hours = [(frame.time_s - START_S) / HOUR_S for frame in past.before(np.inf)]
    assert hours == list(range(45, 67, 3))


def test_a_frame_that_cannot_be_kept_does_not_fail_the_step(room, monkeypatch):
    def no_memory(_):
        raise MemoryError

    monkeypatch.setattr("warnsys.web.timeline.frames.packed", no_memory)
    assert room.play([50])["level"] == "stop" and not room.runtime.health.failures


def test_a_site_with_steps_of_seconds_and_no_zones(open_room):
    room = open_room(gauge(), top='step = "30s"')
    room.play([5])
    room.send(1.05, 0.25)
    room.tick(1.05)
    times_s = np.array([parse_time_s(frame["time"]) for frame in room.timeline()["frames"]])
    assert 36 < times_s.size < 42 and np.diff(times_s).max() == 600
    series = room.get("zones/all")
    assert series["values"]["saturation"][-1] > series["values"]["saturation"][-2] > 0.6
    assert room.get("zones", time=at(1.05))["time"] == at(1)
    assert room.get("cell", x=20035, y=-189925)["zones"] == ["all"]
