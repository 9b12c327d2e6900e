"""MET Norway's forecast for any place on earth."""

from typing import Any

import numpy as np

from warnsys.rain.record import RainSeries
from warnsys.sources.observations import Ask, BadReply, expected_form, found, stamp_s
from warnsys.times import DAY_S, HOUR_S

URL = "https://api.met.no/weatherapi/locationforecast/2.0/compact"
OLDEST_RUN_S = DAY_S  # its slowest model is run four times a day
MOST_HOURS = 16 * 24


def forecast(ask: Ask, lon: float, lat: float, now_s: float) -> RainSeries:
    """Fetch the coming days' rain. The service refuses more than four decimals."""
    reply = found(ask(f"{URL}?lat={lat:.4f}&lon={(lon + 180) % 360 - 180:.4f}"))
    issued_s, rain = read_compact(reply)
    if now_s - issued_s > OLDEST_RUN_S:
        raise BadReply("its forecast is over a day old")
    return rain


def read_compact(reply: Any) -> tuple[float, RainSeries]:
    """Return the time of issue, and hourly rain.

    Amounts are for the time after their stamp. What a six-hour total has beyond the hours that are
    known already is spread over its others.
    """
    with expected_form():
        meta, entries = reply["properties"]["meta"], reply["properties"]["timeseries"]
        if meta.get("units", {}).get("precipitation_amount", "mm") != "mm":
            raise BadReply("its precipitation is not in mm")
        first_s, mm = stamp_s(entries[0]["time"]), np.full(MOST_HOURS, np.nan)
        for hours in (1, 6):
            for entry in entries:
                details = entry["data"].get(f"next_{hours}_hours", {}).get("details", {})
                hour = round((stamp_s(entry["time"]) - first_s) / HOUR_S)
                span, total_mm = mm[hour : hour + hours], details.get("precipitation_amount")
                if total_mm is not None and (unknown := np.isnan(span)).any():
                    span[unknown] = max(total_mm - np.nansum(span), 0) / unknown.sum()
        mm = mm[: np.flatnonzero(np.isfinite(mm))[-1] + 1]
        starts_s = first_s + HOUR_S * np.arange(mm.size, dtype=np.float64)
        return stamp_s(meta["updated_at"]), RainSeries(starts_s, starts_s + HOUR_S, mm)
