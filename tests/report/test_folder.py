"""A folder holds one run's results, and never loses a file of the user's."""

import json

import pytest

from warnsys.errors import InputError
from warnsys.report.folder import LIST_NAME, report_in, staged


def run(out, names, command="replay", inputs=(), text="new"):
    with staged(out, inputs, command) as folder:
        for name in names.split():
            (folder / name).write_text(text)


def contents(out):
    return {file.name: file.read_text() for file in out.iterdir() if file.name != LIST_NAME}


def test_a_run_replaces_the_last_and_leaves_the_users_files(tmp_path):
    run(tmp_path, "a.csv stale.nc edited.csv input.csv", text="old")
    for name in ("edited.csv", "notes.txt"):
        (tmp_path / name).write_text("mine")

    run(tmp_path, "a.csv", inputs=[tmp_path / "input.csv"])
    run(tmp_path, "a.csv")

    kept = {"edited.csv": "mine", "notes.txt": "mine", "input.csv": "old"}
    assert contents(tmp_path) == {"a.csv": "new"} | kept


@pytest.mark.parametrize("name", ["a.csv", "b.csv", "report.html"])
def test_a_file_of_the_users_is_never_replaced(tmp_path, name, caplog):
    run(tmp_path, "a.csv stale.nc", text="old")
    for text in ("mine", "mine too"):
        (tmp_path / name).write_text(text)
        run(tmp_path, "a.csv b.csv report.html")

    kept = {name.replace(".", ".kept-1."): "mine", name.replace(".", ".kept-2."): "mine too"}
    assert contents(tmp_path) == dict.fromkeys(["a.csv", "b.csv", "report.html"], "new") | kept
    assert all(aside in caplog.text for aside in kept)


def test_an_input_is_never_replaced_or_moved(tmp_path):
    (tmp_path / "b.csv").write_text("rain")

    with pytest.raises(InputError, match=r"b\.csv.*it is an input"):
        run(tmp_path, "a.csv b.csv", inputs=[tmp_path / "b.csv"])

    assert contents(tmp_path) == {"b.csv": "rain"}


def test_a_run_beside_another_commands_results_leaves_its_report(tmp_path):
    for _ in range(2):
        run(tmp_path, "report.html site.toml", "calibrate", text="fit")
        run(tmp_path, "report.html")

    assert contents(tmp_path) == {
        "report.html": "fit",
        "site.toml": "fit",
        "replay-report.html": "new",
    }
    assert report_in(tmp_path, "replay").name == "replay-report.html"
    assert report_in(tmp_path, "calibrate").name == "report.html"


def test_results_of_the_first_release_are_known_without_a_list(tmp_path):
    for name in ("scenarios.csv", "storm_50mm-6h-late.csv", "storm_mine.csv"):
        (tmp_path / name).write_text("scenario,rain_1h_max_mm")

    run(tmp_path, "scenarios.csv", "scenarios")

    assert contents(tmp_path).keys() == {"scenarios.csv", "storm_mine.csv"}


def test_a_list_reaches_nothing_outside_its_folder(tmp_path):
    run(tmp_path, "outside.txt")
    listed = json.loads((tmp_path / LIST_NAME).read_text())
    listed["replay"][0][0] = "../outside.txt"
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / LIST_NAME).write_text(json.dumps(listed))

    run(tmp_path / "out", "a.csv")

    assert (tmp_path / "outside.txt").exists()


def test_a_calibration_of_the_first_release_gives_up_its_own_rasters_and_no_other(tmp_path):
    summary = {
        "auc_cross_validated": 0.7,
        "map": {},
        "soil": {"cohesion_kpa": {}, "depth_m": {}, "friction_deg": {}},
        "inputs": [{"file": "cohesion_kpa.tif"}],  # from another folder
    }
    (tmp_path / "calibration.json").write_text(json.dumps(summary))
    # The void ratio came from soil classes, and the user has since added the roots.
    mapped = "cohesion_kpa", "depth_m", "void_ratio", "root_cohesion_kpa"
    lines = ["[soil]", "friction_deg = 33", *(f'{key} = "{key}.tif"' for key in mapped)]
    (tmp_path / "site.toml").write_text("\n".join(lines))
    for name in (*mapped, "map", "soil", "friction_deg"):
        (tmp_path / f"{name}.tif").write_text("before")

    run(tmp_path, "site.toml calibration.json cohesion_kpa.tif void_ratio.tif", "calibrate")

    left = {name for name, text in contents(tmp_path).items() if text == "before"}
    assert left == {"map.tif", "soil.tif", "friction_deg.tif", "root_cohesion_kpa.tif"}
