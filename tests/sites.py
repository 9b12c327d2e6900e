"""Small sites and storms for tests."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from warnsys.rain.steps import GaugeRain
from warnsys.site.loading import load_site
from warnsys.times import format_time

VALLEY_DEM = Path(__file__).parent / "cases" / "valley" / "dem.asc"
START_S = datetime(2026, 7, 1, tzinfo=UTC).timestamp()
STEP_S = 600

# The valley spans x from 20000 to 20140, and y from -190000 to -189840.
GROUND = f"""
[terrain]
dem = {json.dumps(str(VALLEY_DEM))}
crs = "EPSG:6671"

[soil]
conductivity_m_s = 2e-4
bedrock_conductivity_m_s = 2e-6
cohesion_kpa = 2.0
"""
HALVES = """
[[zones]]
id = "half"
file = "halves.geojson"
crs = "EPSG:6671"
id_field = "id"
travel_angle_deg = 90
"""


def gauge(name="a", x=20070, **keys):
    keys = {"kind": "increment", "unit": "mm", "value": "rain", "time": "time"} | keys
    keys = {"id": name, "x": x, "y": -189920, "topic": f"rain/{name}"} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    return "\n[[gauges]]\n" + "\n".join(lines) + "\n"


def level(name, when, **keys):
    more = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    return f'\n[[levels]]\nname = "{name}"\nwhen = [{when}]\n{more}'


def write_site(folder, *tables, top=""):
    """A site file on the valley. HALVES gives it the zones half-west and half-east."""
    features = [
        {
            "type": "Feature",
            "properties": {"id": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [
                    [[x, -190000], [x + 60, -190000], [x + 60, -189840], [x, -189840], [x, -190000]]
                ],
            },
        }
        for name, x in (("west", 20000), ("east", 20080))
    ]
    folder.mkdir(parents=True, exist_ok=True)
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "halves.geojson").write_text(json.dumps(collection))
    file = folder / "site.toml"
    file.write_text(f'name = "valley"\n{top}\n{GROUND}{"".join(tables)}', encoding="utf-8")
    return file


def make_site(folder, *tables, top=""):
    return load_site(write_site(folder, *tables, top=top))


def write_rain(file, step_s=STEP_S, start_s=START_S, **columns):
    """A plain rain file. None is an empty cell."""
    rows = [",".join(["time", *columns])]
    for number, amounts in enumerate(zip(*columns.values(), strict=True), 1):
        cells = ["" if mm is None else repr(float(mm)) for mm in amounts]
        rows.append(",".join([format_time(start_s + number * step_s), *cells]))
    file.write_text("\n".join(rows) + "\n")
    return file


def measured(*mm):
    return GaugeRain.measured(np.array(mm, np.float64))


def storm(seed, wet_steps=36, dry_steps=72, peak_mm=9.0):
    """Millimetres in each step, in halves as a tipping bucket gives them."""
    shape = np.sin(np.linspace(0.1, 3.0, wet_steps)) * peak_mm
    wet = np.round(shape * np.random.default_rng(seed).uniform(0.6, 1.4, wet_steps) * 2) / 2
    return [*wet.tolist(), *[0.0] * dry_steps]
