"""The kinds of value that a site file holds."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
)
from pyproj import CRS
from pyproj.exceptions import CRSError

from warnsys.errors import InputError
from warnsys.messages import LANGUAGES, Language
from warnsys.text import read_text
from warnsys.times import parse_duration_s

ID_PATTERN = re.compile(r"[\w-][\w.-]{0,63}")


class Table(BaseModel):
    """A table of the site file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _check_id(text: str) -> str:
    if not ID_PATTERN.fullmatch(text):
        raise ValueError(f'"{text}" is no id|Use up to 64 letters, digits, "-", "_" and "."')
    return text


def _to_seconds(value: Any) -> int:
    if not isinstance(value, str):
        raise ValueError(f'{value} has no unit|Write it in quotes with a unit, such as "10min"')
    try:
        return parse_duration_s(value)
    except ValueError as error:
        raise ValueError(f"{error}|Give a number and one of s, min, h or d") from None


def _longer_than_zero(seconds: int) -> int:
    if seconds < 1:
        raise ValueError('the duration is zero|Use "1s" or more')
    return seconds


def to_path(value: Any, info: ValidationInfo) -> Path:
    """Resolve a path against the site file's folder. Either kind of slash will do."""
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"{value!r} is no path|Give a file name in quotes")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / os.path.expanduser(str(value).replace("\\", "/"))  # noqa: PTH111


def to_list(value: Any) -> Any:
    """Wrap a lone value in a list, so that a key can take one value or several."""
    return value if isinstance(value, list) else [value]


def _to_wording(value: Any) -> Any:
    return dict.fromkeys(LANGUAGES, value) if isinstance(value, str) else value


def number_or_raster(low: float, high: float) -> PlainValidator:
    """Make a validator for a number from `low` to `high`, or the path of a raster."""

    def check(value: Any, info: ValidationInfo) -> float | Path:
        if isinstance(value, str) and not re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", value.strip()):
            return to_path(value, info)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError(
                f"{value!r} is no number|Write it without quotes, with a decimal point"
            )
        if not low <= value <= high:
            raise ValueError(
                f"{value} is out of range|Give a value from {low:g} to {high:g}, in the key's unit"
            )
        return float(value)

    return PlainValidator(check)


def _known_crs(text: str) -> str:
    try:
        CRS.from_user_input(text)
    except CRSError:
        raise ValueError(f'"{text}" is no known CRS|Give a code such as "EPSG:6671"') from None
    return text


CrsName = Annotated[str, AfterValidator(_known_crs)]
Id = Annotated[str, AfterValidator(_check_id)]
Seconds = Annotated[int, BeforeValidator(_to_seconds)]
PositiveSeconds = Annotated[Seconds, AfterValidator(_longer_than_zero)]
FilePath = Annotated[Path, PlainValidator(to_path)]
FilePaths = Annotated[list[FilePath], BeforeValidator(to_list), Field(min_length=1)]
Texts = Annotated[list[str], BeforeValidator(to_list)]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Wording = Annotated[dict[Language, str], BeforeValidator(_to_wording)]


def read_secret(table: BaseModel, name: str) -> str | None:
    """Read the secret that a table points to with `<name>_env` or `<name>_file`, if it does."""
    variable, file = getattr(table, f"{name}_env"), getattr(table, f"{name}_file")
    if variable is None and file is None:
        return None
    secret = os.environ.get(variable, "") if variable else read_text(file).strip("\r\n")
    if not secret:
        cause = f"the environment variable {variable} is not set" if variable else "it is empty"
        raise InputError(None if variable else file, cause, f"Put the {name} in it")
    return secret
