import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.soil import synthetic
from tests.soil.synthetic import CURVE, EXAMPLES, K_M_S
from warnsys.cli.soil.group import METHODS
from warnsys.site.schema.settings import parse_settings

ROOT = Path(__file__).parents[2]
RING = "--radius 53mm --insertion 30mm"
FIT = "fit {} --theta-s 0.42"
PIEZOMETER = "piezometer {} --radius 2cm --length 10cm"
# Drawing is slow. These have no chart, or one that another command or the guide draws.
UNDRAWN = {"hazen", "fit", "slope", "piezometer", "tube", "constant-head", "falling-head"}
UNDRAWN |= {"shallow-well", "compress"}
COLUMN = "column {} --soil masa-c --depth 30cm"


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.S)).splitlines()


EXAMPLE_LINES = [line.removeprefix("warnsys soil ") for line in blocks("soil-methods.md", "sh")]


@pytest.fixture
def soil(cli, tmp_path, monkeypatch):
    """Runs a line in a folder that has the checkout's examples. `{}` is a table of this text."""
    for folder in ("config", "grids"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)

    def run(line, table=None):
        if table is not None:
            Path("table.csv").write_text(table, "utf-8")
        return cli("soil", *shlex.split(line.replace("{}", "table.csv")))

    return run


@pytest.fixture
def found(soil):
    def run(line, table=None):
        result = soil(f"{line} --json", table)
        assert result.status == 0, result.err
        return json.loads(result.out)

    return run


def example(name):
    return np.loadtxt(EXAMPLES / f"{name}.csv", delimiter=",", skiprows=2, unpack=True)


def test_the_guide_runs_from_two_tables_to_a_replay(soil, cli):
    printed = ""
    for line in blocks("soil.md", "sh"):
        result = cli(*shlex.split(line)[1:])
        assert result.status == 0, result.err
        printed += result.out
    assert set(blocks("soil.md", "text")) <= set(printed.splitlines())
    written = tomllib.loads(Path("valley/site.toml").read_text("utf-8"))["soil"]
    shown = tomllib.loads("\n".join(blocks("soil.md", "toml")))
    assert shown.pop("vg_model") == written["vg_model"]
    assert {key: written[key] for key in shown} == approx(shown, rel=1e-4)
    assert not written.keys() & {"void_ratio", "initial_saturation", "min_saturation"}
    summary = json.loads(Path("valley/results/summary.json").read_text("utf-8"))
    assert summary["rain_mm"] == approx(159.4)
    assert Path("valley/retention.png").read_bytes().startswith(b"\x89PNG")


def test_the_reference_shows_every_command():
    assert {line.split()[0] for line in EXAMPLE_LINES} == set(METHODS)


@pytest.mark.parametrize("line", EXAMPLE_LINES, ids=lambda line: line.split()[0])
def test_each_example_gives_back_the_soil_that_made_it(found, line):
    name = line.split()[0]
    result = found(line if name in UNDRAWN else f"{line} --plot fit.svg")
    assert name in UNDRAWN or "<svg" in Path("fit.svg").read_text("utf-8")
    curve = {"vg_alpha_per_m": CURVE.alpha_per_m, "vg_n": CURVE.n, "vg_theta_r": CURVE.theta_r}
    wettest = K_M_S * CURVE.relative_conductivity(CURVE.suction_m(result.get("theta", 0.3)))
    expected, tolerance = {
        "fit": (curve, 0.02),
        "inverse": (curve, 0.08),
        "catalogue": ({}, 0),
        "slope": ({"water_table_saturation": 0.663}, 1e-3),
        "profile": ({"conductivity_m_s": float(wettest)}, 0.35),
        "consolidation": ({"conductivity_m_s": 9.12e-9, "log_k_per_kpa": -0.008}, 0.05),
        "strength": ({"cohesion_kpa": 6, "friction_deg": 34}, 0.1),
        "hazen": ({"conductivity_m_s": 4e-4}, 1e-9),
        "column": ({"rain_mm": 159.4, "groundwater_ratio_max": 1, "drainage_mm": 0}, 1e-9),
        "compress": (
            {"settlement_mm": 0.2 * result.get("drainage_mm", 0), "load_share": 0.2},
            0.01,
        ),
    }.get(name, ({"conductivity_m_s": K_M_S}, 0.025))
    assert {key: result[key] for key in expected} == approx(expected, rel=tolerance)
    assert name != "catalogue" or len(result["soils"]) == 14


