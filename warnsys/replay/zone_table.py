"""zones.csv, written many rows at a time: ten years of six zones are 34 million numbers."""

import io
import math
from collections.abc import Sequence
from datetime import tzinfo
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Floats, Ints
from warnsys.compiled import inlined, kernel
from warnsys.engine.batches import Course
from warnsys.engine.core import Engine
from warnsys.engine.outlook import MARGIN_SPANS_S, Outlook
from warnsys.rain.field import Quality
from warnsys.tables import csv_writer, safe_cell
from warnsys.times import DAY_S, format_duration, format_time

Bytes = NDArray[np.uint8]

DIGITS = 7
_WIDEST_NUMBER = len(",-1.234567e-100")
_POWERS = np.array([float(f"1e{power}") for power in range(309)])
_COMMA, _MINUS, _PLUS, _POINT, _ZERO, _E, _LINE_FEED = b",-+.0e\n"
_I, _N, _F = b"inf"


class ZoneTable:
    """Writes each zone's level and metrics at each step.

    An empty cell is a value that is not known. `inf` is one that is out of reach.
    """

    def __init__(self, file: BinaryIO, engine: Engine, *, with_outlook: bool) -> None:
        site = engine.site
        self._file, self._engine = file, engine
        self._rows = [engine.row[name] for name in engine.reported]
        # A row starts with its time, and then one text from each of these three.
        self._texts = [
            *(_cells("", zone.id) for zone in site.zones),
            *(_cells("", level, data.word) for level in engine.shown_names for data in Quality),
            *(f",{share:.4g}" for share in site.slope_metrics.computed_fraction),
        ]
        header = ["time", "zone", "level", "data", "computed_fraction", *engine.reported]
        if with_outlook:
            spans_s = MARGIN_SPANS_S if site.settings.forecast.margins else ()
            header += ["next_level_in_s", "clears_in_s"]
            header += [f"rain_margin_{format_duration(span_s)}_mm" for span_s in spans_s]
        file.write(f"{_cells(*header)}\n".encode())

    def add(self, course: Course, outlooks: Sequence[Outlook] = ()) -> None:
        """Write each step's row for each zone. With outlooks, there is one for each step."""
        engine, (n_steps, n_zones) = self._engine, course.ranks.shape
        shown = engine.shown_ranks(course.ranks, course.quality, course.waived)
        numbers = course.metrics[:, self._rows]
        if outlooks:
            ahead = [(o.next_level_in_s, o.clears_in_s, *o.margins_mm.values()) for o in outlooks]
            known = (shown < len(engine.rules.names)) & (course.quality != Quality.NONE)
            numbers = np.hstack([numbers, np.where(known[:, np.newaxis], ahead, np.nan)])
        chosen = np.empty((n_steps, n_zones, 4), np.int64)
        chosen[..., 0] = len(self._texts) + np.arange(n_steps)[:, np.newaxis]
        chosen[..., 1] = np.arange(n_zones)
        chosen[..., 2] = n_zones + shown * len(Quality) + course.quality
        chosen[..., 3] = len(self._texts) - n_zones + np.arange(n_zones)
        times = format_times(course.times_s, engine.site.settings.zone_info)
        by_row = numbers.transpose(0, 2, 1).reshape(n_steps * n_zones, -1)
        self._file.write(format_rows([*self._texts, *times], chosen.reshape(-1, 4), by_row).data)


def format_rows(texts: Sequence[str], chosen: Ints, numbers: Floats) -> Bytes:
    """Return lines in UTF-8: each row's `chosen` texts, and its numbers, each after a comma.

    A number has seven significant digits, as with "%.7g", and NaN is left empty.
    """
    encoded = [text.encode() for text in texts]
    starts = np.cumsum([0, *map(len, encoded)])
    size = np.diff(starts)[chosen].sum() + numbers.size * _WIDEST_NUMBER + len(numbers)
    out, joined = np.empty(size, np.uint8), np.frombuffer(b"".join(encoded), np.uint8)
    return out[: _write_rows(joined, starts, chosen, np.ascontiguousarray(numbers), out)]


