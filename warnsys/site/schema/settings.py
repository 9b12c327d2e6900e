"""The site file as a whole: reading it, and telling its faults by line, cause and remedy."""

import re
import tomllib
import typing
from collections import Counter
from collections.abc import Iterable
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from warnsys.errors import InputError, suggest
from warnsys.messages import Language
from warnsys.site.schema.alerts import (
    AlertsTable,
    CriticalLineTable,
    IntensityDurationTable,
    LevelTable,
    TimingTable,
    ZonesTable,
    default_levels,
)
from warnsys.site.schema.devices import TimezoneName
from warnsys.site.schema.feeds import FILL_S, MAX_FEEDS, FeedTable, OpenMeteoTable
from warnsys.site.schema.fields import Id, PositiveSeconds, Table, Texts, Wording
from warnsys.site.schema.ground import SoilSourceTable, SoilTable, TerrainTable
from warnsys.site.schema.rain import (
    ForecastTable,
    GaugeTable,
    RadarTable,
    RainTable,
    SnowTable,
)
from warnsys.site.schema.sensors import MAX_SENSORS, SensorTable
from warnsys.site.schema.service import (
    BrokerTable,
    MailTable,
    NotifyTable,
    OperatorTable,
    PeopleTable,
    ServiceTable,
    WebhookTable,
)
from warnsys.sources.services import CREDITS
from warnsys.text import read_text
from warnsys.times import DAY_S

MAX_GAUGES = 10_000
SHORTEST_RADAR_STEP_S = 60
MAX_SITE_BYTES = 8 * 1024 * 1024
Device = GaugeTable | SensorTable
Location = tuple[int | str, ...]


class Settings(Table):
    """A site file that has passed every check that needs no other file."""

    name: Id = "site"
    timezone: TimezoneName = "UTC"
    language: Language = "en"
    credits: Texts = []
    notices: list[Wording] = []
    step: Annotated[PositiveSeconds, Field(le=31 * DAY_S)] = 600
    terrain: TerrainTable
    soil: SoilTable = SoilTable()
    soil_sources: list[SoilSourceTable] = []
    rain: RainTable = RainTable()
    feeds: Annotated[list[FeedTable], Field(max_length=MAX_FEEDS)] = []
    open_meteo: OpenMeteoTable = OpenMeteoTable()
    # The feeds and their thermometers are added to these two.
    gauges: Annotated[list[GaugeTable], Field(max_length=MAX_GAUGES, validate_default=True)] = []
    sensors: Annotated[list[SensorTable], Field(max_length=MAX_SENSORS, validate_default=True)] = []
    radar: RadarTable | None = None
    snow: SnowTable | None = None
    forecast: ForecastTable = ForecastTable()
    zones: list[ZonesTable] = []
    timing: TimingTable | None = None
    levels: Annotated[list[LevelTable], Field(min_length=1, default_factory=default_levels)]
    intensity_duration_lines: list[IntensityDurationTable] = []
    critical_lines: list[CriticalLineTable] = []
    alerts: AlertsTable = AlertsTable()
    service: ServiceTable = Field(default={}, validate_default=True)
    brokers: list[BrokerTable] = []
    webhooks: list[WebhookTable] = []
    mail: list[MailTable] = []
    notify: list[NotifyTable] = []
    operators: list[OperatorTable] = []

    @field_validator("gauges", "sensors")
    @classmethod
    def _with_feeds(cls, own: list[Device], info: ValidationInfo) -> list[Device]:
        feeds: list[FeedTable] = info.data.get("feeds", [])
        if info.field_name == "gauges":
            return [*own, *feeds]
        return [*own, *filter(None, (feed.thermometer for feed in feeds))]

    @field_validator("gauges", "feeds")
    @classmethod
    def _reset_on_site_clock(
        cls, gauges: list[GaugeTable], info: ValidationInfo
    ) -> list[GaugeTable]:
        zone = {"timezone": info.data.get("timezone")}
        return [g.model_copy(update=zone) if g.reset_at and not g.timezone else g for g in gauges]

    @model_validator(mode="after")
    def _agreeing(self) -> Self:
        _refuse_repeats("gauges", (gauge.id for gauge in self.gauges))
        _refuse_repeats("gauges and sensors", (device.id for device in self.devices))
        _refuse_repeats("brokers", (broker.name for broker in self.brokers))
        _refuse_repeats("brokers", (broker.url for broker in self.brokers))
        _refuse_repeats("zone files", (zones.id for zones in self.zones))
        _refuse_repeats("levels", (level.name for level in self.levels))
        lines = [line.id for line in self.intensity_duration_lines]
        _refuse_repeats("lines", lines + [line.id for line in self.critical_lines])
        _refuse_repeats("channels", (channel.id for channel in [*self.webhooks, *self.people]))
        _refuse_repeats("operators", (operator.name for operator in self.operators))
        for level in self.levels:
            if level.name in ("normal", "unknown"):
                raise ValueError(f'the level name "{level.name}" is reserved|Choose another')
        names = [level.name for level in self.levels]
        for channel in self.people:
            if channel.min_level not in (None, *names):
                cause = f'the `min_level` of the channel "{channel.id}" is no level'
                raise ValueError(f"{cause}|Use one of: {', '.join(names)}")
        known = [broker.id for broker in self.brokers]
        for wanted in [self.forecast.broker, *(device.broker for device in self.devices)]:
            if wanted is not None and wanted not in known:
                raise ValueError(f'no broker has the id "{wanted}"|Give one of [[brokers]] that id')
        if self.radar and self.step < SHORTEST_RADAR_STEP_S:
            raise ValueError('the step is too short for radar|Use "1min" or more')
        if self.service.keep < 2 * self.service.late_window:
            raise ValueError("`keep` is under twice `late_window`|Raise `keep` under [service]")
        if "open_meteo" in self.services and not self.open_meteo.allowed:
            raise ValueError(
                "Open-Meteo's free service is only for non-commercial use|Under [open_meteo], "
                "set non_commercial = true if yours is, or else name a paid key with `key_env`"
            )
        return self

    @property
    def people(self) -> list[PeopleTable]:
        """The channels that people read."""
        return [*self.notify, *self.mail]

    @property
    def services(self) -> set[str]:
        """The services that the daemon asks for rain and forecasts."""
        names = [self.forecast.service, "open_meteo" if self.forecast.ensemble else None]
        return {feed.service for feed in self.feeds} | {name for name in names if name}

    @property
    def fill_s(self) -> float:
        """How far back the rain of feeds is fetched; 0 without any."""
        return min(FILL_S, self.service.keep / 2) if self.feeds else 0

    @property
    def rewind_s(self) -> float:
        """How far back a reading can take the model."""
        return max(self.service.late_window, self.fill_s)

    @property
    def devices(self) -> list[Device]:
        """The gauges, and then the sensors."""
        return [*self.gauges, *self.sensors]

    @property
    def credit_lines(self) -> list[str]:
        """The site's own `credits`, and those of the services that it fetches from."""
        used = (terms.credit_line for name, terms in CREDITS.items() if name in self.services)
        return list(dict.fromkeys([*self.credits, *used]))

    @property
    def zone_info(self) -> tzinfo:
        """The site's time zone, for times that state none and for display."""
        return ZoneInfo(self.timezone)


