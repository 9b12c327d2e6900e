"""Alerts in the Common Alerting Protocol, version 1.2."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import shapely

from warnsys.alerts.rules import NORMAL
from warnsys.engine.composer import Alert
from warnsys.messages.words import Words
from warnsys.service.store.alerts import is_open
from warnsys.site.site import Site

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
MEDIA_TYPE = "application/cap+xml"
MOST_HEADLINE_CHARACTERS = 160
MOST_VERTICES = 200
LINE_MARGIN_M = 25.0  # CAP has no points or lines
_LONGEST_EDGE_M = 5000.0  # a longer straight line on the grid is a curve in degrees

# Response, urgency, severity and certainty. The first table is by the level's severity.
_LEVEL_CODES = {
    1: ("Monitor", "Future", "Moderate", "Possible"),
    2: ("Prepare", "Expected", "Severe", "Possible"),
    3: ("Execute", "Immediate", "Extreme", "Likely"),
}
_ALL_CLEAR = ("AllClear", "Past", "Minor", "Unlikely")
_UNPROVEN = ("Monitor", "Unknown", "Unknown", "Unknown")
_OPEN_FAULT = ("Monitor", "Immediate", "Unknown", "Observed")
# A mended fault says nothing of the slopes, so it is never an AllClear.
_NOTICE = ("None", "Past", "Unknown", "Observed")
_PARAMETERS = ("kind", "sequence", "zone", "level", "previous", "data", "fault")
_NOT_IN_XML = re.compile("[^\t\n\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def cap_xml(alert: Alert, site: Site) -> bytes:
    """Write an alert as a UTF-8 document. A repeat keeps its identifier, so it gives the same."""
    sender = site.settings.alerts.sender or f"warnsys.{alert['site']}"
    references = None
    # An all-clear ends its storm's thread, and receivers drop updates of what they have closed.
    if alert.get("supersedes") and alert.get("previous") != NORMAL:
        references = f"{sender},{alert['supersedes']},{_time(str(alert['supersedes_sent']))}"
    notes = {"exercise": f"Exercise {alert['id'].rpartition('-')[0]}", "test": "Channel check"}
    root = _fill(
        Element("alert", xmlns=NAMESPACE),
        identifier=alert["id"],
        sender=sender,
        sent=_time(alert["sent"]),
        status=alert["status"].capitalize(),
        msgType="Update" if references else "Alert",
        scope="Restricted",
        restriction=f"For the operators of {alert['site']}. It is no official public warning.",
        note=notes.get(alert["status"]),
        references=references,
    )
    polygons = _polygons(alert, site)
    # Many receivers read only the first block.
    for language in sorted(alert["text"], key=lambda one: one != site.settings.language):
        info = _add_info(root, alert, Words(language))
        _add_area(info, alert, _place_name(alert, site, Words(language)), polygons)
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))


def _add_info(root: Element, alert: Alert, words: Words) -> Element:
    text: Mapping[str, str] = alert["text"][words.language]
    response, urgency, severity, certainty = _codes(alert)
    headline = " ".join(text["headline"].split())
    if len(headline) > MOST_HEADLINE_CHARACTERS:
        # The mark of an exercise is at the start, and the level at the end.
        half = MOST_HEADLINE_CHARACTERS // 2
        headline = f"{headline[: half - 1]}…{headline[-half:]}"
    info = _fill(
        SubElement(root, "info"),
        language=words.say("format.cap_language"),
        category="Geo" if alert["kind"] == "level" else "Infra",
        event=words.say(f"cap_event.{alert['kind']}"),
        responseType=response,
        urgency=urgency,
        severity=severity,
        certainty=certainty,
        onset=_time(alert["time"]),
        senderName=alert["site"],
        headline=headline,
        description=text["reason"],
        instruction=text["advice"],
    )
    facts = [(key, alert.get(key)) for key in _PARAMETERS if key in alert]
    for name, value in facts + [("affected", one) for one in alert.get("affected", [])]:
        _fill(SubElement(info, "parameter"), valueName=name, value=str(value))
    return info


def _codes(alert: Alert) -> tuple[str, str, str, str]:
    if alert["kind"] != "level":
        return _OPEN_FAULT if is_open(alert) else _NOTICE
    if alert["rank"]:
        return _LEVEL_CODES[max(alert["severity"], 1)]
    return _ALL_CLEAR if alert["level"] == NORMAL else _UNPROVEN


def _add_area(info: Element, alert: Alert, name: str, polygons: list[str]) -> None:
    area = _fill(SubElement(info, "area"), areaDesc=name)
    for polygon in polygons:
        _fill(area, polygon=polygon)
    if "zone" in alert:
        _fill(SubElement(area, "geocode"), valueName="zone", value=alert["zone"])


def _place_name(alert: Alert, site: Site, words: Words) -> str:
    number = site.zone_numbers.get(alert.get("zone", ""))
    name = None if number is None else words.own(site.zones[number].names)
    return str(name or alert.get("zone_name") or alert.get("zone") or alert["site"])


def _polygons(alert: Alert, site: Site) -> list[str]:
    """The zone, or the whole site for an alert that has none.

    There is no polygon if the DEM has no CRS, or if the zone has since left the site file.
    """
    number = site.zone_numbers.get(alert.get("zone", ""))
    if site.to_lon_lat is None or ("zone" in alert and number is None):
        return []
    whole_site = shapely.box(*site.ground.grid.bounds_m)
    polygons = []
    for ring in _outlines(whole_site if number is None else site.zones[number].geometry):
        xy_m = shapely.get_coordinates(shapely.segmentize(ring, _LONGEST_EDGE_M))
        points = zip(*site.to_lon_lat.transform(*xy_m.T), strict=True)
        polygons.append(" ".join(f"{lat:.6f},{lon:.6f}" for lon, lat in points))
    return polygons


def _outlines(geometry: Any) -> Any:
    """Rings with few corners and no holes, which leave out no part of the geometry."""
    solid = geometry.geom_type in ("Polygon", "MultiPolygon") and geometry.is_valid
    shape, margin_m = geometry, 0.0 if solid else LINE_MARGIN_M
    while True:
        if margin_m:
            shape = geometry.simplify(margin_m / 4).buffer(margin_m, quad_segs=2)
            shape = shape.simplify(margin_m / 4)
        rings = shapely.get_exterior_ring(shapely.get_parts(shape))
        if shapely.get_num_coordinates(rings).sum() <= MOST_VERTICES:
            return rings
        margin_m = max(2 * margin_m, 1.0)


def _time(text: str) -> str:
    """CAP has no Z and no seconds in an offset, and writes UTC as -00:00."""
    moment = datetime.fromisoformat(text)
    if (moment.utcoffset() or timedelta()) % timedelta(minutes=1):
        moment = moment.astimezone(UTC)
    return moment.isoformat(timespec="seconds").replace("+00:00", "-00:00")


def _fill(parent: Element, **texts: str | None) -> Element:
    """Add a child for each text that is not empty, in order."""
    for tag, text in texts.items():
        if text:
            SubElement(parent, tag).text = _NOT_IN_XML.sub("\ufffd", text.replace("\r\n", "\n"))
    return parent
