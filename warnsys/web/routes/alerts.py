"""The record of alerts and of what operators did, and the alerts as CAP and as an Atom feed."""

import re
import uuid
from collections.abc import Sequence
from datetime import tzinfo
from typing import Annotated, Any
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, tostring

from fastapi import APIRouter, Query, Request, Response

from warnsys.engine.composer import Alert
from warnsys.service.notify.cap import MEDIA_TYPE, cap_xml
from warnsys.service.notify.status import StatusBuilder
from warnsys.service.store.alerts import AlertStore, is_open
from warnsys.times import format_time
from warnsys.web.refusals import Refusal

FEED_ENTRIES = 200

Limit = Annotated[int, Query(ge=1, le=1000)]
Before = Annotated[int | None, Query(ge=1, le=1 << 62, description="An alert's `sequence`.")]

_NOT_IN_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def alert_routes(status_builder: StatusBuilder, store: AlertStore) -> APIRouter:
    """Route /alerts, /actions and the CAP documents."""
    router = APIRouter()

    @router.get("/alerts")
    def alerts(limit: Limit = 100, before: Before = None) -> dict[str, Any]:
        """A list of `alerts`, newest first, as they were published."""
        return {"alerts": store.recent(limit, before)}

    @router.get("/actions")
    def actions(limit: Limit = 100) -> dict[str, Any]:
        """What operators did, newest first.

        Each of `actions` has `time`, `operator`, `action`, `zone`, `gauge`, `level`, `alert`,
        `note` and `until`. An `action` is `acknowledge`, `release`, `release_without_proof`,
        `raise`, `mute` or `maintenance`.
        """
        return {"actions": latest_actions(store, limit, status_builder.site.settings.zone_info)}

    @router.get("/alerts/{alert}/cap.xml", response_class=Response)
    def cap(alert: str) -> Response:
        """One alert in CAP 1.2."""
        return Response(
            cap_xml(find_alert(store, alert), status_builder.site), media_type=MEDIA_TYPE
        )

    @router.get("/cap.atom", response_class=Response)
    def feed(request: Request) -> Response:
        """The latest alerts and all that still stand, each linked to its CAP document."""
        faults = status_builder.alerts.open_faults()
        standing = [
            alert
            for subject, alert in store.latest_by_subject().items()
            if (subject in faults if alert["kind"] == "fault" else is_open(alert))
        ]
        by_sequence = {one["sequence"]: one for one in [*store.recent(FEED_ENTRIES), *standing]}
        alerts = [by_sequence[sequence] for sequence in sorted(by_sequence, reverse=True)]
        document = _atom_feed(alerts, status_builder, f"{request.base_url}api/v1/")
        return Response(document, media_type="application/atom+xml")

    return router


def find_alert(store: AlertStore, alert: str) -> Alert:
    """Find an alert by its id. Refuses with 404 if there is none."""
    if (found := store.find(alert)) is None:
        raise Refusal(404, f'there is no alert "{alert[:100]}"', "/api/v1/alerts lists them")
    return found


def latest_actions(store: AlertStore, limit: int, zone_info: tzinfo) -> list[dict[str, Any]]:
    """List what operators did, newest first, with times in the site's zone."""
    entries = store.audit(limit)
    for entry in entries:
        time_s, until_s = entry.pop("time_s"), entry.pop("until_s")
        entry["time"] = format_time(time_s, zone_info)
        entry["until"] = None if until_s is None else format_time(until_s, zone_info)
    return entries


def _atom_feed(alerts: Sequence[Alert], status_builder: StatusBuilder, api_url: str) -> bytes:
    """Link each alert, newest first, to its CAP document. `api_url` ends in a slash."""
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
