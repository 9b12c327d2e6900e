"""The tables of the site file that describe the ground."""

from pathlib import Path
from typing import Annotated

from pydantic import field_validator
from pyproj import CRS
from pyproj.exceptions import CRSError

from warnsys.site.fields import FilePaths, Positive, Table, number_or_raster

# Wide enough for peat and gravel, narrow enough to catch centimetres, pascals and per cent.
SOIL_RANGES = {
    "depth_m": (0.01, 30.0),
    "void_ratio": (0.05, 25.0),
    "specific_gravity": (1.05, 5.0),
    "conductivity_m_s": (1e-12, 0.1),
    "bedrock_conductivity_m_s": (0.0, 1e-2),
    "cohesion_kpa": (0.0, 500.0),
    "root_cohesion_kpa": (0.0, 200.0),
    "friction_deg": (0.0, 70.0),
    "initial_saturation": (0.0, 1.0),
    "min_saturation": (0.0, 1.0),
    "min_rest_fs": (0.0, 5.0),
    "water_table_saturation": (0.01, 0.99),
    "water_table_exponent": (0.2, 20.0),
    "drying_per_hour": (0.0, 1.0),
    "cohesion_sd_kpa": (0.0, 200.0),
    "friction_sd_deg": (0.0, 20.0),
}
_RANGED = {key: number_or_raster(*bounds) for key, bounds in SOIL_RANGES.items()}
Value = float | Path


class TerrainTable(Table):
    dem: FilePaths
    crs: str | None = None
    stream_area_m2: Positive = 100_000.0

    @field_validator("crs")
    @classmethod
    def _known_crs(cls, text: str) -> str:
        try:
            CRS.from_user_input(text)
        except CRSError:
            raise ValueError(f'"{text}" is no known CRS|Give a code such as "EPSG:6671"') from None
        return text


class SoilTable(Table):
    depth_m: Annotated[Value, _RANGED["depth_m"]] = 1.0
    void_ratio: Annotated[Value, _RANGED["void_ratio"]] = 0.9
    specific_gravity: Annotated[Value, _RANGED["specific_gravity"]] = 2.65
    conductivity_m_s: Annotated[Value, _RANGED["conductivity_m_s"]] = 1e-4
    bedrock_conductivity_m_s: Annotated[Value, _RANGED["bedrock_conductivity_m_s"]] = 1e-7
    cohesion_kpa: Annotated[Value, _RANGED["cohesion_kpa"]] = 5.0
    root_cohesion_kpa: Annotated[Value, _RANGED["root_cohesion_kpa"]] = 0.0
    friction_deg: Annotated[Value, _RANGED["friction_deg"]] = 35.0
    initial_saturation: Annotated[Value, _RANGED["initial_saturation"]] = 0.6
    min_saturation: Annotated[Value, _RANGED["min_saturation"]] = 0.4
    min_rest_fs: Annotated[Value, _RANGED["min_rest_fs"]] = 1.1
    water_table_saturation: Annotated[Value | None, _RANGED["water_table_saturation"]] = None
    water_table_exponent: Annotated[Value | None, _RANGED["water_table_exponent"]] = None
    drying_per_hour: Annotated[Value | None, _RANGED["drying_per_hour"]] = None
    cohesion_sd_kpa: Annotated[Value | None, _RANGED["cohesion_sd_kpa"]] = None
    friction_sd_deg: Annotated[Value, _RANGED["friction_sd_deg"]] = 3.0
