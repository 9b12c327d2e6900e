"""Terrain, zones and inventories as people have them: each folder of `gis` and its right value."""

import json
from pathlib import Path

import numpy as np
import pytest

from warnsys.site.loading import load_site

CASES = Path(__file__).parent / "gis"


@pytest.fixture
def check(cli):
    def check(case):
        done = cli("check", CASES / case / "site.toml", "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return check


@pytest.fixture
def score(cli, tmp_path):
    def score(case, name):
        folder = CASES / case
        if not (tmp_path / "summary.json").exists():
            cli("replay", folder / "site.toml", "--rain", folder / "rain.csv", "--out", tmp_path)
        done = cli("score", tmp_path, "--landslides", folder / name, "--json")
        return json.loads(done.out) if done.status == 0 else done

    return score


def told(sentences, *words):
    return any(all(word in sentence for word in words) for sentence in sentences)


def test_the_layers_beside_a_dem_are_left_out(check):
    facts = check("dem-companions")
    assert facts["height_m"] == pytest.approx([300, 467.4], abs=0.05)
    assert facts["median_slope_deg"] == pytest.approx(30, abs=0.01)
    assert told(facts["notes"], "15_40_count.tif", "15_40_datamask.tif")


def test_nodata_that_was_blended_in_is_warned_of(check):
    assert told(check("dem-blended-nodata")["warnings"], "far below", "10 in all", "-4,809")


def test_rows_of_zeros_are_warned_of_as_columns_are(check):
    assert told(check("dem-zero-rows")["warnings"], "falls in cliffs to cells of exactly 0 m")


def test_a_star_is_nodata(check):
    facts = check("dem-grass-star")
    assert (facts["cells"], facts["height_m"][0]) == (875, 20)


def test_a_count_of_columns_is_rounded(check):
    facts = check("dem-asc-ncols")
    assert (facts["columns"], round(facts["median_slope_deg"], 1)) == (30, 31.4)


def test_a_depth_in_centimetres_is_converted():
    ground = load_site(CASES / "soil-band-unit/site.toml").ground
    assert ground.soil.depth_m == pytest.approx(0.25)
    assert np.median(ground.model.fs_initial) == pytest.approx(4.018, abs=0.001)


@pytest.mark.parametrize(
    ("case", "cells"), [("zone-overlapping-parts", [676]), ("zone-unclosed-ring", [168, 168])]
)
def test_polygons_are_mended(check, case, cells):
    assert [zone["cells"] for zone in check(case)["zones"]] == cells


@pytest.mark.parametrize(
    ("case", "names"),
    [("zone-sjis-cpg", ["東峰村", "髙木①"]), ("zone-dbf-codepage", ["青山村", "石门乡"])],
)
def test_names_are_decoded(check, case, names):
    assert [zone["name"] for zone in check(case)["zones"]] == names


@pytest.mark.parametrize(
    "case", ["zone-xyzm", "line-one-point-part", "line-collection", "line-zero-length"]
)
def test_lines_are_mended(check, case):
    facts = check(case)
    assert {z["id"]: z["cells"] for z in facts["zones"]} == {"z-0k000": 572, "z-0k200": 260}
    assert told(facts["warnings"], "no length", "feature 2") == (case == "line-zero-length")


def test_points_labelled_as_stable_are_no_landslides(score):
    found = score("inventory-stable-points", "slides.csv")
    assert (found["landslides"], round(found["auc"], 3)) == (27, 0.878)


def test_255_beside_ones_is_nodata(score):
    found = score("inventory-255", "slides.tif")
    assert (found["landslide_cells"], round(found["auc"], 3)) == (27, 0.847)
    assert told(found["warnings"], "255")


def test_an_x_that_may_be_north_is_warned_of(score):
    assert told(score("inventory-x-north", "slides.csv")["warnings"], "X is north")
    control = score("inventory-x-north", "control.csv")
    assert (round(control["auc"], 3), control["warnings"]) == (0.878, [])


def test_one_swapped_row_is_named(score):
    done = score("inventory-one-bad-row", "slides.csv")
    assert (done.status, "line 28" in done.err) == (2, True)
