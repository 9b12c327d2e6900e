"""`warnsys init` and `warnsys check`, and the site file's errors."""

import json
import subprocess
import sys

import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

from tests.sites import HALVES, VALLEY_DEM, gauge, level, write_rain, write_site


def test_init_writes_a_site_that_runs_as_it_is(cli, tmp_path):
    site = tmp_path / 'my "new" 谷' / "site.toml"
    assert cli("init", VALLEY_DEM, "--out", site.parent).status == 0
    assert cli("check", site).status == 0
    rain = write_rain(tmp_path / "rain.csv", mm=[1, 2])
    assert cli("replay", site, "--rain", rain, "--out", tmp_path / "out").status == 0

    site.write_text("edited")
    assert cli("init", VALLEY_DEM, "--out", site.parent).status == 2
    assert site.read_text() == "edited"


@pytest.mark.parametrize("more", [("--timezone", "Tokyo"), ("--crs", "nowhere"), ("missing.tif",)])
def test_init_leaves_no_site_after_bad_input(cli, tmp_path, more):
    assert cli("init", VALLEY_DEM, "--out", tmp_path / "new", *more).status == 2
    assert not (tmp_path / "new").exists()


def test_gauges_are_placed_on_a_dem_in_degrees_by_either_pair_of_keys(cli, tmp_path):
    from warnsys.site.loading import load_site

    layout = {"width": 20, "height": 20, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    transform = from_origin(135, 35, 1e-4, 1e-4)
    with rasterio.open(tmp_path / "dem.tif", "w", transform=transform, **layout) as dem:
        dem.write(np.add.outer(np.arange(20), np.arange(20))[None].astype("float32"))
    assert cli("init", tmp_path / "dem.tif", "--out", tmp_path).status == 0
    file = tmp_path / "site.toml"
    file.write_text(file.read_text() + gauge("xy", 135.001, y=34.999))

    site = load_site(file)

    centre_m = [site.ground.grid.x_m.mean(), site.ground.grid.y_m.mean()]
    np.testing.assert_allclose(site.gauges_xy_m, [centre_m] * 2, atol=10)


def test_check_describes_the_site_and_changes_nothing(cli, tmp_path):
    site = write_site(tmp_path, gauge(time=None), HALVES)
    files = set(tmp_path.rglob("*"))

    facts, told = json.loads(cli("check", site, "--json").out), cli("check", site)

    assert (facts["cells"], facts["gullies"], len(facts["zones"])) == (224, 10, 2)
    assert "half-west" in told.out
    assert "Duplicates cannot be told apart" in told.err
    assert set(tmp_path.rglob("*")) == files


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("cohesion_kp = 3", ["line 12", 'unknown key "cohesion_kp"', 'mean "cohesion_kpa"']),
        ("friction_deg = 135", ["line 12", "soil.friction_deg", "0 to 70"]),
        ("depth_m = 1,5", ["line 12", "decimal point"]),
        ('step = "5min"', ["Move it to the top"]),
        ('depth_m = "none.tif"', ["none.tif"]),
        (gauge(kind=None), ["gauges[1].kind", "required"]),
        (gauge(unit="mm/h"), ["is a rate"]),
        (gauge(interval=10), ["has no unit"]),
        (gauge() + gauge(), ['2 gauges are called "a"']),
        (gauge("a/b"), ["is no id"]),
        (gauge(x=132.4, y=340000), ['gauge "a"', "300 km"]),
        (level("stop", "{ fs_min = 1.0 }"), ['level "stop"', '"fs_min_below"']),
        (level("stop", "{ rain_1hr_mm = 40 }"), ['"rain_1h_mm"']),
        (level("stop", "{ unstable_fraction = 5 }"), ["not per cent"]),
        (level("stop", "{ rain_1h_mm = 40 }", zones="east"), ['no zone matches "east"']),
        (level("normal", "{ rain_1h_mm = 40 }"), ["reserved"]),
        ('[[brokers]]\nurl = "mqtt://me:s3cret@127.0.0.1"', ["holds a login"]),
        (
            '[[brokers]]\nurl = "mqtt://127.0.0.1"\nusername = "u"\npassword_env = "UNSET_X"',
            ["UNSET_X"],
        ),
    ],
)
def test_a_bad_site_gets_status_2_with_place_cause_and_remedy(cli, tmp_path, text, told):
    ran = cli("check", write_site(tmp_path, text))
    assert ran.status == 2
    assert ran.err.count("\n") == 1
    assert "s3cret" not in ran.err
    for part in told:
        assert part in ran.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_a_site_file_saved_on_windows_reads_the_same(cli, tmp_path, encoding):
    site = write_site(tmp_path, level("停止", "{ rain_1h_mm = 40 }"))
    clean = cli("check", site, "--json").out
    site.write_bytes(site.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert cli("check", site, "--json").out == clean


def test_help_does_not_load_the_numerical_stack():
    program = (
        "import sys, warnsys.cli\n"
        "try: warnsys.cli.main(['--help'])\n"
        "finally: print({'numpy', 'numba', 'pandas', 'rasterio', 'scipy'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "replay" in out
    assert out.endswith("set()\n")


def test_a_second_run_compiles_nothing(cli, tmp_path):
    site, rain = write_site(tmp_path, HALVES), write_rain(tmp_path / "rain.csv", mm=[30] * 9)
    replay = ["replay", str(site), "--rain", str(rain), "--out", str(tmp_path), "--outlook"]
    assert cli(*replay).status == 0
    program = (
        "import sys, warnsys.cli; from numba.core import event\n"
        "with event.install_recorder('numba:compile') as seen:\n"
        "    try: warnsys.cli.main(sys.argv[1:])\n"
        "    finally: print([one.data['dispatcher'] for _, one in seen.buffer])"
    )
    done = subprocess.run([sys.executable, "-c", program, *replay], capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "[]")


def test_check_tells_what_the_daemon_leaves_out_and_refuses_an_open_page(cli, tmp_path):
    zones = HALVES + '[service]\ncompute = "zones"\n'
    assert "cells that matter to the zones" in cli("check", write_site(tmp_path, zones)).out
    refused = cli("check", write_site(tmp_path, '[service]\nhttp = "0.0.0.0:8080"'))
    assert (refused.status, "http_read" in refused.err) == (2, True)
