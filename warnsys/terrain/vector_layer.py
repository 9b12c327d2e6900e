"""One layer of shapes, as every reader of vector files gives it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from warnsys.errors import InputError, suggest
from warnsys.warning_text import Translated, warning

EXPORT_AGAIN = "Export it again as GeoJSON, GeoPackage or Shapefile"
WGS84 = "EPSG:4326"


class Layer(NamedTuple):
    """The shapes and attributes of one layer, as the file has them."""

    geometries: list[Any]  # None for a feature that has no shape
    properties: list[dict[str, Any]]
    crs: str | None  # only if the file states one
    warnings: Sequence[Translated] = ()
    lines: Sequence[int] = ()  # of a table: the line that holds each feature
    x_may_be_north: bool = False  # it is a table whose columns are only called x and y

    def place(self, index: int) -> str:
        """Tell where a feature stands in its file, for a message."""
        return (
            warning("line", number=self.lines[index])
            if self.lines
            else warning("feature", number=index + 1)
        )


def choose_layer(path: Path, names: list[str], layer: str | None) -> str:
    """Return the name that was asked for, or else the only one. Raises InputError for neither."""
    if not names:
        raise InputError(path, "it holds no layer of shapes", EXPORT_AGAIN)
    listed = ", ".join(f'"{name}"' for name in names[:20])
    if layer is None and len(names) > 1:
        raise InputError(path, f"it has several layers: {listed}", "Choose one with `layer`")
    if layer is not None and layer not in names:
        remedy = suggest(layer, names) or f"It has {listed}"
        raise InputError(path, f'it has no layer "{layer}"', remedy)
    return names[0] if layer is None else layer