def format_times(times_s: Floats, zone: tzinfo) -> list[str]:
    """Write rising times as `format_time` does, asking for the offset only at each day's ends."""
    texts: list[str] = []
    for day_s in np.split(times_s, np.flatnonzero(np.diff(times_s // DAY_S)) + 1):
        first, last = format_time(day_s[0], zone), format_time(day_s[-1], zone)
        if (offset := first[19:]) != last[19:]:
            texts += [format_time(time_s, zone) for time_s in day_s]
        else:
            local = np.datetime64(first[:19]) + (day_s - day_s[0]).astype("timedelta64[s]")
            texts += [text + offset for text in np.datetime_as_string(local).tolist()]
    return texts


def _cells(*texts: str) -> str:
    csv_writer(line := io.StringIO()).writerow(map(safe_cell, texts))
    return line.getvalue().removesuffix("\n")


@kernel
def _write_rows(texts: Bytes, starts: Ints, chosen: Ints, numbers: Floats, out: Bytes) -> int:
    at = 0
    for row in range(len(numbers)):
        for column in range(chosen.shape[1]):
            text = chosen[row, column]
            for place in range(np.uint64(starts[text]), np.uint64(starts[text + 1])):
                at = _put(out, at, texts[place])
        for column in range(numbers.shape[1]):
            at, value = _put(out, at, _COMMA), numbers[row, column]
            if math.isnan(value):
                continue
            if math.copysign(1.0, value) < 0:
                at = _put(out, at, _MINUS)
            if value == 0:
                at = _put(out, at, _ZERO)
            elif math.isinf(value):
                at = _put(out, _put(out, _put(out, at, _I), _N), _F)
            else:
                at = _put_number(out, at, abs(value))
        at = _put(out, at, _LINE_FEED)
    return at


@inlined
def _put(out: Bytes, at: int, byte: int) -> int:
    out[np.uint64(at)] = byte
    return at + 1


@inlined
def _put_number(out: Bytes, at: int, value: float) -> int:
    power = math.floor(math.log10(value))
    digits = _rounded(value, DIGITS - 1 - power)
    if digits >= _POWERS[DIGITS]:
        digits, power = digits // 10, power + 1
    plain = -4 <= power < DIGITS
    decimals = DIGITS - 1 - power * plain
    while decimals and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    stop = at + max(power * plain, 0) + 1 + decimals + (decimals > 0)
    point = stop - decimals - 1 if decimals else -1
    for place in range(stop - 1, at - 1, -1):
        _put(out, place, _POINT if place == point else _ZERO + digits % 10)
        digits = digits if place == point else digits // 10
    if plain:
        return stop
    at, power = _put(out, _put(out, stop, _E), _MINUS if power < 0 else _PLUS), abs(power)
    if power >= 100:
        at = _put(out, at, _ZERO + power // 100)
    return _put(out, _put(out, at, _ZERO + power // 10 % 10), _ZERO + power % 10)


@inlined
def _rounded(value: float, power: int) -> int:
    """The whole number nearest to value·10^power.

    A product that looks like a tie is decided by its own rounding error (Dekker, 1971).
    """
    if power < 0:
        return int(np.rint(value / _POWERS[-power]))
    if power >= _POWERS.size:
        value, power = value * _POWERS[100], power - 100
    scaled = value * _POWERS[power]
    if scaled - np.floor(scaled) == 0.5:
        (a, b), (c, d) = _halves(value), _halves(_POWERS[power])
        scaled += 0.25 * np.sign(a * c - scaled + a * d + b * c + b * d)
    return int(np.rint(scaled))


@inlined
def _halves(value: float) -> tuple[float, float]:
    """Two numbers of 26 bits whose sum is the value."""
    spread = value * 134217729.0
    upper = spread - (spread - value)
    return upper, value - upper
