"""What operators do. The guard has checked the token before any of this runs."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict, Field

from warnsys.service.daemon import Daemon
from warnsys.service.desk import LONGEST_MUTE_S, MAX_NOTE_CHARACTERS
from warnsys.service.store.alerts import AlertBook
from warnsys.web.refusals import Refusal
from warnsys.web.routes.alerts import find_alert, latest_actions
from warnsys.web.routes.parameters import zone_number


class Note(BaseModel):
    model_config = ConfigDict(extra="forbid")

    note: Annotated[str, Field(max_length=MAX_NOTE_CHARACTERS)] = ""


class Mute(Note):
    duration_s: Annotated[int, Field(ge=0, le=LONGEST_MUTE_S, strict=True)]


def command_routes(daemon: Daemon, book: AlertBook) -> APIRouter:
    router, desk, site = APIRouter(), daemon.station.desk, daemon.station.site

    def carry_out(request: Request, command: Callable[..., str], *given: Any) -> dict[str, Any]:
        if daemon.stopping.is_set():
            raise Refusal(503, "the daemon is stopping", "Try again when it is back")
        with daemon.station.turn:  # so that the latest action is this one
            result = command(request.state.operator.name, *given)
            (action,) = latest_actions(book, 1, site.settings.zone_info)
        daemon.wake()
        return {"result": result, "action": action}

    @router.get("/operator")
    async def operator(request: Request) -> dict[str, Any]:
        """Whose token this is."""
        if (holder := request.state.operator) is None:
            raise Refusal(401, "the token is no operator's", "Check it against [[operators]]")
        return {"name": holder.name, "read_only": holder.read_only}

    @router.post("/alerts/{alert}/acknowledge")
    def acknowledge(request: Request, alert: str, body: Note | None = None) -> dict[str, Any]:
        """Stop an alert's repeats and escalation. One that has been superseded is refused."""
        find_alert(book, alert)
        return carry_out(request, desk.acknowledge, alert, body.note if body else "")

    @router.post("/zones/{zone}/release")
    def release(request: Request, zone: str, body: Note | None = None) -> dict[str, Any]:
        """Record an inspection, after which a manual level falls once its hold has run."""
        zone_number(site, zone)
        return carry_out(request, desk.release, zone, body.note if body else "")

    @router.post("/zones/{zone}/mute")
    def mute(request: Request, zone: str, body: Mute) -> dict[str, Any]:
        """Stop a zone's repeats until the time is up or its level rises. Zero ends a mute."""
        zone_number(site, zone)
        return carry_out(request, desk.mute, zone, body.duration_s, body.note)

    return router
