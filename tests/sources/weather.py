"""The services of live rain and forecasts on a `Mirror`, written from their documents."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np

JST = timezone(timedelta(hours=9))
HOUR_S, DAY_S = 3600, 86_400
EA = "environment.data.gov.uk/flood-monitoring/id"
MEASURE = "E1-rainfall-tipping_bucket_raingauge-t-15_min-mm"
# By id: name, lon, lat and what it measures. The second digit stands for rain.
AMEDAS = {
    "82261": ("Asakura", 130.695, 33.405, "11112010"),
    "82272": ("Hikosan", 130.925, 33.48, "01000000"),
    "82000": ("Windy Hill", 130.72, 33.39, "10110000"),
    "44132": ("Tokyo", 139.75, 35.69, "11111111"),
}


def iso(time_s):
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def ends_s(from_s, until_s, interval_s):
    return range(-int(-from_s // interval_s) * interval_s, int(until_s) + 1, interval_s)


class Weather:
    """`now_s()` is the time, and `rain(end_s)` the mm in the five minutes up to a time."""

    def __init__(self, mirror, now_s, rain=lambda end_s: 0.0, air=lambda time_s: 15.0):
        self.now_s, self.rain, self.air = now_s, rain, air
        self.member_factors = [1, 0, 0, 2]
        jma, meteo = "www.jma.go.jp/bosai/amedas", r"(customer-)?{}\.open-meteo\.com/v1/{}"
        mirror.route(f"{jma}/const/amedastable.json", self._amedas_table)
        mirror.route(rf"{jma}/data/point/\d+/(\d+_(00|03|06|09|12|15|18|21))\.json", self._amedas)
        mirror.route("api.brightsky.dev/sources", {"sources": [self._dwd(1, "current")]})
        mirror.route("api.brightsky.dev/weather", self._bright_sky)
        mirror.route(f"{EA}/stations", self._ea_stations)
        mirror.route(f"{EA}/measures/{MEASURE}/readings", self._ea)
        mirror.route(meteo.format("api", "forecast"), self._open_meteo)
        mirror.route(meteo.format("ensemble-api", "ensemble"), self._open_meteo)
        mirror.route("api.met.no/weatherapi/locationforecast/2.0/compact", self._met_norway)

    def mm(self, end_s, span_s):
        return round(sum(map(self.rain, ends_s(end_s - span_s + 1, end_s, 300))), 3)

    def _amedas_table(self, request):
        return {
            number: {"enName": name, "elems": elems}
            | {"lon": [int(lon), lon % 1 * 60], "lat": [int(lat), lat % 1 * 60]}
            for number, (name, lon, lat, elems) in AMEDAS.items()
        }

    def _amedas(self, request):
        start_s = datetime.strptime(request.match[1], "%Y%m%d_%H").replace(tzinfo=JST).timestamp()
        return {
            f"{datetime.fromtimestamp(end_s, JST):%Y%m%d%H%M%S}": {
                "precipitation10m": [self.mm(end_s, 600), 0],
                "temp": [self.air(end_s), 0],
            }
            for end_s in ends_s(start_s, min(start_s + 3 * HOUR_S - 1, self.now_s()), 600)
        }

    @staticmethod
    def _dwd(number, kind):
        station = {"dwd_station_id": "01443", "station_name": "Freiburg", "lon": 7.83, "lat": 48.02}
        return {"id": number, "observation_type": kind} | station

    def _bright_sky(self, request):
        assert {"lat", "lon"} <= request.query.keys()
        span_s = (seconds(request.query[name]) for name in ("date", "last_date"))
        hours = [
            {"timestamp": iso(end_s), "source_id": 1 if end_s <= self.now_s() else 2}
            | {"precipitation": self.mm(end_s, HOUR_S), "temperature": self.air(end_s)}
            for end_s in ends_s(*span_s, HOUR_S)
        ]
        return {"weather": hours, "sources": [self._dwd(1, "current"), self._dwd(2, "forecast")]}

    def _ea_stations(self, request):
        measure = {"@id": f"http://{EA}/measures/{MEASURE}", "period": 900}
        measure |= {"parameter": "rainfall", "unitName": "mm"}
        return {"items": [{"notation": "E1", "long": -3.2, "lat": 54.5, "measures": [measure]}]}

    def _ea(self, request):
        times_s = ends_s(seconds(request.query["since"]) + 1, self.now_s(), 900)[::-1]
        page = times_s[int(request.query["_offset"]) :][: int(request.query["_limit"])]
        return {"items": [{"dateTime": iso(end_s), "value": self.mm(end_s, 900)} for end_s in page]}

    def _open_meteo(self, request):
        today_s, query = self.now_s() // DAY_S * DAY_S, request.query
        from_s = today_s - int(query.get("past_days", 0)) * DAY_S
        times_s = list(ends_s(from_s, today_s + int(query["forecast_days"]) * DAY_S - 1, HOUR_S))
        mm = np.array([self.mm(end_s, HOUR_S) for end_s in times_s])
        hourly = {"time": times_s, "precipitation": mm.tolist()}
        if "temperature_2m" in query["hourly"]:
            hourly["temperature_2m"] = list(map(self.air, times_s))
        for number, factor in enumerate(self.member_factors[1:] if "models" in query else (), 1):
            hourly[f"precipitation_member{number:02}"] = (mm * factor).tolist()
        return {"utc_offset_seconds": 0, "hourly_units": {"precipitation": "mm"}, "hourly": hourly}

    def _met_norway(self, request):
        first_s, entries = int(self.now_s() // HOUR_S * HOUR_S), []
        for hour in [*range(54), *range(54, 200, 6)]:
            time_s, data = first_s + hour * HOUR_S, {}
            for hours in (1, 6) if hour < 54 else (6,):
                amount = self.mm(time_s + hours * HOUR_S, hours * HOUR_S)
                data[f"next_{hours}_hours"] = {"details": {"precipitation_amount": amount}}
            entries.append({"time": iso(time_s), "data": data})
        meta = {"updated_at": iso(first_s - HOUR_S), "units": {"precipitation_amount": "mm"}}
        return {"properties": {"meta": meta, "timeseries": entries}}