def test_the_appendix_through_the_command(found):
    table = synthetic.as_csv(
        {
            "suction_cm": [6, 30, 42, 48, 54, 106.055, 201.33, 496.87, 891.94],
            "theta": [0.327, 0.312, 0.303, 0.280, 0.209, 0.112, 0.090, 0.069, 0.059],
        }
    )
    result = found("fit {} --theta-s 0.325 --theta-r 0.05", table)
    assert (result["vg_alpha_per_m"], result["vg_n"]) == approx((1.64, 3.37), abs=0.006)
    assert set(result["uncertainty"]) == {"vg_alpha_per_m", "vg_n"}
    assert found("fit {} --theta-s 0.325 --burdine")["soil"]["vg_model"] == "burdine"


@pytest.mark.parametrize(
    ("names", "suction", "scale"),
    [
        (("Suction (kPa)", "θ"), lambda cm: cm * 0.0980665, 1),
        (("pF", "Water content [%]"), np.log10, 100),
        (("pressure_head_m", "theta (m³/m³)"), lambda cm: -cm / 100, 1),
        (("suction_cm (cm)", "theta"), np.negative, 100),
        (("サクション（cmH2O）", "体積含水率"), np.abs, 1),
    ],
)
def test_a_retention_table_reads_the_same_in_any_units(found, names, suction, scale):
    cm, theta = example("retention")
    result = found(FIT, synthetic.as_csv({names[0]: suction(cm), names[1]: theta * scale}))
    assert (result["vg_alpha_per_m"], result["vg_n"]) == approx((5.0024, 1.9017), rel=1e-3)


def test_clock_times_and_levels_on_any_datum_read_the_same(found):
    time_s, head_cm = example("piezometer")
    clock = [f"9:{int(s) // 60:02}:{int(s) % 60:02}" for s in time_s]
    plain = found(PIEZOMETER, synthetic.as_csv({"time_s": time_s, "head_cm": head_cm}))
    for times in ({"time": clock}, {"date": ["2026-05-01"] * len(clock), "time": clock}):
        table = synthetic.as_csv(times | {"level_mm": 900 - 10 * head_cm})
        assert found(f"{PIEZOMETER} --rest-level 0.9m", table)["soil"] == approx(plain["soil"])


def test_options_change_the_result_as_they_say(found):
    auger = "auger-hole config/soil/auger-hole.csv --radius 4cm --depth 80cm"
    plain, cold = found(auger), found(f"{auger} --temperature 10")
    assert cold["measured_conductivity_m_s"] == plain["conductivity_m_s"]
    assert cold["soil"]["conductivity_m_s"] == approx(1.303 * plain["conductivity_m_s"], rel=3e-3)
    assert found(f"{auger} --from 1min")["readings_used"] == 7
    layered = found(f"{auger} --anisotropy 4")
    assert layered["conductivity_m_s"] == approx(4 * layered["vertical_conductivity_m_s"])
    oedometer = "consolidation config/soil/consolidation.csv --height 20mm --load 40kPa --one-face"
    expected = 4 * synthetic.oedometer_conductivity_m_s(40)
    assert found(oedometer)["conductivity_m_s"] == approx(expected, rel=0.04)
    extended = found("profile config/soil/profile.csv --theta-s 0.42")
    assert extended["soil"]["conductivity_m_s"] == approx(K_M_S, rel=0.4)
    assert "conductivity_m_s" not in extended["uncertainty"]


def test_a_single_fill_is_doubted(found):
    time_s, level_mm = example("infiltrometer")
    table = synthetic.as_csv({"time_s": time_s[:31], "level_mm": level_mm[:31]})
    assert "No two fills agree" in found(f"infiltrometer {{}} {RING}", table)["notes"][0]