def read_settings(path: Path) -> Settings:
    """Parse and validate a site file, without opening the files that it names."""
    return parse_settings(read_text(path, max_bytes=MAX_SITE_BYTES), path)


def parse_settings(text: str, path: Path) -> Settings:
    """Parse and validate a site file's text, with its paths relative to `path`.

    Raises InputError for one fault, with its line.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, str(error)) from None
    except RecursionError:
        raise InputError(path, "it nests too deeply", "Check its brackets") from None
    try:
        return Settings.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A mistyped key also makes the right one look missing, so it is told first.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        cause, remedy = explain_fault(fault)
        raise InputError(path, cause, remedy, _place(text, fault["loc"])) from None


def _refuse_repeats(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f'{count} {what} are called "{name}"|Give each its own')


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    cause, _, place = message.removesuffix(")").partition(" (at ")
    number = re.search(r"line (\d+)", place)
    line = text.split("\n")[int(number[1]) - 1].split("#")[0] if number else ""
    if re.search("[“”‘’]", line):
        remedy = 'Replace the curly quotes with straight ones (")'
    elif odd := re.search("[\u00a0\u200b\u3000\uff01-\uff5e\u2212]", line):
        remedy = f"Replace the character U+{ord(odd[0]):04X} with its plain ASCII form"
    elif "\\" in line:
        remedy = "Write paths with / or in single quotes"
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write numbers with a decimal point and no separators"
    else:
        remedy = "Write each line as key = value, with text in quotes, and each key once"
    return InputError(path, f"it is not valid TOML: {cause.lower()}", remedy, place or None)


def explain_fault(fault: ErrorDetails) -> tuple[str, str]:
    """Give the cause and the remedy of one fault in a table."""
    key = str(fault["loc"][-1]) if fault["loc"] else ""
    if fault["type"] == "value_error":
        # The validators write "cause|remedy".
        cause, _, remedy = str(fault["ctx"]["error"]).rpartition("|")
        return cause, remedy
    if fault["type"] == "extra_forbidden":
        return f'unknown key "{key}"', _remedy_for_unknown(key, fault["loc"][:-1])
    if fault["type"] == "missing":
        what = 'dem = "dem.tif" under [terrain]' if key in ("terrain", "dem") else f"`{key}`"
        return f'"{key}" is required', f"Add {what}"
    if fault["type"] in ("model_type", "list_type") and len(fault["loc"]) == 1:
        header = f"[[{key}]]" if fault["type"] == "list_type" else f"[{key}]"
        return f'"{key}" has the wrong form', f"Write it as {header} with its keys below"
    wanted = re.sub(r"^\w+ should", "It should", fault["msg"])
    return f"{repr(fault['input'])[:80]} cannot be used", wanted


def _remedy_for_unknown(key: str, parents: Location) -> str:
    table: type[BaseModel] = Settings
    for name in parents:
        if isinstance(name, str):
            table = _table_in(table.model_fields[name].annotation) or table
    if key in Settings.model_fields:
        return "Move it to the top of the file, above the first table"
    for name, field in Settings.model_fields.items():
        other = _table_in(field.annotation)
        if other and key in other.model_fields and not suggest(key, table.model_fields):
            return f"Move it under [{name}]"
    return suggest(key, table.model_fields) or f"Use one of: {', '.join(table.model_fields)}"


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def _place(text: str, location: Location) -> str | None:
    """Locate a key as in "line 12, gauges[2].kind", counting from 1."""
    if not location:
        return None
    dotted = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location)[1:]
    lines = text.split("\n")
    first = re.escape(str(location[0]))
    starts = [n for n, line in enumerate(lines) if re.match(rf"\s*(\[+\s*)?{first}\s*[]=]", line)]
    nth = location[1] if len(location) > 1 and isinstance(location[1], int) else 0
    if nth >= len(starts):
        return dotted
    found = starts[nth]
    key = next((part for part in location[1:] if isinstance(part, str)), None)
    for number in range(found + 1, len(lines) if key else 0):
        if re.match(r"\s*\[+\s*[a-z]", lines[number]):
            break
        if re.match(rf"\s*{re.escape(str(key))}\s*=", lines[number]):
            found = number
            break
    return f"line {found + 1}, {dotted}"
