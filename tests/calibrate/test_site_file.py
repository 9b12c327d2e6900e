from dataclasses import fields, replace

import numpy as np
import pytest

from tests.calibrate.sites import grid_of, plane, written
from warnsys.alerts.rules import Condition, Entry
from warnsys.calibrate.site_file import SiteFile
from warnsys.site.loading import load_site
from warnsys.site.schema.settings import parse_settings
from warnsys.site.soil_sources import soil_used
from warnsys.terrain.rasters import write_raster


def rewritten(site, soil, out, entries=None):
    out.mkdir(parents=True)
    file = SiteFile(site, soil, entries or {})
    file.write_rasters(out)
    return load_site(written(out / "site.toml", file.text(out)))


@pytest.mark.parametrize(
    "soil",
    [
        "",
        "[soil]\ndepth_m = { slope_deg = [10, 40], depth_m = [2.0, 0.5] }",
        "[soil.depth_m]\nslope_deg = [10, 40]\ndepth_m = [2.0, 0.5]",
        '[soil]\ncatalogue = "kanto-loam"\nroot_cohesion_kpa = "classes.tif"',
        '[soil]\nfriction_deg = "classes.tif"\n[soil.classes]\n'
        'map = "classes.tif"\ntable = "t.csv"',
    ],
)
def test_the_written_soil_is_the_fitted_one(tmp_path, soil):
    write_raster(tmp_path / "classes.tif", np.resize([1, 2, 2, np.nan], (8, 4)), grid_of(8, 4))
    header = "class,cohesion_kpa,catalogue,friction_deg,friction_sd_deg"
    written(tmp_path / "t.csv", f"{header}\n1,3,kanto-loam,30,1\n2,8,dune-sand,36,2")
    site = load_site(plane(tmp_path, 30, f"---{soil}"))
    old = site.ground.soil
    fitted = replace(old, depth_m=old.depth_m * np.linspace(0.5, 2, 32), cohesion_kpa=6.5)
    new_site = rewritten(site, fitted, tmp_path / "a/b")
    new, used = new_site.ground, soil_used(new_site)
    assert [used[key]["sources"][0]["name"] for key in ("depth_m", "cohesion_kpa")] == 2 * [
        "calibrate"
    ]
    for field in fields(fitted):
        wanted, found = getattr(fitted, field.name), getattr(new.soil, field.name)
        assert found is wanted or np.allclose(found, wanted, atol=0, equal_nan=True), field.name
    assert np.allclose(new.friction_sd_deg, site.ground.friction_sd_deg, equal_nan=True)


def test_every_path_still_leads_to_its_file(tmp_path):
    tables = """
[service]
state_dir = 'var\\state'  # kept
[[brokers]]
url = "mqtts://127.0.0.1:8883"
ca_file = "/etc/ca.pem"
[[webhooks]]
id = "hook"
url = "https://127.0.0.1/hook"
secret_file = "../secret"
"""
    file = plane(tmp_path / "site", 30, f"---{tables}")
    file.write_text(file.read_text().replace('"dem.tif"', '["dem.tif"]'), newline="\r\n")
    site, out = load_site(file), tmp_path / "x/y"
    text = SiteFile(site, site.ground.soil, {}).text(out)
    new = parse_settings(text, out / "site.toml")
    assert new.terrain.dem[0].resolve() == tmp_path / "site/dem.tif"
    assert new.service.state_dir.resolve() == tmp_path / "site/var/state"
    assert new.webhooks[0].secret_file.resolve() == tmp_path / "secret"
    assert '"/etc/ca.pem"' in text
    assert "# kept" in text


def test_default_levels_are_written_out_when_one_changes(tmp_path):
    site = load_site(plane(tmp_path, 30))
    entries = {(1, 0): [Entry((Condition("unstable_fraction", 0.02),))]}
    levels = rewritten(site, site.ground.soil, tmp_path / "out", entries).settings.levels
    assert [level.when[0].conditions[0].threshold for level in levels] == [0.001, 0.02, 0.05]
    assert levels[1].when == entries[1, 0]