def test_the_column_reads_a_plain_rain_file_and_writes_its_run(found):
    table = "time,ridge\n2026-07-01 01:00,10\n2026-07-01 02:00,30\n"
    result = found(f"{COLUMN} --conductivity 1mm/h --pond 2mm --suction 1kPa --out run.csv", table)
    assert (result["rain_mm"], result["pond_mm"]) == approx((40, 2))
    run = np.genfromtxt("run.csv", delimiter=",", names=True)
    assert run["rain_mm"] == approx([0, 10, 40])
    assert run["runoff_mm"][-1] == approx(result["runoff_mm"])


@pytest.mark.parametrize(
    ("line", "table", "message"),
    [
        (FIT, "suction,theta\n1,0.4\n", "suction_cm or suction_kpa"),
        (FIT, "suction_cm,suction_kpa,theta\n10,10,0.4\n", "disagree"),
        (FIT, "suction_cm,theta\n10,0.4\n20,0.3\n", "too few"),
        (FIT, "suction_cm,theta\n10,0.4\n20,31\n", "line 3: the water content is no fraction"),
        (FIT, "suction_cm,theta\n10,0.4\n20,\n30,0.2\n", "line 3"),
        ("fit {} --theta-s 42", "", "--theta-s: 42 is out of range"),
        (f"{FIT} --plot fit.exe", "", "--plot"),
        (PIEZOMETER, "time_s,head_cm\n0,10\n10,20\n20,30\n", "wrong way"),
        (PIEZOMETER, "time,head_cm\n0:00,30\n0:30,20\n1:00,10\n", "minutes and seconds"),
        (PIEZOMETER, "time_s,level_cm\n0,10\n10,20\n20,30\n", "--rest-level"),
        ("piezometer {} --radius 2 --length 10cm", "", '--radius: "2" has no unit'),
        ("piezometer {} --radius 0cm --length 10cm", "", "above zero"),
        (f"infiltrometer {{}} {RING}", "time_s,level_mm\n0,10\n10,20\n20,30\n", "wrong way"),
        (f"infiltrometer {{}} {RING}", "time_s,volume_ml\n0,0\n10,20\n20,40\n", "--head"),
        ("layers {}", "thickness_m,k_m_s\n1,35\n", "no soil has"),
        (COLUMN, "time_h,rain_mm\n1,5\n2,\n3,1\n", "line 3"),
        (COLUMN, "time_h,rain_mm,temperature_c\n1,5,20\n2,0,20\n", "--latitude"),
        (f"{COLUMN} --out table.csv", "time_h,rain_mm\n1,5\n2,0\n", "the file that was read"),
        ("catalogue masa-e", None, "Did you mean"),
        ("catalogue --site new.toml", None, "no value for [soil]"),
        ("fitt", None, "Did you mean 'fit'"),
    ],
)
def test_bad_input_gets_a_message_and_no_number(soil, line, table, message):
    result = soil(line, table)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_writing_a_site_keeps_the_rest_and_tells_what_changed(soil):
    site = Path("site.toml")
    site.write_text(
        '# Ours\n[soil]\ncatalogue = "masa-a"\nvoid_ratio = 0.8  # measured\nmin_saturation = 0.4\n'
        '[soil.classes]\nmap = "a.tif"\ntable = "a.csv"\n'
    )
    result = soil("fit config/soil/retention.csv --theta-s 0.42 --site site.toml")
    written = tomllib.loads(site.read_text())["soil"]
    assert written["vg_n"] == approx(1.9, abs=0.01) and len(written["classes"]) == 2
    assert not written.keys() & {"catalogue", "min_saturation"}
    assert "# Ours" in site.read_text() and "void_ratio = 0.8  # measured" in site.read_text()
    assert "had catalogue = masa-a" in result.err and "states void_ratio" in result.err
    soil("catalogue 関東ローム --site site.toml")
    assert set(tomllib.loads(site.read_text())["soil"]) == {"catalogue", "void_ratio", "classes"}


@pytest.mark.parametrize("text", ["[soil\n", "soil = 3\n", "[soil]\nvg_n = 2.0\n"])
def test_a_site_that_cannot_take_the_result_is_left_as_it_was(soil, text):
    Path("site.toml").write_text(text)
    assert soil("hazen --d10 0.2mm --site site.toml").status == 2
    assert Path("site.toml").read_text() == text


