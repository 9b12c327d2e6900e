"""Sites that need more memory than there is."""

import json
import math
import sqlite3
from functools import partial

import pytest
from shapely import box, to_geojson

from tests.sites import HALVES, gauge, level, make_site, write_rain, write_site

MIB, GIB = 1 << 20, 1 << 30
MONTH = level("stop", "{ rain_31d_mm = 900 }")
LINE = """
[[intensity_duration_lines]]
id = "caine"
intensity_1h_mm_h = 14.82
exponent = -0.39
longest = "20d"
"""


@pytest.fixture
def allow(monkeypatch):
    def allow(size_bytes):
        from warnsys import memory_limit

        limit = memory_limit.Limit(size_bytes, "this machine has")
        monkeypatch.setattr(memory_limit, "find_limit", lambda: limit)

    return allow


def site_of_zones(folder, count, *tables, step="1s"):
    file = write_site(folder, gauge(), HALVES, *tables, top=f'step = "{step}"')
    square = json.loads(to_geojson(box(20000, -190000, 20060, -189940)))
    features = [
        {"type": "Feature", "properties": {"id": f"z{n}"}, "geometry": square} for n in range(count)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "halves.geojson").write_text(json.dumps(collection))
    return file


def test_check_refuses_a_month_of_seconds_in_700_zones_on_any_machine(cli, tmp_path):
    refusal = cli("check", site_of_zones(tmp_path, 700, MONTH))
    assert refusal.status == 2
    for words in ('step = "1s"', "rain_31d_mm", "700 zones", "GiB", "Lengthen `step`"):
        assert words in refusal.err


@pytest.mark.parametrize("command", ["check", "run", "replay", "test-alert"])
def test_every_command_refuses_it_before_it_makes_anything(cli, tmp_path, allow, command):
    allow(16 * GIB)
    rain = write_rain(tmp_path / "rain.csv", a=[1, 2])
    more = ["--rain", rain, "--out", tmp_path / "out"] if command == "replay" else []
    refusal = cli(command, site_of_zones(tmp_path, 700, MONTH), *more)
    assert refusal.status == 2 and "this machine has 16.0 GiB" in refusal.err
    assert not (tmp_path / "state").exists() and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ([LINE], '`longest` of the line "caine"'),
        (['[alerts]\nmetrics = ["rain_20d_mm"]'], "rain_20d_mm"),
        ([gauge(f"g{n}") for n in range(3000)], "3,001 gauges"),
    ],
)
def test_the_key_that_costs_most_is_named(cli, tmp_path, allow, tables, key):
    allow(300 * MIB)
    refusal = cli("check", site_of_zones(tmp_path, 4, *tables))
    assert refusal.status == 2 and key in refusal.err


def test_a_dem_that_cannot_fit_is_refused_before_it_is_routed(cli, tmp_path, allow, monkeypatch):
    allow(1000)
    monkeypatch.delattr("warnsys.terrain.cache.build_terrain")
    refusal = cli("check", write_site(tmp_path))
    assert refusal.status == 2 and "dem.asc" in refusal.err and "`cell_m`" in refusal.err


def test_a_state_too_large_for_the_store_can_still_be_replayed(cli, tmp_path, allow, monkeypatch):
    allow(math.inf)
    assert "checkpoint" in cli("check", site_of_zones(tmp_path, 60, MONTH)).err

    class Small(sqlite3.Connection):
        """It spares the replay a state of gigabytes."""

        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MIB)

    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Small))
    site, rain = site_of_zones(tmp_path, 2), write_rain(tmp_path / "r.csv", 5, a=[0, 0.1])
    assert "checkpoint" in cli("check", site).err
    assert cli("replay", site, "--rain", rain, "--out", tmp_path / "out").status == 0


def test_check_tells_the_memory_and_only_warns_of_a_site_that_may_fit(cli, tmp_path, allow):
    site = site_of_zones(tmp_path, 4, MONTH)
    allow(64 * GIB)
    roomy = json.loads(cli("check", site, "--json").out)
    assert 300 * MIB < roomy["memory_bytes"]["replay"] < roomy["memory_bytes"]["daemon"] < 4 * GIB
    assert roomy["memory_bytes"]["available"] == 64 * GIB
    assert not any("memory" in warning for warning in roomy["warnings"])

    allow(GIB)
    tight = cli("check", site)
    assert tight.status == 0 and "\nMemory   " in tight.out and "rain_31d_mm" in tight.err


@pytest.mark.parametrize("tables", [[MONTH], [LINE], [gauge(f"g{n}") for n in range(500)]])
def test_the_state_is_counted_as_the_engine_makes_it(tmp_path, tables):
    from warnsys.engine.core import Engine
    from warnsys.site.memory import rain_state_bytes

    site = make_site(tmp_path, HALVES, *tables, top='step = "2s"')
    arrays = Engine(site).initial_state(0.0).to_arrays().values()
    assert 0.95 < rain_state_bytes(site) / sum(array.nbytes for array in arrays) <= 1


MACHINE = {"proc/meminfo": "MemTotal: 8388608 kB\nSwapTotal: 1048576 kB\n"}
V2 = {"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "max\n"}
V1 = {"proc/self/cgroup": "5:cpu:/\n4:memory:/docker/abc\n0::/\n"}


@pytest.mark.parametrize(
    ("files", "gib"),
    [
        ({}, math.inf),
        (MACHINE | V2, 9),
        (MACHINE | V2 | {"sys/fs/cgroup/a/memory.max": 2 * GIB}, 3),
        (MACHINE | V2 | {"sys/fs/cgroup/memory.max": GIB, "sys/fs/cgroup/memory.swap.max": 0}, 1),
        (MACHINE | V1 | {"sys/fs/cgroup/memory/memory.limit_in_bytes": 2**63 - 4096}, 9),
        (MACHINE | V1 | {"sys/fs/cgroup/memory/memory.limit_in_bytes": 4 * GIB}, 5),
        (MACHINE | V1 | {"sys/fs/cgroup/memory/memory.memsw.limit_in_bytes": 4 * GIB}, 4),
        (MACHINE | {"proc/self/limits": f"Max address space   {GIB}   unlimited   bytes"}, 1),
    ],
)
def test_the_limit_is_the_least_that_anything_allows(tmp_path, files, gib):
    from warnsys.memory_limit import find_limit

    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    assert find_limit(tmp_path).size_bytes == gib * GIB
