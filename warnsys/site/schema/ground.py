"""The tables of the site file that describe the terrain and the soil."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from warnsys.errors import InputError, suggest
from warnsys.model.parameters import RestRule
from warnsys.site.schema.fields import (
    CrsName,
    FilePath,
    FilePaths,
    Number,
    Positive,
    Table,
    number_or_raster,
)
from warnsys.soil.retention import catalogue
from warnsys.soil.retention.curve import ALPHA_RANGE_PER_M, MOST_N, Model, Retention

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
    "surcharge_kpa": (0.0, 500.0),
    "wetting_front_suction_m": (0.0, 5.0),
    "cohesion_sd_kpa": (0.0, 200.0),
    "friction_sd_deg": (0.0, 20.0),
}
_RANGED = {key: number_or_raster(*bounds) for key, bounds in SOIL_RANGES.items()}
Value = float | Path
_CURVE_FIELDS = ("alpha_per_m", "n", "theta_r", "theta_s")


@dataclass(frozen=True)
class DepthBySlope:
    """Soil depth as a function of slope: straight between points, and level beyond the ends."""

    slope_deg: tuple[float, ...]
    depth_m: tuple[float, ...]


def _are_numbers(values: Any, low: float, high: float) -> bool:
    listed = isinstance(values, list | tuple)
    return listed and all(type(v) in (int, float) and low <= v <= high for v in values)


def _to_depth(value: Any, info: ValidationInfo) -> Value | DepthBySlope:
    if not isinstance(value, dict | list):
        return _RANGED["depth_m"].func(value, info)  # type: ignore[no-any-return, call-arg]
    example = "Write it as { slope_deg = [20, 50], depth_m = [2.0, 0.5] }"
    if not isinstance(value, dict) or value.keys() != {"slope_deg", "depth_m"}:
        raise ValueError(f"it is no number, raster or function of slope|{example}")
    slopes, depths, deepest_m = value["slope_deg"], value["depth_m"], SOIL_RANGES["depth_m"][1]
    if not _are_numbers(slopes, 0, 90) or any(a >= b for a, b in pairwise(slopes)):
        raise ValueError(f"slope_deg is no rising list of angles from 0 to 90|{example}")
    if not _are_numbers(depths, 0, deepest_m) or not 2 <= len(depths) == len(slopes):
        cause = f"two or more slopes each need a depth from 0 to {deepest_m:g} m"
        raise ValueError(f"{cause}|{example}")
    return DepthBySlope(tuple(slopes), tuple(depths))


class TerrainTable(Table):
    """[terrain]: the DEM's files, what they leave unsaid, and their clipping and resampling."""

    dem: FilePaths
    crs: CrsName | None = None
    stream_area_m2: Positive = 100_000.0
    clip: tuple[float, float, float, float] | None = None
    cell_m: Annotated[Number, Field(ge=0.1, le=1000)] | None = None
    height_unit: Literal["m", "ft", "us-ft", "dm", "cm", "mm"] | None = None
    nodata: Number | None = None
    smooth_m: Annotated[Number, Field(gt=0, le=10)] | None = None

    @field_validator("clip", mode="before")
    @classmethod
    def _a_box(cls, edges: Any) -> Any:
        four = _are_numbers(edges, -1e9, 1e9) and len(edges) == 4
        if edges is not None and not (four and edges[0] < edges[2] and edges[1] < edges[3]):
            raise ValueError("it is no box|Give [west, south, east, north] in the DEM's own CRS")
        return edges


class ClassesTable(Table):
    """[soil.classes]: a raster or polygons of classes, and a table with a row for each."""

    map: FilePath
    table: FilePath
    field: str | None = None
    layer: str | None = None


def _within(low: float, high: float, remedy: str = "") -> AfterValidator:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"{value} is out of range|Give {low:g} to {high:g}{remedy}")
        return value

    return AfterValidator(check)


def _catalogue_name(name: str) -> str:
    try:
        return catalogue.find(name).name
    except InputError as error:
        raise ValueError(f"{error.cause}|{error.remedy}") from None


class RetentionKeys(Table):
    """The [soil] keys for a retention curve: a catalogue soil, van Genuchten values, or both."""

    catalogue: Annotated[str, AfterValidator(_catalogue_name)] | None = None
    vg_alpha_per_m: Annotated[Number, _within(*ALPHA_RANGE_PER_M, ", per metre")] | None = None
    vg_n: Annotated[Number, _within(1.0, MOST_N)] | None = None
    vg_theta_r: Annotated[Number, _within(0.0, 0.95, ", as a fraction")] | None = None
    vg_theta_s: Annotated[Number, _within(0.05, 0.96, ", as a fraction")] | None = None
    vg_model: Model | None = None

    @model_validator(mode="after")
    def _whole_curve(self) -> Self:
        try:
            self.curve()
        except InputError as error:
            raise ValueError(f"{error.cause}|{error.remedy}") from None
        return self

    def curve(self) -> Retention | None:
        """Build the catalogue's curve amended by the vg_ keys, or give None with neither."""
        values = asdict(catalogue.find(self.catalogue).curve) if self.catalogue else {}
        stated = {field: getattr(self, f"vg_{field}") for field in (*_CURVE_FIELDS, "model")}
        values |= {field: value for field, value in stated.items() if value is not None}
        if not values:
            return None
        if missing := [f"vg_{field}" for field in _CURVE_FIELDS if field not in values]:
            cause = f"the retention curve lacks {', '.join(missing)}"
            raise InputError(None, cause, "Give all four values, or name a `catalogue` soil")
        return Retention(**values)


class SoilTable(RetentionKeys):
    """[soil]: each property as a number or a raster. The defaults suit masa, a granite soil."""

    classes: ClassesTable | None = None
    depth_m: Annotated[Value | DepthBySlope, PlainValidator(_to_depth)] = 1.0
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
    rest_rule: RestRule = "cohesion"
    surcharge_kpa: Annotated[Value, _RANGED["surcharge_kpa"]] = 0.0
    water_table_saturation: Annotated[Value | None, _RANGED["water_table_saturation"]] = None
    water_table_exponent: Annotated[Value | None, _RANGED["water_table_exponent"]] = None
    drying_per_hour: Annotated[Value | None, _RANGED["drying_per_hour"]] = None
    wetting_front_suction_m: Annotated[Value, _RANGED["wetting_front_suction_m"]] = 0.0
    cohesion_sd_kpa: Annotated[Value | None, _RANGED["cohesion_sd_kpa"]] = None
    friction_sd_deg: Annotated[Value, _RANGED["friction_sd_deg"]] = 3.0


class SoilSourceTable(Table):
    """[[soil_sources]]: a test, a fit or a survey, and the values of [soil] that it gave."""

    method: str
    file: str | None = None
    checksum: str | None = None
    pools: bool = False
    values: dict[str, Number | str]

    @model_validator(mode="after")
    def _of_the_soil(self) -> Self:
        for key in self.values.keys() - SoilTable.model_fields.keys():
            remedy = suggest(key, SoilTable.model_fields) or "Remove it"
            raise ValueError(f'"{key}" is no key of [soil]|{remedy}')
        conductivity = self.values.get("conductivity_m_s")
        if self.pools and not (isinstance(conductivity, float) and conductivity > 0):
            raise ValueError("a test that pools has no conductivity_m_s|Give one above zero")
        return self
