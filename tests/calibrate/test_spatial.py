import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from tests.calibrate.sites import calibrated, grid_of, hills, replay_and_score, storm, written
from tests.model.ground import rough, terrain_of
from warnsys.calibrate.calibration import calibrate_to_folder
from warnsys.calibrate.evidence import Request, read_evidence
from warnsys.calibrate.runs import lowest_fs, with_soil
from warnsys.calibrate.spatial import fit as map_fit
from warnsys.calibrate.spatial import regression
from warnsys.calibrate.spatial.surrogate import Surrogate
from warnsys.parallel import Jobs
from warnsys.site.loading import load_site
from warnsys.terrain.rasters import write_raster
from warnsys.verification.spatial import lay_blocks


@pytest.fixture(autouse=True)
def small_samples(monkeypatch, request):
    if "shared" not in request.fixturenames:
        monkeypatch.setattr(map_fit, "MOST_STABLE_CELLS", 600)
        monkeypatch.setattr(regression, "PENALTIES", (5.0, 0.05))


def made_up(folder, *, by_chance=False, count=120):
    """Slides on moderately steep ground that faces east, which slope alone cannot tell."""
    site = hills(folder, "--- \n[soil]  # from the survey\ncohesion_kpa = 4.0  # a guess\n")
    ground = load_site(site).ground
    east = -ndimage.sobel(ground.heights_m, 1) / 80
    odds = np.ones(east.size) if by_chance else np.exp(8 * np.clip(east, -1, 0.4)).ravel()
    slid = np.zeros(east.size)
    slid[np.random.default_rng(0).choice(east.size, count, False, odds / odds.sum(dtype=float))] = 1
    write_raster(folder / "slides.tif", slid.reshape(east.shape), ground.grid)
    return site, storm(folder / "rain.csv"), folder / "slides.tif"


def evidence_of(site, rain, slides):
    site = load_site(site)
    return site, read_evidence(site, Request(rain, landslides=slides))


def test_the_written_site_replays_as_the_report_says(cli, tmp_path):
    site, rain, slides = made_up(tmp_path / "given")
    out = tmp_path / "else/where"
    summary = calibrated(cli, site, out, "--rain", rain, "--landslides", slides)
    assert summary["auc_cross_validated"] > summary["map"]["given"]["auc"] + 0.1
    assert "beats slope alone" in summary["findings"][0]
    for name, file in (("fitted", out / "site.toml"), ("given", site)):
        score = replay_and_score(cli, file, rain, tmp_path / name, "--landslides", slides)
        for key in ("auc", "auc_slope", "hit_rate", "flagged_fraction"):
            assert score[key] == pytest.approx(summary["map"][name][key], abs=1e-4)
    text = (out / "site.toml").read_text()
    assert all(comment in text for comment in ("# our DEM", "# from the survey", "# a guess"))
    soil = load_site(out / "site.toml").ground.soil
    assert 0.5 <= soil.depth_m.min() < soil.depth_m.max() <= 2
    assert 0 < soil.cohesion_kpa.min() < soil.cohesion_kpa.max() <= 40
    assert "ROC curves" in (out / "report.html").read_text(encoding="utf-8")


def test_landslides_placed_by_chance_show_no_skill_whatever_runs_the_jobs(tmp_path):
    def by_pickle(function, items):
        return [pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(i))) for i in items]

    given = evidence_of(*made_up(tmp_path, by_chance=True))
    summary = calibrate_to_folder(*given, tmp_path / "a")
    assert summary["auc_cross_validated"] == pytest.approx(0.5, abs=0.07)
    assert "beats" not in summary["findings"][0]
    assert calibrate_to_folder(*given, tmp_path / "b", jobs=Jobs(by_pickle)) == summary


