"""The warning that a storm ran off tight soil for lack of suction."""

import json

import numpy as np
import pytest

from tests.model.ground import plane, terrain_of
from tests.sites import write_rain, write_site
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.replay.runoff import tightest_intake_mm_s

TIGHT = "conductivity_m_s = 1e-6"


@pytest.mark.parametrize(
    ("soil", "step_mm", "warned"),
    [
        (TIGHT, 5.0, True),
        (TIGHT, 0.7, False),
        ("conductivity_m_s = 7e-6", 5.0, False),
        ('catalogue = "shirasu-b"', 5.0, False),
    ],
)
def test_a_replay_warns_of_much_runoff_where_no_curve_is_known(
    cli, tmp_path, soil, step_mm, warned
):
    site, rain = write_site(tmp_path), write_rain(tmp_path / "rain.csv", mm=[step_mm] * 30 + [0])
    site.write_text(site.read_text().replace("conductivity_m_s = 2e-4", soil))

    ran = cli("replay", site, "--rain", rain, "--out", tmp_path / "out")

    warnings = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))["warnings"]
    found = [text for text in warnings if "suction" in text]
    assert len(found) == warned == ("suction" in ran.err)
    for text in found:
        assert all(part in text for part in ("Of 150 mm", "132 mm ran off", "3.6 mm/h"))


@pytest.mark.parametrize(("tight_cells", "intake_mm_s"), [(2, 0.1), (4, 0.001)])
def test_the_tightest_tenth_of_the_site_counts(tight_cells, intake_mm_s):
    conductivity_m_s = np.where(np.arange(30) < tight_cells, 1e-6, 1e-4)
    model = SlopeModel(terrain_of(plane(30)), Soil(conductivity_m_s=conductivity_m_s))

    assert tightest_intake_mm_s(model) == pytest.approx(intake_mm_s)
