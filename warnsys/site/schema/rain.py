"""The tables of the site file that say where rain comes from."""

import math
import re
from dataclasses import replace
from datetime import time as TimeOfDay
from datetime import tzinfo
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from warnsys.rain.gauges.meter import DailyReset, Kind, Meter
from warnsys.rain.gauges.payloads import PayloadFormat
from warnsys.rain.gauges.presets import PRESETS, Preset, find_preset
from warnsys.rain.snow import DegreeDay
from warnsys.site.schema.devices import DeviceTable, Topic
from warnsys.site.schema.fields import (
    CrsName,
    FilePath,
    Id,
    Number,
    Positive,
    PositiveSeconds,
    Table,
    to_list,
)
from warnsys.tables.times import find_timezone
from warnsys.times import HOUR_S

_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "in": 25.4}


def _to_time_of_day(value: Any) -> TimeOfDay:
    if isinstance(value, TimeOfDay) and value.tzinfo is None:
        return value
    if isinstance(value, str) and (found := re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)", value)):
        return TimeOfDay(int(found[1]) % 24, int(found[2]))
    raise ValueError(f'{value} is no time of day|Write it in quotes, such as "09:00"')


class GaugeTable(DeviceTable):
    """[[gauges]]: where a gauge stands, how it measures, and where its messages hold the rain."""

    preset: str | None = None
    device: str | int | None = None
    kind: Kind
    unit: Literal["mm", "cm", "in", "tips", "mm/h", "cm/h", "in/h"]
    tip_mm: Positive | None = None
    wrap: Positive | None = None
    reset_at: Annotated[TimeOfDay, BeforeValidator(_to_time_of_day)] | None = None
    no_value: Annotated[list[Number], BeforeValidator(to_list)] = []
    on_tip: bool = False
    modelled: bool = False

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("kind") == "contact":
            keys = {"unit": "tips", "on_tip": True} | keys
        if isinstance(keys, dict) and isinstance(keys.get("preset"), str):
            return find_preset(keys["preset"]).fill(keys)
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self._has_one_position:
            raise ValueError("the gauge has no single position|Give x and y, or lon and lat")
        if self.unit.endswith("/h") and self.kind != "rate":
            raise ValueError(f'"{self.unit}" is a rate|Set kind = "rate", or drop the "/h"')
        if self.kind == "contact" and (self.unit != "tips" or self.tip_mm is None):
            raise ValueError('a contact counts tips|Give `tip_mm`, and no unit but "tips"')
        if (self.unit == "tips") != (self.tip_mm is not None):
            raise ValueError('unit = "tips" and tip_mm go together|Give both or neither')
        if self.wrap is not None and self.kind != "counter":
            raise ValueError("only a counter can wrap|Remove `wrap`")
        if self.reset_at is not None and self.kind != "counter":
            raise ValueError("only a counter is reset|Remove `reset_at`")
        if self.on_tip and self.kind == "rate":
            raise ValueError("a rate needs regular reports|Remove `on_tip`")
        if self.value is None and (self.time or self.message_id or self.match):
            raise ValueError("a bare number has no other fields|Name the rain's field with `value`")
        if self.timezone is not None and self.time is None and self.reset_at is None:
            raise ValueError("the readings carry no time|Remove `timezone`, or add `time`")
        if self.device is not None and not self.conventions.device_paths:
            remedy = "Pick it with `match = { field = value }`, or give it a topic of its own"
            raise ValueError(f"nothing says where these messages name their device|{remedy}")
        if self.device is None and not self.match and self.conventions.shares(self.topic or ""):
            raise ValueError("several devices send on this topic|Name this gauge's with `device`")
        return self

    @property
    def conventions(self) -> Preset:
        """The preset that it names, or the empty one."""
        return PRESETS[self.preset] if self.preset else Preset()

    @property
    def mm_per_unit(self) -> float:
        """The factor from its readings to mm, or to mm/h for a rate."""
        return self.tip_mm or _MM_PER_UNIT[self.unit.removesuffix("/h")]

    @property
    def stale_after_s(self) -> float:
        """The silence after which it is stale; for ever by default if it reports only on a tip."""
        return math.inf if self.on_tip and not self.stale_after else super().stale_after_s

    @property
    def meter(self) -> Meter:
        """What the decoder needs to know of it, in mm."""
        wrap_mm = self.wrap * self.mm_per_unit if self.wrap else None
        at = self.reset_at
        reset = None if at is None else DailyReset(at, find_timezone(self.timezone or "UTC"))
        return Meter(self.kind, self.interval, wrap_mm, self.on_tip, reset)

    @property
    def counts_tips(self) -> bool:
        """Whether each message is a tip of its own, which no later one makes up for."""
        return self.kind == "contact" or (self.on_tip and self.kind == "increment")

    @property
    def has_message_id(self) -> bool:
        """Whether its messages carry an id by which a copy can be told."""
        return self.message_id is not None

    def payload_format(self, timezone: tzinfo) -> PayloadFormat:
        """Add what its preset fixes, and its own conventions."""
        return replace(
            super().payload_format(timezone),
            device=None if self.device is None else str(self.device),
            device_paths=self.conventions.device_paths,
            unit=self.unit,
            unpack=self.conventions.unpack,
            no_value=tuple(self.no_value),
        )


class RainTable(Table):
    """[rain]: how far a gauge can stand in for another, and the dry time that ends a storm."""

    reach_km: Positive = 30.0
    dry_gap: PositiveSeconds = 12 * HOUR_S


class SnowTable(Table):
    """[snow]: where the air temperature comes from, and how snow gathers and melts by it."""

    column: str = ""
    falls_below_c: Annotated[Number, Field(ge=-10, le=5)] = 1.0
    melts_above_c: Annotated[Number, Field(ge=-10, le=5)] = 0.0
    melt_mm_per_c_day: Annotated[Positive, Field(le=50)] = 3.0

    @property
    def rule(self) -> DegreeDay:
        """The store's parameters."""
        return DegreeDay(self.falls_below_c, self.melts_above_c, self.melt_mm_per_c_day)


class GridKeys(Table):
    """What files of gridded rain may leave open."""

    unit: str | None = None
    interval: PositiveSeconds | None = None
    variable: str | None = None
    stamp: Literal["start", "end"] | None = None
    crs: CrsName | None = None


class RadarTable(GridKeys):
    """[radar]: the folder in which grids of observed rain arrive."""

    folder: FilePath
    stale_after: PositiveSeconds = 90 * 60


class ForecastTable(GridKeys):
    """[forecast]: the topic or file that forecasts come by, and how far they are looked ahead."""

    topic: Topic | None = None
    broker: Id | None = None
    file: FilePath | None = None
    max_age: PositiveSeconds = 3 * HOUR_S
    horizon: Annotated[PositiveSeconds, Field(le=72 * HOUR_S)] = 6 * HOUR_S
    margins: bool = True
    service: Literal["open_meteo", "met_norway"] | None = None
    lon: Annotated[Number, Field(ge=-180, le=360)] | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    ensemble: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.service and (self.topic or self.file):
            raise ValueError("two sources of forecasts would take turns|Keep one of them")
        if len({self.service is None, self.lon is None, self.lat is None}) > 1:
            raise ValueError("`service`, `lon` and `lat` go together|Give all three or none")
        if self.ensemble and not self.service:
            raise ValueError("an ensemble goes with a fetched forecast|Add `service`")
        return self
