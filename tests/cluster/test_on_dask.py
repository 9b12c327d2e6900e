"""Real schedulers and workers, on loopback."""

import os
import signal
import socket
import subprocess
import sys
from functools import partial

import pytest

from tests import sites
from tests.calibrate import sites as known
from tests.cluster import regions
from warnsys.cluster import connection
from warnsys.cluster.rainfall import RainFiles
from warnsys.cluster.region import open_region
from warnsys.cluster.run import region_to_folder
from warnsys.cluster.tiles import run_tile
from warnsys.errors import InputError
from warnsys.parallel import Jobs


def test_a_worker_is_killed_midway_through_a_region(tmp_path, scheduler):
    site = regions.rough_region(tmp_path, 9, tables=regions.far_apart_gauges())
    rain = regions.write_rain(tmp_path / "rain.csv", a=[30] * 9, b=[5] * 9, c=[20, None, 0] * 3)
    victim = tmp_path / "victim"

    def dying_once(job, item):
        """The worker has written this tile's pieces, and dies before it can report."""
        result = job(item)
        if item[0].top > 0:
            try:
                victim.mkdir()
            except FileExistsError:
                return result
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    def with_a_death(function, items):
        computes = function.args[1].func is run_tile
        return on_cluster(partial(dying_once, function) if computes else function, items)

    with connection.connect(scheduler) as on_cluster:
        region = open_region(site, threads=1)
        region_to_folder(region, RainFiles(rain), tmp_path / "r", 36, Jobs(with_a_death))
    assert victim.exists()
    regions.assert_same_results(tmp_path / "r", regions.replay(site, rain, tmp_path / "one"))


def test_scenarios_on_a_cluster_give_the_same_table(cli, tmp_path, scheduler):
    site = sites.write_site(tmp_path, sites.HALVES)
    asked = ["scenarios", site, "--total", "40,120", "--duration", "2h", "--critical"]
    assert cli(*asked, "--out", tmp_path / "here").status == 0
    assert cli(*asked, "--out", tmp_path / "there", "--scheduler", scheduler).status == 0
    written = sorted((tmp_path / "here").iterdir())
    assert {".csv", ".tif"} <= {file.suffix for file in written}
    for file in written:
        assert file.read_bytes() == (tmp_path / "there" / file.name).read_bytes(), file.name


def test_a_calibration_on_a_cluster_gives_the_same_site(cli, tmp_path, scheduler):
    site = known.plane(tmp_path, 38, "---[soil]\ncohesion_kpa = 2.0")
    rain = known.storm(tmp_path / "rain.csv", shape="middle")
    asked = ["--rain", rain, "--quiet", "2000-01-01/2000-01-01", "--survived"]
    here = known.calibrated(cli, site, tmp_path / "here", *asked)
    there = known.calibrated(cli, site, tmp_path / "there", *asked, "--scheduler", scheduler)
    assert here["survived"]["strengthened_cells"] > 0
    assert there == here


def test_results_keep_their_order_and_a_refusal_arrives_as_it_was_raised(scheduler):
    def job(item):
        if item == ("bad",):
            raise InputError("a.tif", "it is bad", "Mend it")
        return item, os.getpid()

    items = [(len, "abc"), [1, 2], *range(20)]
    with connection.connect(scheduler) as on_cluster:
        results, processes = zip(*on_cluster(job, items), strict=True)
        assert list(on_cluster(job, [])) == []
        with pytest.raises(InputError, match=r"^a\.tif: it is bad\. Mend it\.$"):
            list(on_cluster(job, [1, ("bad",), 2]))
    assert list(results) == items
    assert os.getpid() not in processes


def test_a_local_cluster_listens_on_loopback_only(scheduler):
    import psutil

    port, here = int(scheduler.rpartition(":")[2]), psutil.Process()
    with connection.connect(scheduler) as on_cluster:
        workers = map(psutil.Process, set(on_cluster(lambda _: os.getpid(), range(4))))
    listening = [
        c.laddr for p in (here, *workers) for c in p.net_connections() if c.status == "LISTEN"
    ]
    assert port in {address.port for address in listening}
    assert {address.ip for address in listening} == {"127.0.0.1"}


def test_a_worker_of_another_version_is_refused(scheduler, monkeypatch):
    monkeypatch.setattr(connection, "version", lambda _: "0.0.1")
    with connection.connect(scheduler) as on_cluster, pytest.raises(InputError, match="same vers"):
        list(on_cluster(abs, [1]))


@pytest.fixture
def idle_cluster():
    distributed = pytest.importorskip("distributed")
    http = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=http
    ) as cluster:
        yield cluster


def test_a_scheduler_without_workers_is_given_up(idle_cluster, monkeypatch):
    monkeypatch.setattr(connection, "WAIT_FOR_WORKERS_S", 0.1)
    with (
        connection.connect(idle_cluster.scheduler_address) as on_cluster,
        pytest.raises(InputError, match="dask worker"),
    ):
        list(on_cluster(abs, [1]))


def test_a_scheduler_that_goes_away_is_told(idle_cluster, monkeypatch):
    monkeypatch.setattr(connection, "WAIT_FOR_WORKERS_S", 1)
    with (
        pytest.raises(InputError, match="the scheduler was lost"),
        connection.connect(idle_cluster.scheduler_address) as on_cluster,
    ):
        results = on_cluster(abs, [1])
        idle_cluster.close()
        list(results)


@pytest.fixture
def region_on(cli, tmp_path):
    site, rain = regions.rough_region(tmp_path, 0), regions.even_storm(tmp_path)
    return partial(cli, "region", site, "--rain", rain, "--out", tmp_path / "r", "--scheduler")


def test_an_address_at_which_nothing_answers(region_on, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(connection, "CONNECT_S", 0.2)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        ran = region_on(f"127.0.0.1:{own.getsockname()[1]}")
    assert ran.status == 2
    assert "--scheduler: no Dask scheduler answers at 127.0.0.1:" in ran.err


@pytest.mark.parametrize("text", ["", "Local", "8786", "http://127.0.0.1:1", "127.0.0.1:99999"])
def test_what_is_no_address(region_on, text):
    ran = region_on(text)
    assert (ran.status, "is no address" in ran.err) == (2, True)


def test_without_dask_the_extra_is_named(region_on, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = region_on("local")
    assert (ran.status, 'pip install "warnsys[cluster]"' in ran.err) == (2, True)


def test_dask_is_imported_only_for_a_scheduler():
    code = (
        "import sys, warnsys.cli.options as options\n"
        "with options.job_map(None) as on: list(on(abs, [1]))\n"
        "sys.exit(any(name in sys.modules for name in ('dask', 'distributed', 'numpy')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
