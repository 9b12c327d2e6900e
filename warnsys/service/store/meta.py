"""The store's single values, each under a key of the `meta` table."""

import json
import math
from copy import copy
from typing import Any, Generic, Protocol, TypeVar

from warnsys.alerts.faults import Fault

Value = TypeVar("Value")


class _Connection(Protocol):
    def rows(self, sql: str, *values: Any) -> list[Any]: ...


class _Key(Generic[Value]):
    """An attribute that is read from the table and written to it, as JSON under its own name."""

    def __init__(self, default: Value) -> None:
        self._default = default

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, meta: "Meta", _: type) -> Value:
        found = meta._db.rows("SELECT json FROM meta WHERE key = ?", self._name)
        return json.loads(found[0][0]) if found else copy(self._default)

    def __set__(self, meta: "Meta", value: Value) -> None:
        meta._db.rows("INSERT OR REPLACE INTO meta VALUES (?, ?)", self._name, json.dumps(value))

    def __delete__(self, meta: "Meta") -> None:
        meta._db.rows("DELETE FROM meta WHERE key = ?", self._name)


class Meta:
    """Every key, with its value while it is not stored. The names are part of the format."""

    def __init__(self, database: _Connection) -> None:
        self._db = database

    # The store itself.
    id = _Key("")
    id_suffix = _Key("")  # of alerts' ids, since the last restore
    is_backup = _Key(False)
    hole_from_s = _Key(math.inf)  # where a restored store ended, until `Outages` has taken it up
    revision = _Key(0)  # counts the commits, so that an older copy can be told
    created_s = _Key(0.0)
    pruned_at_s = _Key[float | None](None)
    clock = _Key[dict[str, Any]]({})

    # The model's time.
    phase_s = _Key(0.0)  # steps end at whole numbers of steps from here
    first_s = _Key(0.0)  # where the first start began
    origin_s = _Key(0.0)  # where the present state began
    time_s = _Key(-math.inf)  # the end of the last step
    first_data_s = _Key(math.inf)
    hazard_water_kept = _Key(False)  # the hazard index did not start cold at `origin_s`
    frontiers_s = _Key[dict[str, float]]({})  # by source, as the last step saw them
    quiet_until_s = _Key(-math.inf)  # earlier steps are not announced
    history_until_s = _Key(-math.inf)  # manual levels in earlier steps need no inspection
    rebuild_receipt = _Key(0)  # later changes of the rain came after the last rebuild

    # The site as it last ran.
    fingerprints = _Key[dict[str, str]]({})
    zone_shapes = _Key[dict[str, str]]({})
    subscriptions = _Key[dict[str, list[str]]]({})  # by broker, the former ones too
    zone_topics = _Key[list[str]]([])
    computed_m2 = _Key[dict[str, float]]({})
    without_ground = _Key[list[str]]([])
    gauge_places_m = _Key[dict[str, list[float]]]({})
    former_gauges_m = _Key[dict[str, list[float]]]({})

    # By gauge.
    warm_until_s = _Key[dict[str, float]]({})
    cut_off_s = _Key[dict[str, float]]({})
    doubts = _Key[dict[str, Any]]({})
    repeated_packets = _Key[dict[str, list[Any]]]({})
    hearing = _Key[dict[str, Any]]({})

    # Alerts.
    last_sequence = _Key(0)
    events = _Key[dict[Fault, list[str]]]({})  # yet to be announced
    rebuilt_because = _Key[list[str]]([])  # likewise
    possible_told_s = _Key[dict[str, float]]({})
    muted_until_s = _Key[dict[str, float]]({})
    followed = _Key[dict[str, list[str]]]({})  # by channel, the subjects whose end it is owed
    heartbeat_on = _Key("")  # the local date of the last
