"""One-dimensional Richards flow in a column of soil, under rain and evaporation.

`simulate` turns a `Material` into the tables that the compiled loop in `richards` works on.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from warnsys.arrays import Floats
from warnsys.soil.checks import ReadingError, require, require_times
from warnsys.soil.retention.curve import Retention
from warnsys.soil.seepage import richards
from warnsys.soil.seepage.weather import Weather

Base = Literal["draining", "closed"]
MOST_VALUES = 20_000_000
AIR_DRY_SUCTION_M = 1000.0
_ROWS = 4000
# Even a bare slope holds a film, and the top node's table needs one.
_FILM_M = 1e-6


@dataclass(frozen=True, eq=False)
class Material:
    """A soil as the column sees it: its properties along the retention curve, from dry to wet.

    Water flows down at drift + conductance·∂ψ/∂x, where x is the column's coordinate.
    `water` is a volume for each unit of that coordinate. The last suction is zero.
    """

    suction_m: Floats
    water: Floats
    conductance_m_s: Floats
    drift_m_s: Floats

    def suction_at(self, water: ArrayLike) -> Floats:
        """Interpolate the suction in metres at which the soil holds so much water."""
        suction: Floats = np.interp(np.asarray(water, float), self.water, self.suction_m)
        return suction

    def tables(self, spacing_m: float, pond_m: float) -> Floats:
        """Build the tables of `richards`, for the top node and for all the others."""
        curve = self._curve(spacing_m)
        dry, pressed = curve[0].copy(), np.tile(curve[-1], (2, 1))
        dry[[richards.PLACE, richards.WATER]] = -1
        pressure_m = max(pond_m, _FILM_M) + np.array([0.0, 1.0])
        pressed[:, richards.PLACE] += pressure_m
        for column in (richards.DOWN, richards.UP):
            pressed[:, column] += pressure_m * self.conductance_m_s[-1] / spacing_m
        pressed[:, richards.SUCTION] = -pressure_m
        inner = np.vstack([dry, curve, pressed])
        top = inner.copy()
        top[richards.PONDED :, richards.WATER] += pressure_m / (spacing_m / 2)
        top[-1, richards.DOWN :] = top[richards.PONDED, richards.DOWN :]
        return np.stack([top, inner])

    def _curve(self, spacing_m: float) -> Floats:
        """UP is Kirchhoff's ∫K·dψ over the spacing, fitted as by Scharfetter and Gummel.

        Each piece is weighted by x/(eˣ − 1) of its Péclet number x. The flow is then of second
        order where suction moves the water, and is taken from upstream where gravity does. Water
        and UP count from the dry end, where differences are tiny.
        """
        conductance = np.maximum(self.conductance_m_s, 1e-200)
        mean = conductance[:-1] * exprel(np.diff(np.log(conductance)))
        pull = -mean * np.diff(self.suction_m) / spacing_m
        up = np.concatenate([[0], np.cumsum(pull / exprel(np.diff(self.drift_m_s) / pull))])
        down, water = up + self.drift_m_s, self.water - self.water[0]
        flow = up + down - down[0]
        place = water / water[-1] + flow / flow[-1]
        # A row that rounding cannot tell from its neighbour would make the equations singular.
        distinct = (np.diff(place, append=np.inf) > 1e-11) & (np.diff(water, append=np.inf) > 1e-15)
        distinct[0] = True
        rows: Floats = np.column_stack([place, water, down, up, self.suction_m])[distinct]
        return rows


@dataclass(frozen=True, eq=False)
class ColumnRun:
    """The history of a column: a row for each time, and a column for each node from the top.

    Inflow, evaporation, runoff and drainage are sums since the start.
    """

    time_s: Floats
    depth_m: Floats
    suction_m: Floats
    water: Floats
    inflow_m: Floats
    evaporation_m: Floats
    runoff_m: Floats
    drainage_m: Floats
    pond_m: Floats

    @property
    def stored_m(self) -> Floats:
        """The water in the soil at each time, without the pond."""
        return self.total(self.water)

    @property
    def imbalance_m(self) -> float:
        """The most that the ledger fails to account for. No term of it is a remainder."""
        held = self.stored_m + self.pond_m
        lost = self.evaporation_m + self.runoff_m + self.drainage_m
        return float(np.abs(self.inflow_m - lost - (held - held[0])).max())

    def total(self, values: Floats) -> Floats:
        """Integrate values at the nodes over the column, at each time."""
        return values @ _volumes(self.depth_m)

    def water_at(self, depth_m: float) -> Floats:
        """Interpolate the water content at a depth, at each time."""
        place = np.interp(depth_m, self.depth_m, np.arange(self.depth_m.size))
        weights: Floats = np.maximum(1 - np.abs(np.arange(self.depth_m.size) - place), 0)
        return self.water @ weights

    def groundwater_ratio(self) -> Floats:
        """Return the height of the water table on the base, as a share of the column."""
        upward = np.column_stack([self.suction_m[:, ::-1], np.full(self.time_s.size, np.inf)])
        first_dry = np.maximum((upward > 0).argmax(1), 1)
        times = np.arange(self.time_s.size)
        below, above = upward[times, first_dry - 1], upward[times, first_dry]
        share = -below / np.maximum(above - below, 1e-300)
        return np.where(below < 0, (first_dry - 1 + share) / (self.depth_m.size - 1), 0.0)


def simulate(
    material: Material,
    depth_m: Floats,
    suction_m: ArrayLike,
    weather: Weather,
    base: Base | Floats = "draining",
    *,
    top_suction_m: Floats | None = None,
    pond_m: float = 0.0,
    tolerance_m: float = 3e-7,
) -> ColumnRun:
    """Run a column through the weather, from an initial suction on the nodes of `node_depths`.

    `base` drains under gravity, is closed, or is held at a suction for each time. So is the top,
    with `top_suction_m`, in place of the weather. Water ponds up to `pond_m` and then runs off.
    Evaporation falls short once the surface is air-dry. `tolerance_m` is the water that one time
    step may misplace within the column.
    """
    time_s, volumes = np.asarray(weather.time_s, float), _volumes(depth_m)
    require_times(time_s, 2)
    require(
        time_s.size * depth_m.size <= MOST_VALUES,
        f"{time_s.size:,} times are over the limit of {MOST_VALUES // depth_m.size:,}",
        "Give a shorter record, or one with longer intervals",
    )
    tables = material.tables(depth_m[1], pond_m)
    forcing = np.zeros((time_s.size, 4))
    if top_suction_m is None:
        forcing[1:, :2] = np.transpose([weather.rain_m, weather.evaporation_m] / np.diff(time_s))
    else:
        forcing[:, 2] = _place(tables[1], top_suction_m)
    if isinstance(base, str):
        bottom = richards.FREE if base == "draining" else richards.FLUX
    else:
        bottom, forcing[:, 3] = richards.HELD, _place(tables[1], base)
    places, ledger = np.empty((time_s.size, depth_m.size)), np.zeros((time_s.size, 4))
    places[0] = _place(tables[1], suction_m)
    top = richards.FLUX if top_suction_m is None else richards.HELD
    good = richards.march(
        tables, volumes, time_s, forcing, top, bottom, tolerance_m, places, ledger
    )
    if good < time_s.size:
        cause = f"the column finds no solution {time_s[good] - time_s[0]:g} s after its start"
        raise ReadingError(cause, "Check the soil's values and the units of the record")
    return _run(material, tables, depth_m, time_s, places, ledger)


def rigid(curve: Retention, conductivity_m_s: float, slope_deg: float = 0.0) -> Material:
    """Tabulate a van Genuchten soil on an endless slope, in vertical depth and with θ for water.

    Flow across a slope β obeys ∂θ/∂t = ∂/∂z[K·(∂ψ/∂z/cos²β + 1)], for each unit of level area.
    """
    suction = np.append(np.geomspace(AIR_DRY_SUCTION_M, 1e-6, _ROWS), 0.0)
    conductivity = conductivity_m_s * curve.relative_conductivity(suction)
    conductance = conductivity / np.cos(np.radians(slope_deg)) ** 2
    return Material(suction, curve.theta(suction), conductance, conductivity)


def node_depths(thickness_m: float, cells: int | None = None) -> Floats:
    """Space nodes from the surface to the base. By default 1 cm apart, in 50 to 300 cells."""
    require(
        0.005 <= thickness_m <= 50, f"the column is {thickness_m:g} m deep", "Give 5 mm to 50 m"
    )
    return np.linspace(0, thickness_m, (cells or int(np.clip(thickness_m / 0.01, 50, 300))) + 1)


def at_rest(depth_m: Floats, slope_deg: float = 0.0, base_suction_m: float = 0.0) -> Floats:
    """Return the suction at each node when no water moves: it grows by cos²β a metre upward."""
    suction: Floats = base_suction_m + (depth_m[-1] - depth_m) * np.cos(np.radians(slope_deg)) ** 2
    return suction


def _run(
    material: Material,
    tables: Floats,
    depth_m: Floats,
    time_s: Floats,
    places: Floats,
    ledger: Floats,
) -> ColumnRun:
    def read(table: Floats, column: int, at: Floats) -> Floats:
        values: Floats = np.interp(at, table[:, richards.PLACE], table[:, column])
        return values

    top, inner = tables
    water = read(inner, richards.WATER, places)
    pond_m = (read(top, richards.WATER, places[:, 0]) - water[:, 0]) * _volumes(depth_m)[0]
    saturated = inner[richards.SATURATED, richards.PLACE]
    suction_m = np.where(
        places > saturated, saturated - places, read(inner, richards.SUCTION, places)
    )
    inflow, evaporation, runoff, drainage = ledger.T
    water += material.water[0]
    return ColumnRun(
        time_s, depth_m, suction_m, water, inflow, evaporation, runoff, drainage, pond_m
    )


def _place(table: Floats, suction_m: ArrayLike) -> Floats:
    """Beyond saturation a unit of place is a metre of pressure."""
    suction, curve = np.asarray(suction_m, float), table[1 : richards.PONDED]
    place: Floats = np.interp(-suction, -curve[:, richards.SUCTION], curve[:, richards.PLACE])
    pressure: Floats = np.maximum(-suction, 0)
    return place + pressure


def _volumes(depth_m: Floats) -> Floats:
    volumes = np.full(depth_m.size, depth_m[1])
    volumes[[0, -1]] /= 2
    return volumes
