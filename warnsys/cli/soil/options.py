"""Options that carry a unit or a range, and those that several soil commands share."""

from typing import Annotated, Any

import typer

from warnsys.cli.soil import units
from warnsys.errors import InputError


def measure(flag: str, kind: units.Units, example: str, text: str, *, signed: bool = False) -> Any:
    """Declare an option such as `--radius 53mm`, which reaches the command as a float in SI."""

    def convert(given: str | None) -> float | None:
        return None if given is None else units.quantity(given, kind, flag, signed=signed)

    return typer.Option(flag, metavar=example, help=text, parser=str, callback=convert)


def length(flag: str, example: str, text: str, *, signed: bool = False) -> Any:
    """Declare an option that takes a length with its unit, and gives metres."""
    return measure(flag, units.LENGTH, example, text, signed=signed)


def number(flag: str, low: float, high: float, text: str) -> Any:
    """Declare an option that takes a bare number from `low` to `high`. NaN is refused."""

    def check(given: float | None) -> float | None:
        if given is not None and not low <= given <= high:
            raise InputError(None, f"{given:g} is out of range", f"Give {low:g} to {high:g}", flag)
        return given

    return typer.Option(flag, metavar="X", help=text, callback=check)


def refuse_unless(holds: bool, flag: str, cause: str, remedy: str) -> None:
    """Raise an `InputError` about an option unless a condition holds."""
    if not holds:
        raise InputError(None, cause, remedy, flag)


ThetaS = Annotated[float, number("--theta-s", 0.05, 0.96, "θs, the porosity, as a fraction.")]
ThetaR = Annotated[float | None, number("--theta-r", 0, 0.95, "θr, if known. Else it is fitted.")]
Temperature = Annotated[
    float | None, number("--temperature", 0, 60, "The water's °C, to correct k to 20 °C.")
]
Start = Annotated[
    float | None,
    measure(
        "--from",
        units.TIME,
        "10min",
        "Fit from this long after the first reading. By default, from when the flow is steady.",
        signed=True,
    ),
]
SampleLength = Annotated[float, length("--length", "10cm", "The sample's length.")]
SampleArea = Annotated[float, measure("--area", units.AREA, "100cm2", "The sample's section.")]
PipeArea = Annotated[float, measure("--pipe-area", units.AREA, "20cm2", "The pipe's section.")]
RestLevel = Annotated[
    float | None,
    length("--rest-level", "85cm", "What a `level` column reads at rest.", signed=True),
]
SoilName = Annotated[
    str, typer.Option("--soil", metavar="NAME|FILE", help="A catalogue soil, or a site file.")
]
Latitude = Annotated[
    float | None, number("--latitude", -90, 90, "For Hamon's evaporation from `temperature_c`.")
]
