"""KML and GPX, as Google Earth, web maps and GPS receivers write them.

Not through GDAL, whose two KML drivers give different fields, and one of which follows links.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import shapely
from defusedxml import DefusedXmlException, ElementTree

from warnsys.errors import InputError
from warnsys.terrain.vector_layer import EXPORT_AGAIN, WGS84, Layer, choose_layer
from warnsys.text import read_text
from warnsys.warning_text import warning

_GPX_LAYERS = {"waypoints": "wpt", "routes": "rte", "tracks": "trk"}


def read_kml(path: Path, layer: str | None) -> Layer:
    """Read the placemarks of all folders, or of the folder named `layer`."""
    root = _parse(path, "kml")
    if layer is not None:
        folders = {_name(one): one for one in root.iter() if one.tag in ("Folder", "Document")}
        root = folders[choose_layer(path, list(filter(None, folders)), layer)]
    marks, warnings = list(root.iter("Placemark")), []
    if root.find(".//NetworkLink") is not None:
        if not marks:
            remedy = "Save the places themselves as KML, and not a link to them"
            raise InputError(path, "it only links to another file, which is not read", remedy)
        warnings.append(warning("network_link", file=path.name))
    found = Layer([], [], WGS84, warnings)
    for index, mark in enumerate(marks):
        try:
            found.geometries.append(_kml_shape(mark))
        except (ValueError, LookupError, shapely.errors.ShapelyError):
            raise _bad_shape(path, found.place(index), mark) from None
        fields = {one.get("name", ""): one.findtext("value") for one in mark.iter("Data")}
        fields |= {one.get("name", ""): one.text for one in mark.iter("SimpleData")}
        found.properties.append(fields | _named(mark))
    return found


def read_gpx(path: Path, layer: str | None) -> Layer:
    """Read the waypoints, routes and tracks, or only the kind named `layer`."""
    root, found = _parse(path, "gpx"), Layer([], [], WGS84)
    kinds = [name for name, tag in _GPX_LAYERS.items() if root.find(tag) is not None]
    tags = [
        _GPX_LAYERS[k] for k in (kinds if layer is None else [choose_layer(path, kinds, layer)])
    ]
    for index, item in enumerate(one for one in root if one.tag in tags):
        try:
            found.geometries.append(_gpx_shape(item))
        except (ValueError, LookupError, shapely.errors.ShapelyError):
            raise _bad_shape(path, found.place(index), item) from None
        found.properties.append(_named(item))
    return found


def _parse(path: Path, kind: str) -> Element:
    """Parse a document, and take the namespaces off its tags, as each version has its own."""
    text = re.sub(r"^(\s*)<\?xml[^>]*>", r"\1", read_text(path))
    # ArcGIS writes this attribute without declaring its prefix.
    text = re.sub(r'\sxsi:schemaLocation="[^"]*"', "", text)
    try:
        root: Element = ElementTree.fromstring(text)
    except (ParseError, DefusedXmlException) as error:
        raise InputError(path, f"it is not valid XML: {error}", EXPORT_AGAIN) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != kind:
        raise InputError(path, f"it is XML but not {kind.upper()}", EXPORT_AGAIN)
    return root


def _name(element: Element) -> str:
    return element.findtext("name", "").strip()


def _named(element: Element) -> dict[str, str]:
    return {"name": name} if (name := _name(element)) else {}


def _bad_shape(path: Path, place: str, element: Element) -> InputError:
    name = f' ("{_name(element)[:60]}")' if _name(element) else ""
    cause = "its coordinates make no point, line or polygon"
    return InputError(path, cause, "Draw it again", place + name)


def _kml_shape(mark: Element) -> Any:
    if mark.find(".//Placemark") is not None:
        raise ValueError
    polygons = [
        shapely.Polygon(shell, _runs(polygon.iterfind("innerBoundaryIs")))
        for polygon in mark.iter("Polygon")
        for shell in _runs(polygon.iterfind("outerBoundaryIs"))
    ]
    rings = [*mark.iterfind("LinearRing"), *mark.iterfind("MultiGeometry/LinearRing")]
    polygons += map(shapely.Polygon, _runs(rings))
    tracks = (
        [_lon_lat((one.text or "").split()) for one in track.iterfind("coord") if one.text]
        for track in mark.iter("Track")
    )
    lines = _lines([*_runs(mark.iter("LineString")), *tracks])
    # Beside a line or a polygon, a point is only where its label goes.
    points = [shapely.Point(run[0]) for run in _runs(mark.iter("Point"))]
    return _one_shape([*polygons, *lines] or points)


def _runs(elements: Iterable[Element]) -> list[list[tuple[float, float]]]:
    """Read each <coordinates> within these elements that has any."""
    texts = (one.text or "" for element in elements for one in element.iter("coordinates"))
    tight = (",".join(map(str.strip, text.split(","))) for text in texts if text.strip())
    return [[_lon_lat(point.split(",")) for point in text.split()] for text in tight]


def _lon_lat(numbers: list[str]) -> tuple[float, float]:
    if len(numbers) > 3:  # such as decimal commas, or points with no space between them
        raise ValueError
    return float(numbers[0]), float(numbers[1])


def _gpx_shape(item: Element) -> Any:
    def position(point: Element) -> tuple[float, float]:
        return _lon_lat([point.attrib["lon"], point.attrib["lat"]])

    if item.tag == "wpt":
        return shapely.Point(position(item))
    runs = [item.findall("rtept"), *(part.findall("trkpt") for part in item.iterfind("trkseg"))]
    return _one_shape(_lines([list(map(position, run)) for run in runs]))


def _lines(runs: list[list[tuple[float, float]]]) -> list[Any]:
    """Make lines. That of a single point has no length, and is dealt with in mending."""
    return [shapely.LineString(run * 2 if len(run) == 1 else run) for run in runs if run]


def _one_shape(parts: list[Any]) -> Any:
    if len(parts) < 2:
        return parts[0] if parts else None
    if len({part.geom_type for part in parts}) > 1:
        return shapely.GeometryCollection(parts)
    return getattr(shapely, f"Multi{parts[0].geom_type}")(parts)
