"""The tables of the site file for rain that is fetched, and not sent to us."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from warnsys.site.schema.fields import FilePath, PositiveSeconds, Table
from warnsys.site.schema.rain import GaugeTable
from warnsys.site.schema.sensors import SensorTable
from warnsys.site.schema.service import check_url
from warnsys.times import DAY_S, format_duration

MAX_FEEDS = 50
# How far back a feed's rain is fetched. AMeDAS keeps about ten days.
FILL_S = 9 * DAY_S
_INTERVALS = {
    "amedas": "10min",
    "bright_sky": "1h",
    "environment_agency": "15min",
    "open_meteo": "1h",
}
_WITH_TEMPERATURE = ("amedas", "bright_sky", "open_meteo")
_MQTT_KEYS = {"topic", "broker", "preset", "device", "message_id", "on_tip"}
_JSON_KEYS = {"url", "url_env", "url_file", "records", "value", "time", "match", "timezone"}


def check_feed_url(url: str) -> str:
    """Raise ValueError, which never quotes the URL, unless a feed can be fetched from it."""
    return check_url(url, "https", "http")


class FedThermometer(SensorTable):
    """The air temperature that comes with a feed's rain."""


class FeedTable(GaugeTable):
    """[[feeds]]: a gauge whose readings are fetched from a service."""

    service: Literal["amedas", "bright_sky", "environment_agency", "open_meteo", "json"]
    station: Annotated[str, Field(pattern=r"^[\w-][\w.-]{0,199}$")] | None = None
    temperature: bool = False
    every: PositiveSeconds | None = None
    url: Annotated[str, AfterValidator(check_feed_url)] | None = None
    url_env: str | None = None
    url_file: FilePath | None = None
    records: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_from_service(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if idle := sorted(keys.keys() & _MQTT_KEYS):
            raise ValueError(f"`{idle[0]}` is for gauges that send by MQTT|Remove it")
        service = str(keys.get("service"))
        if service == "json":
            return keys
        own: dict[str, Any] = {"kind": "increment", "unit": "mm"}
        own |= {"modelled": True} if service == "open_meteo" else {}
        if service in _INTERVALS and (idle := sorted(keys.keys() & {*_JSON_KEYS, *own})):
            raise ValueError(f"the service {service} settles `{idle[0]}`|Remove it")
        return {"interval": _INTERVALS.get(service, "10min")} | own | keys

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.service in ("json", "open_meteo")) != (self.station is None):
            if self.station:
                raise ValueError(f"the service {self.service} has no stations|Remove `station`")
            raise ValueError("the feed names no station|Add `station`, in quotes")
        if self.service == "open_meteo" and self.lon is None:
            raise ValueError("a weather model is asked by degrees|Give lon and lat")
        if self.temperature and self.service not in _WITH_TEMPERATURE:
            raise ValueError(f"{self.service} gives no temperature|Remove `temperature`")
        if self.temperature and len(self.id) > 60:
            raise ValueError("the id leaves no room for its thermometer's|Use up to 60 characters")
        if self.service != "json" and self.every_s < 60:
            raise ValueError('a public service would be asked too often|Use "1min" or more')
        if self.every_s > self.stale_after_s / 2:
            most = format_duration(self.stale_after_s // 2)
            raise ValueError(f"it would be silent between two requests|Ask `every` {most} or less")
        if self.service == "json":
            if [self.url, self.url_env, self.url_file].count(None) != 2:
                raise ValueError("the feed has no single URL|Give `url`, `url_env` or `url_file`")
            if self.value is None or self.time is None or self.kind == "contact":
                cause = "without a time and an amount, an old reply would pass for a new one"
                raise ValueError(f"{cause}|Name their fields with `time` and `value`")
        return self

    @property
    def has_time(self) -> bool:
        """Whether its readings are stamped, which a feed's always are."""
        return True

    @property
    def every_s(self) -> float:
        """The time between two requests."""
        return self.every or min(max(self.interval / 5, 1), 600)

    @property
    def thermometer(self) -> FedThermometer | None:
        """The sensor that takes its temperatures, if it is to fetch them."""
        if not self.temperature:
            return None
        return FedThermometer.model_validate(
            {"id": f"{self.id}-air", "kind": "temperature", "zones": "*", "value": "", "time": ""}
            | {"interval": f"{self.interval}s"}
        )


class OpenMeteoTable(Table):
    """[open_meteo]: on what terms that service is used."""

    non_commercial: bool = False
    key_env: str | None = None
    key_file: FilePath | None = None

    @property
    def allowed(self) -> bool:
        """Whether its terms are met."""
        return bool(self.non_commercial or self.key_env or self.key_file)