def test_five_landslides_give_a_restrained_fit_and_a_wide_interval(cli, tmp_path):
    site, rain, slides = made_up(tmp_path / "given", count=5)
    summary = calibrated(cli, site, tmp_path / "out", "--rain", rain, "--landslides", slides)
    scores = summary["map"]
    low, high = scores["cross_validated"]["auc_interval"]
    assert (scores["given"]["landslides"], scores["few_landslides"]) == (5, True)
    assert low < summary["auc_cross_validated"] < high and high - low > 0.35
    assert not any("squared" in name for name in scores["weights"])
    assert any(f"from {low:.2f} to {high:.2f}" in warning for warning in summary["warnings"])
    assert "beats" not in summary["findings"][0]


def test_fewer_landslides_move_the_soil_less_and_none_leave_it(tmp_path, monkeypatch):
    site, evidence = evidence_of(*made_up(tmp_path, count=12))
    samples = []
    monkeypatch.setattr(map_fit, "shrunk_fit", lambda sample, **_: samples.append(sample))
    map_fit.fit_map(site, evidence.storm, evidence.inventory, Jobs(map), 0, keep_conductivity=True)
    whole = samples[0]
    moved = [np.abs(regression.shrunk_fit(whole, count).weights).sum() for count in (5, 10, 19)]
    assert 0 < moved[0] < moved[1] < moved[2]
    assert not regression.shrunk_fit(whole.where(~whole.slid), 5).numbers.any()


def test_landslides_close_together_count_as_few_and_one_block_is_refused(cli, tmp_path):
    site, rain, slides = made_up(tmp_path)
    slid, grid = np.zeros((70, 70)), grid_of(70, 70)
    slid[11:19:2, 11:19:2] = 1
    write_raster(slides, slid, grid)
    done = cli("calibrate", site, "--rain", rain, "--landslides", slides, "--out", tmp_path / "out")
    assert (done.status, "in only 1 of" in done.err) == (2, True)
    slid[41:49:2, 41:49:2] = 1
    write_raster(slides, slid, grid)
    inventory = evidence_of(site, rain, slides)[1].inventory
    assert (inventory.landslides, map_fit.count_if_few(inventory, grid)) == (32, 4)


def test_a_fold_learns_nothing_from_its_own_landslides(tmp_path, monkeypatch):
    site, evidence = evidence_of(*made_up(tmp_path))
    samples = []
    monkeypatch.setattr(map_fit, "MOST_STABLE_CELLS", 10_000)
    monkeypatch.setattr(map_fit, "tuned_fit", lambda sample, **_: samples.append(sample))
    fit = map_fit.fit_map(
        site, evidence.storm, evidence.inventory, Jobs(map), 0, keep_conductivity=True
    )
    cell_of = {row.tobytes(): cell for cell, row in enumerate(fit.features)}
    terrain = site.ground.terrain
    assert len(samples) == 6
    for number, sample in enumerate(samples[1:]):
        away_m = 10 * ndimage.distance_transform_edt(terrain.to_grid(fit.fold) != number)
        learnt = [cell_of[row.tobytes()] for row in sample.features]
        assert terrain.from_grid(away_m)[learnt].min() > 30


def test_the_same_ground_is_drawn_however_the_model_orders_its_cells():
    heights_m = rough(0, 60, 50)
    scored = np.isfinite(heights_m)
    slid = scored & (np.random.default_rng(0).random(scored.shape) < 0.02)
    whole, split = (terrain_of(heights_m, strips=strips) for strips in (1, 4))

    drawn = [one.pixels[map_fit.draw_cells(one, scored, slid, 0)] for one in (whole, split)]

    assert (whole.pixels != split.pixels).any()
    np.testing.assert_array_equal(*drawn)
    assert (slid.flat[drawn[0]].sum(), drawn[0].size) == (slid.sum(), slid.sum() + 600)


