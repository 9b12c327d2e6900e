"""Scenarios on another soil, and from a saved state."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

from tests import sites
from tests.scenarios.slopes import plane, write_site
from warnsys.scenarios.variants import SoilVariant, read_variant
from warnsys.site.loading import load_site

LEVELS = sites.level("slow", "{ continuous_rain_mm = 100 }")
LEVELS += sites.level("stop", "{ unstable_area_m2 = 2000 }", release="manual")


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_stand(folder):
    """The two western columns of a plane."""
    ring = [[0, 0], [20, 0], [20, -60], [0, -60], [0, 0]]
    (folder / "stand.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return f"area={folder / 'stand.geojson'},crs=EPSG:6671"


@pytest.mark.parametrize("rule", ["cohesion", "scale"])
def test_the_rest_rule_does_not_make_up_for_a_felling(tmp_path, rule):
    soil = f'[soil]\ncohesion_kpa = 1\nroot_cohesion_kpa = 2\nrest_rule = "{rule}"'
    site = load_site(write_site(tmp_path, plane(48), tables=soil))
    model, variant = site.ground.model, f"root_cohesion_kpa=0,{write_stand(tmp_path)}"
    assert model.strengthened.all()
    felled = read_variant(variant, site).applied_to(site)
    before, after = (model.terrain.to_grid(s.ground.model.fs_initial) for s in (site, felled))
    assert after[:, 2:] == approx(before[:, 2:], rel=1e-5)
    # FS loses c/(W·sin β·cos β), at the slope at which the cell is computed.
    slope = np.radians(48)
    weight_kpa = 9.80665 * (2.65 + 0.9 * 0.6) / 1.9
    lost = 2 / (weight_kpa * np.sin(slope) * np.cos(slope))
    assert before[:, :2] - after[:, :2] == approx(lost, rel=1e-4 if rule == "cohesion" else 0.02)
    same = SoilVariant("same", factors={"friction_deg": 1}).applied_to(site)
    chances = [s.slope_metrics.cell_probability(model.saturated_state()) for s in (site, same)]
    assert chances[1] == approx(chances[0], abs=1e-4)


def test_a_drain_and_a_felling_are_compared_with_the_soil_as_it_is(tmp_path, cli):
    file, out = write_site(tmp_path, tables="[soil]\nroot_cohesion_kpa = 1"), tmp_path / "out"
    result = cli(
        *("scenarios", file, "--out", out, "--total", "200", "--duration", "3h", "--after", "0s"),
        *("--soil", f"root_cohesion_kpa=0,{write_stand(tmp_path)}", "--critical"),
        *("--soil", "name=drain, bedrock_conductivity_m_s=x100"),
    )
    assert result.status == 0, result.err
    fs = {row["soil"]: float(row["fs_min"]) for row in read_rows(out / "scenarios.csv")}
    assert list(fs) == ["site", "stand", "drain"] and fs["stand"] < fs["site"] < fs["drain"]
    assert (out / "critical_rain_3h-constant-site-drain.tif").exists()
    assert "0 in the 1,200 m² of stand.geojson" in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("soil", "message"),
    [
        ("cohesion=3", "cohesion_kpa"),
        ("cohesion_kpa=3,5", "decimal point"),
        ("friction_deg=x3", "comes to 105"),
        ("root_cohesion_kpa=0", "changes no computed cell"),
        ("name=wall", "changes no value"),
        ("depth_m=2,name=../up", "cannot name it"),
        ("depth_m=2,area=none.geojson", "none.geojson"),
    ],
)
def test_a_soil_that_cannot_be_meant_is_refused(tmp_path, cli, soil, message):
    result = cli("scenarios", write_site(tmp_path), "--out", tmp_path / "out", "--soil", soil)
    assert result.status == 2 and message in result.err


def test_a_scenario_from_a_replays_state_goes_on_as_one_replay_would(tmp_path, cli):
    file, first, second = sites.write_site(tmp_path, LEVELS), [4.0] * 18, [5.0] * 12

    def replay(name, rain_mm):
        rain = sites.write_rain(tmp_path / f"{name}.csv", a=rain_mm)
        assert cli("replay", file, "--rain", rain, "--out", tmp_path / name).status == 0
        return read_rows(tmp_path / name / "zones.csv")

    replay("before", first)
    whole = replay("whole", first + second)[len(first) :]
    storm = "--out", tmp_path / "out", "--total", "60", "--duration", "2h", "--after", "0s"
    result = cli("scenarios", file, *storm, "--start", f"site,{tmp_path / 'before'}")
    assert result.status == 0, result.err
    fresh, saved = read_rows(tmp_path / "out" / "scenarios.csv")
    assert (saved["start"], fresh["highest_level"]) == ("before", "normal")
    assert float(saved["fs_min"]) == approx(min(float(row["fs_min"]) for row in whole), abs=1e-4)
    raised = [row["level"] != "normal" for row in whole].index(True) + 1
    assert float(saved["first_alert_h"]) == approx(raised / 6) and raised > 1

    sites.write_site(tmp_path, LEVELS, sites.HALVES)
    assert "another terrain" in cli("scenarios", file, *storm, "--start", tmp_path / "before").err
    (tmp_path / "whole" / "state.npz").write_bytes(b"PK")
    assert "damaged" in cli("scenarios", file, *storm, "--start", tmp_path / "whole").err
    assert "warnsys run" in cli("scenarios", file, *storm, "--start", "live").err
