"""The daemon catches up in batches, and stores and tells what single steps would."""

from contextlib import closing

from tests.service.bench import Bench
from tests.sites import START_S, STEP_S, gauge, level, make_site, storm
from warnsys.engine import batches

RAIN_MM = [*storm(1, 20, 100), *storm(2, 20, 60)]
RULES = level("watch", "{ rain_1h_mm = 20 }"), level("stop", "{ unstable_area_m2 = 400 }")


def caught_up(folder):
    """The history, the checkpoints' times and the levels told, and the batches that it took."""
    with closing(Bench(make_site(folder, gauge(), *RULES))) as bench:
        seen = []
        bench.runtime.stepper.watchers.append(lambda result, _: seen.append(result.time_s))
        for step, mm in enumerate(RAIN_MM, 1):
            bench.clock.time_s = START_S + step * STEP_S
            bench.send(step, mm)
        bench.tick()
        rows = bench.database.rows
        stored = rows("SELECT * FROM history"), rows("SELECT time_s FROM checkpoints")
        return (stored, bench.told()), len(seen)


def test_a_backlog_in_batches_leaves_what_single_steps_do(tmp_path, monkeypatch):
    found, n_batches = caught_up(tmp_path / "batches")
    monkeypatch.setattr(batches, "MOST_STEPS", 1)
    expected, n_steps = caught_up(tmp_path / "singly")
    assert found == expected
    assert [name for name, _ in found[1]] == ["watch", "stop", "normal"]
    assert n_batches < n_steps / 4
