"""What the tables of gauges and sensors share: a place, a topic, and the fields of a message."""

from datetime import tzinfo
from typing import Annotated

from pydantic import AfterValidator, Field

from warnsys.rain.gauges.payloads import PayloadFormat
from warnsys.site.schema.fields import Id, Number, PositiveSeconds, Table
from warnsys.tables.times import find_timezone

STALE_INTERVALS = 3


def _check_topic(topic: str) -> str:
    parts = topic.split("/")
    misplaced = any(len(part) > 1 and ("+" in part or "#" in part) for part in parts)
    if not topic or len(topic) > 1000 or "\0" in topic or misplaced or "#" in parts[:-1]:
        raise ValueError(
            f'"{topic}" is no MQTT topic|Use "+" only as a whole level, and "#" only as the last'
        )
    return topic


def _check_zone(name: str) -> str:
    find_timezone(name)
    return name


Topic = Annotated[str, AfterValidator(_check_topic)]
TimezoneName = Annotated[str, AfterValidator(_check_zone)]


class DeviceTable(Table):
    """The keys of anything that sends readings. Each table narrows `kind`."""

    id: Id
    kind: str
    x: Number | None = None
    y: Number | None = None
    lon: Annotated[Number, Field(ge=-180, le=360)] | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    topic: Topic | None = None
    broker: Id | None = None
    value: str | None = None
    time: str | None = None
    message_id: str | None = None
    match: dict[str, str | int] = Field(default_factory=dict)
    timezone: TimezoneName | None = None
    interval: PositiveSeconds = 600
    stale_after: PositiveSeconds | None = None

    @property
    def stale_after_s(self) -> float:
        """The silence after which it is stale."""
        return self.stale_after or STALE_INTERVALS * self.interval

    @property
    def has_time(self) -> bool:
        """Whether its messages are stamped, and not timed by their arrival."""
        return self.time is not None

    def payload_format(self, timezone: tzinfo) -> PayloadFormat:
        """Say how its messages are read. `timezone` is the site's, for a device that has none."""
        return PayloadFormat(
            value=self.value,
            time=self.time,
            message_id=self.message_id,
            match={path: str(wanted) for path, wanted in self.match.items()},
            timezone=find_timezone(self.timezone) if self.timezone else timezone,
            is_contact=self.kind == "contact",
        )

    @property
    def _coordinates(self) -> set[str]:
        return {key for key in ("x", "y", "lon", "lat") if getattr(self, key) is not None}

    @property
    def _has_one_position(self) -> bool:
        return self._coordinates in ({"x", "y"}, {"lon", "lat"})