@pytest.mark.parametrize(
    "soil", [{}, {"rest_rule": "scale", "surcharge_kpa": 8.0, "min_rest_fs": 2.0}]
)
def test_the_surrogate_follows_the_model(tmp_path, soil):
    site, evidence = evidence_of(*made_up(tmp_path))
    site = with_soil(site, replace(site.ground.soil, **soil))
    cells = np.flatnonzero(site.ground.terrain.slope_deg > 20)
    guide: Surrogate = map_fit._build_surrogate(site, evidence.storm, cells, Jobs(), False)
    fit = map_fit.MapFit(site.ground.soil, [], np.zeros((4900, 1), np.float32), cells, None, [])
    at_nodes, between = [[0, 0, 0, 0], [0.7, 9, -0.5, -9]], [0.7, 0.4, -0.5, -0.3]
    for shifts in (*at_nodes, between):
        one = regression.Fit(np.array([*shifts, 0, 0, 0, 0], float), 0)
        real = lowest_fs(with_soil(site, fit.soil(one)), evidence.storm)[cells]
        error = np.median(np.abs(guide.safety_factor(shifts) / real - 1))
        assert error < (0.07 if shifts is between else 0.002)
    gaps = replace(fit, given=replace(fit.given, depth_m=np.resize([0, np.nan, 1], 4900)))
    assert with_soil(site, gaps.soil(one)).ground.model.computed.sum() == 4900 // 3


def test_bad_requests_are_refused_and_write_nothing(cli, tmp_path):
    site, rain, slides = made_up(tmp_path, count=4)
    dry, before = storm(tmp_path / "dry.csv", 0), site.read_text()
    far = written(tmp_path / "far.csv", "lon,lat\n10.5,45.5")
    for arguments, words in (
        (["--rain", rain], "nothing to calibrate it on"),
        (["--rain", rain, "--landslides", slides], "too few landslides"),
        (["--rain", rain, "--landslides", far], "nothing in it lies on the DEM"),
        (["--rain", dry, "--landslides", slides], "holds no rain"),
        (["--rain", rain, "--area", slides], "does nothing without --landslides"),
        (["--rain", rain, "--landslides", slides, "--survived"], "--events"),
    ):
        done = cli("calibrate", site, "--out", tmp_path / "out", *arguments)
        assert (done.status, words in done.err) == (2, True), done.err
    assert not (tmp_path / "out").exists()
    quiet = ["--survived", "--quiet", "2000-01-01/2000-01-01"]
    assert "it is an input" in cli("calibrate", site, "--rain", rain, *quiet, "--out", tmp_path).err
    other = written(tmp_path / "other.toml", before)
    refused = cli("calibrate", other, "--rain", rain, *quiet, "--out", tmp_path)
    assert "no calibration wrote it" in refused.err
    assert site.read_text() == before
    score = replay_and_score(cli, site, rain, tmp_path / "replay", "--landslides", slides)
    assert "Too few landslides" in score["warnings"][0]
    assert "it has no fs_min.tif" in cli("score", tmp_path, "--landslides", slides).err


def test_skill_at_la_arenosa_stays_above_its_floor(cli, shared, tmp_path):
    data = shared / "data/la-arenosa"
    mapped = ["--landslides", data / "scars.tif", "--area", data / "mapped_area.tif"]
    summary = calibrated(cli, data / "site.toml", tmp_path, "--rain", data / "rain.csv", *mapped)
    assert summary["map"]["given"]["auc_slope"] == pytest.approx(0.59, abs=0.005)
    assert summary["auc_cross_validated"] >= 0.70


def test_folds_hold_whole_blocks_and_share_the_landslides():
    scored = np.ones((70, 70), bool)
    block = lay_blocks(scored, grid_of(70, 70)).ravel()
    slid = np.isin(block, [1, 2, 3, 4, 5])
    fold = regression.block_folds(block, slid, 5, 0)
    assert len(set(zip(block, fold, strict=True))) == block.max() + 1
    assert set(fold[slid]) == set(range(5))
    assert not np.array_equal(fold, regression.block_folds(block, slid, 5, 1))


def test_the_buffer_is_thirty_metres():
    held_out = np.zeros((11, 11), bool)
    held_out[5, 5] = True
    assert map_fit.with_buffer(held_out, grid_of(11, 11)).sum() == 7 * 7