@pytest.mark.parametrize(
    "table",
    [
        "σn (kgf/cm2),τ (kPa)\n0.203943,19\n0.407886,33\n0.815773,61\n",
        "Specimen,Normal stress (kPa),Shear stress at failure (kPa)\nA,20,19\nB,40,33\nC,80,61\n",
        "垂直応力 (kN/m2),せん断応力 (kN/m2)\n20,19\n40,33\n80,61\n",
        "sigma3_kpa,sigma1_kpa,u_kpa\n110,156.099,100\n120,192.989,100\n150,303.661,100\n",
        "cell_kpa,back_pressure_kpa,Δu (kPa),q_kpa\n219,200,9,46.099\n227,200,7,72.989\n"
        "258,200,8,153.661\n",
        "σ3' (kPa),σ1-σ3 (kPa),pore_pressure_kpa\n10,46.099,9\n20,72.989,7\n50,153.661,8\n",
    ],
)
def test_strength_reads_the_same_from_either_test_under_any_heading(found, table):
    result = found("strength {}", table)
    assert (result["cohesion_kpa"], result["friction_deg"]) == approx((5, 34.992), abs=2e-3)


def test_whole_logs_give_their_peaks_or_their_ends(found):
    course, normal_kpa = np.array([0, 0.6, 0.9, 1, 0.9, 0.8, 0.8]), np.repeat([20.0, 40, 80], 7)
    logs = {"normal_stress_kpa": normal_kpa, "displacement_mm": np.tile(np.arange(7), 3)}
    table = synthetic.as_csv(logs | {"shear_stress_kpa": np.tile(course, 3) * (5 + normal_kpa)})
    peak, residual = found("strength {}", table), found("strength {} --residual")
    assert (peak["cohesion_kpa"], peak["friction_deg"]) == approx((5, 45))
    assert residual["cohesion_kpa"] == approx(4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("normal_kpa,shear_kpa\n20,19\n40,33\n", "too few specimens"),
        ("normal_kpa,shear_kpa\n50,39\n50,33\n51,36\n", "nearly the same confining stress"),
        ("normal_kpa,shear_kpa\n20,61\n40,33\n80,19\n", "friction angle comes to -"),
        ("normal_kpa,shear_kpa\n20,19\n40,0\n80,61\n", "line 3"),
        ("normal_stress,shear_stress\n20,19\n40,33\n80,61\n", "normal_stress_kpa"),
        ("cell_kpa,q_kpa,u_kpa\n20,50,210\n40,90,220\n80,170,240\n", "back pressure"),
        ("a,b\n20,19\n", "cell_pressure_kpa"),
    ],
)
def test_strength_that_cannot_be_fitted_is_refused(soil, table, message):
    result = soil("strength {}", table)
    assert result.status == 2 and message in result.err


def test_permeability_tests_pool_and_one_worked_out_again_counts_once(soil, found):
    def site():
        return parse_settings(Path("s.toml").read_text("utf-8"), Path("s.toml"))

    def test(ml_min, head_cm=10, more=""):
        table = f"time_min,volume_ml\n0,0\n1,{ml_min}\n2,{2 * ml_min}\n3,{3 * ml_min}\n"
        options = f"--length 10cm --area 100cm2 --head {head_cm}cm --site s.toml {more}"
        return found(f"constant-head {{}} {options}", table)

    Path("s.toml").write_text('[terrain]\ndem = "dem.tif"\n')
    test(6)
    assert site().soil.conductivity_m_s == approx(1e-5)
    second = test(600)
    assert (second["conductivity_m_s"], site().soil.conductivity_m_s) == approx((1e-3, 1e-4))
    test(600, head_cm=40)
    assert site().soil.conductivity_m_s == approx(5e-5)
    for _ in range(2):
        found("strength config/soil/shear-box.csv --site s.toml")
    assert [one.method for one in site().soil_sources] == [*["constant-head"] * 2, "strength"]
    assert site().soil.friction_deg == approx(34, abs=1) and site().soil.cohesion_sd_kpa > 0
    assert "not pooled with the 2" in soil("hazen --d10 0.2mm --site s.toml").err
    test(12, more="--replace")
    assert site().soil.conductivity_m_s == approx(2e-5)
    assert [one.method for one in site().soil_sources] == ["strength", "constant-head"]
