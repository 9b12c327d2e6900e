"""The faults of the service itself, and their kinds."""

from typing import Literal

Fault = Literal[
    "no_data",
    "gauge_silent",
    "gauge_blocked",
    "radar_silent",
    "forecast_silent",
    "sensor_silent",
    "storage",
    "channel",
    "broker",
    "model",
    "behind",
    "clock_behind",
    "state_rebuilt",
    "level_possible",
    "inspection_lapsed",
    "clock_changed",
    "restored",
]
# These tell of something that has happened, so they are never resolved. They stand until someone
# acknowledges them, but for `state_rebuilt`, which asks nothing of anyone.
EVENTS = ("state_rebuilt", "level_possible", "inspection_lapsed", "clock_changed", "restored")
# Their `affected` are zones.
ABOUT_ZONES = ("no_data", "level_possible", "inspection_lapsed")
