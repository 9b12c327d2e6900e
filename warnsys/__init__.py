"""Slope-stability early warning from a DEM and rain gauges.

`Simulation` and `InputError` are the public API. Everything in a submodule may change.
"""

from typing import TYPE_CHECKING, Any

from warnsys.errors import InputError

if TYPE_CHECKING:
    from warnsys.simulation import Simulation

__all__ = ["InputError", "Simulation"]


def __getattr__(name: str) -> Any:
    """The numerical stack is loaded at first use, so that the command line starts at once."""
    if name == "Simulation":
        from warnsys.simulation import Simulation

        return Simulation
    raise AttributeError(f"module 'warnsys' has no attribute {name!r}")
