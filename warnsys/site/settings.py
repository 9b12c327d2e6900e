"""The site file as a whole: its tables, and what must agree between them."""

from collections import Counter
from collections.abc import Iterable
from datetime import tzinfo
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from warnsys.messages import Language
from warnsys.site.alert_tables import (
    AlertsTable,
    CriticalLineTable,
    IntensityDurationTable,
    LevelTable,
    default_levels,
)
from warnsys.site.fields import Id, PositiveSeconds, Table
from warnsys.site.ground_tables import SoilTable, TerrainTable
from warnsys.site.rain_tables import ForecastTable, GaugeTable, RadarTable, RainTable, ZoneName
from warnsys.site.service_tables import BrokerTable, MailTable, ServiceTable, WebhookTable
from warnsys.site.web_tables import OperatorTable
from warnsys.site.zone_tables import ZonesTable
from warnsys.times import DAY_S

MAX_GAUGES = 10_000
SHORTEST_RADAR_STEP_S = 60


class Settings(Table):
    """A site file that has passed every check that needs no other file."""

    name: Id = "site"
    timezone: ZoneName = "UTC"
    language: Language = "en"
    step: Annotated[PositiveSeconds, Field(le=31 * DAY_S)] = 600
    terrain: TerrainTable
    soil: SoilTable = SoilTable()
    rain: RainTable = RainTable()
    gauges: Annotated[list[GaugeTable], Field(max_length=MAX_GAUGES)] = []
    radar: RadarTable | None = None
    forecast: ForecastTable = ForecastTable()
    zones: list[ZonesTable] = []
    levels: Annotated[list[LevelTable], Field(min_length=1, default_factory=default_levels)]
    intensity_duration_lines: list[IntensityDurationTable] = []
    critical_lines: list[CriticalLineTable] = []
    alerts: AlertsTable = AlertsTable()
    service: ServiceTable = Field(default={}, validate_default=True)
    brokers: list[BrokerTable] = []
    webhooks: list[WebhookTable] = []
    mail: list[MailTable] = []
    operators: list[OperatorTable] = []

    @model_validator(mode="after")
    def _agreeing(self) -> Self:
        _refuse_repeats("gauges", (gauge.id for gauge in self.gauges))
        _refuse_repeats("brokers", (broker.name for broker in self.brokers))
        _refuse_repeats("brokers", (broker.url for broker in self.brokers))
        _refuse_repeats("zone files", (zones.id for zones in self.zones))
        _refuse_repeats("levels", (level.name for level in self.levels))
        lines = [line.id for line in self.intensity_duration_lines]
        _refuse_repeats("lines", lines + [line.id for line in self.critical_lines])
        _refuse_repeats("channels", (channel.id for channel in [*self.webhooks, *self.mail]))
        _refuse_repeats("operators", (operator.name for operator in self.operators))
        for level in self.levels:
            if level.name in ("normal", "unknown"):
                raise ValueError(f'the level name "{level.name}" is reserved|Choose another')
        known = [broker.id for broker in self.brokers]
        for wanted in [self.forecast.broker, *(gauge.broker for gauge in self.gauges)]:
            if wanted is not None and wanted not in known:
                raise ValueError(f'no broker has the id "{wanted}"|Give one of [[brokers]] that id')
        if self.radar and self.step < SHORTEST_RADAR_STEP_S:
            raise ValueError('the step is too short for radar|Use "1min" or more')
        if self.service.keep < 2 * self.service.late_window:
            raise ValueError("`keep` is under twice `late_window`|Raise `keep` under [service]")
        return self

    @property
    def zone_info(self) -> tzinfo:
        return ZoneInfo(self.timezone)


def _refuse_repeats(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f'{count} {what} are called "{name}"|Give each its own')
