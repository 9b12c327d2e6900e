"""The alerts as an Atom feed whose entries link to their CAP documents."""

import re
import uuid
from collections.abc import Sequence
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, tostring

from warnsys.engine.composer import Alert
from warnsys.service.notify.cap import MEDIA_TYPE
from warnsys.service.notify.status import StatusBuilder
from warnsys.times import format_time

_NOT_IN_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def atom_feed(alerts: Sequence[Alert], status_builder: StatusBuilder, api_url: str) -> bytes:
    """`alerts` are newest first, and `api_url` ends in a slash."""
    settings = status_builder.site.settings
    feed = Element("feed", {"xmlns": "http://www.w3.org/2005/Atom", "xml:lang": settings.language})
    updated = alerts[0]["sent"] if alerts else format_time(status_builder.stepper.time_s)
    _add(
        feed, id=_urn(status_builder.alerts.id), title=f"warnsys: {settings.name}", updated=updated
    )
    _add(SubElement(feed, "author"), name=settings.name)
    SubElement(feed, "link", rel="self", href=f"{api_url}cap.atom")
    for alert in alerts:
        entry, text = SubElement(feed, "entry"), alert["text"][settings.language]
        _add(entry, id=_urn(alert["id"]), title=text["headline"], updated=alert["sent"])
        _add(entry, summary=text["reason"])
        SubElement(entry, "category", term=alert["status"])
        href = f"{api_url}alerts/{quote(alert['id'])}/cap.xml"
        SubElement(entry, "link", rel="alternate", type=MEDIA_TYPE, href=href)
    return bytes(tostring(feed, encoding="UTF-8", xml_declaration=True))


def _urn(name: str) -> str:
    return uuid.uuid5(uuid.NAMESPACE_URL, f"warnsys:{name}").urn


def _add(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = _NOT_IN_XML.sub("\ufffd", text)
