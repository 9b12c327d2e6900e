"""The record of alerts and of what operators did."""

from datetime import tzinfo
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from warnsys.engine.composer import Alert
from warnsys.service.notify.cap import MEDIA_TYPE, cap_xml
from warnsys.service.notify.status import StatusBuilder
from warnsys.service.store.alerts import AlertStore, is_open
from warnsys.times import format_time
from warnsys.web.feed import atom_feed
from warnsys.web.refusals import Refusal

FEED_ENTRIES = 200

Limit = Annotated[int, Query(ge=1, le=1000)]
Before = Annotated[int | None, Query(ge=1, le=1 << 62, description="A sequence number.")]


def find_alert(book: AlertStore, alert: str) -> Alert:
    if (found := book.find(alert)) is None:
        raise Refusal(404, f'there is no alert "{alert[:100]}"', "/api/v1/alerts lists them")
    return found


def latest_actions(book: AlertStore, limit: int, zone_info: tzinfo) -> list[dict[str, Any]]:
    entries = book.audit(limit)
    for entry in entries:
        time_s, until_s = entry.pop("time_s"), entry.pop("until_s")
        entry["time"] = format_time(time_s, zone_info)
        entry["until"] = None if until_s is None else format_time(until_s, zone_info)
    return entries


def alert_routes(status_builder: StatusBuilder, book: AlertStore) -> APIRouter:
    router = APIRouter()

    @router.get("/alerts")
    def alerts(limit: Limit = 100, before: Before = None) -> dict[str, Any]:
        """Newest first, as they were published."""
        return {"alerts": book.recent(limit, before)}

    @router.get("/actions")
    def actions(limit: Limit = 100) -> dict[str, Any]:
        """What operators did, newest first."""
        return {"actions": latest_actions(book, limit, status_builder.site.settings.zone_info)}

    @router.get("/alerts/{alert}/cap.xml", response_class=Response)
    def cap(alert: str) -> Response:
        """One alert in CAP 1.2."""
        return Response(
            cap_xml(find_alert(book, alert), status_builder.site), media_type=MEDIA_TYPE
        )

    @router.get("/cap.atom", response_class=Response)
    def feed(request: Request) -> Response:
        """The latest alerts and all that still stand, each linked to its CAP document."""
        faults = status_builder.alerts.open_faults()
        standing = [
            alert
            for subject, alert in book.latest_by_subject().items()
            if (subject in faults if alert["kind"] == "fault" else is_open(alert))
        ]
        by_sequence = {one["sequence"]: one for one in [*book.recent(FEED_ENTRIES), *standing]}
        alerts = [by_sequence[sequence] for sequence in sorted(by_sequence, reverse=True)]
        document = atom_feed(alerts, status_builder, f"{request.base_url}api/v1/")
        return Response(document, media_type="application/atom+xml")

    return router
