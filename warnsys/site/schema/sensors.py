"""The table of the site file that says what is measured in the ground."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from warnsys.alerts.sensors import SensorKind
from warnsys.arrays import Floats
from warnsys.rain.snow import CREDIBLE_C
from warnsys.site.schema.devices import DeviceTable
from warnsys.site.schema.fields import Number, PositiveSeconds, Texts
from warnsys.times import DAY_S, HOUR_S

MAX_SENSORS = 200


class _Scale(NamedTuple):
    per_unit: dict[str, float]  # to the metric's unit, which comes first
    credible: tuple[float, float]  # in the metric's unit; a logger's error codes lie beyond


_SCALES: dict[SensorKind, _Scale] = {
    "water_level": _Scale(
        {"m": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254, "kPa": 1 / 9.81}, (-5, 50)
    ),
    "moisture": _Scale({"m3/m3": 1, "%": 0.01}, (-0.05, 1)),
    "tilt": _Scale(
        {"deg": 1, "mrad": math.degrees(1e-3), "mm/m": math.degrees(1e-3), "arcsec": 1 / 3600},
        (-360, 360),
    ),
    "contact": _Scale({}, (0, 1)),
    "temperature": _Scale({"C": 1, "F": 5 / 9, "K": 1}, CREDIBLE_C),
}
_FREEZING = {"F": 32.0, "K": 273.15}


class SensorTable(DeviceTable):
    """[[sensors]]: what a sensor measures, for which zones, and where its messages hold that."""

    kind: SensorKind
    zones: Annotated[Texts, Field(min_length=1)]
    unit: str | None = None
    zero: Number = 0.0
    reverse: bool = False
    valid: tuple[Number, Number] | None = None
    interval: Annotated[PositiveSeconds, Field(le=31 * DAY_S)] = 600
    rate_over: Annotated[PositiveSeconds, Field(le=31 * DAY_S)] = HOUR_S

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self._coordinates and not self._has_one_position:
            raise ValueError("the sensor has no single position|Give x and y, or lon and lat")
        idle = sorted(self.model_fields_set & {"unit", "zero", "valid", "rate_over"})
        if self.kind == "contact" and idle:
            raise ValueError(f"a contact is only intact or broken|Remove `{idle[0]}`")
        if self.unit is not None and self.unit not in self.units:
            cause = f'"{self.unit}" is no unit of {self.kind}'
            raise ValueError(f"{cause}|Use one of {', '.join(self.units)}")
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("`valid` leaves no reading|Give [lowest, highest]")
        if self.stale_after_s < self.interval:
            raise ValueError("it would be silent between any two reports|Raise `stale_after`")
        if self.value is None and (self.time or self.message_id or self.match):
            raise ValueError("a bare number has no other fields|Name its field with `value`")
        if self.timezone is not None and self.time is None:
            raise ValueError("the readings carry no time|Remove `timezone`, or add `time`")
        return self

    @property
    def units(self) -> list[str]:
        """The units that its kind can have, the default first."""
        return list(_SCALES[self.kind].per_unit)

    @property
    def usable(self) -> tuple[float, float]:
        """The lowest and the highest reading that is no error code, in its own unit."""
        if self.kind == "contact":
            return 0, 1
        low, high = sorted(self._zero + end / self._factor for end in _SCALES[self.kind].credible)
        return self.valid or (low, high)

    def to_metric(self, readings: Floats) -> Floats:
        """Convert readings. A tilt keeps its sign, and a contact is broken unless it is intact."""
        if self.kind == "contact":
            return np.asarray(readings != float(self.reverse), np.float64)
        values = (readings - self._zero) * self._factor
        return values - 360 * np.round(values / 360) if self.kind == "tilt" else values

    def is_broken(self, reading: float) -> bool:
        """Tell whether it is a contact that this reading shows to be broken."""
        return self.kind == "contact" and reading != self.reverse

    @property
    def _zero(self) -> float:
        return self.zero + _FREEZING.get(self.unit or "", 0)

    @property
    def _factor(self) -> float:
        return _SCALES[self.kind].per_unit.get(self.unit or "", 1) * (-1 if self.reverse else 1)
