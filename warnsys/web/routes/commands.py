"""What operators do. The guard has checked the token before any of this runs."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict, Field

from warnsys.errors import suggest
from warnsys.service.daemon import Daemon
from warnsys.service.operations.operators import (
    LONGEST_MAINTENANCE_S,
    LONGEST_MUTE_S,
    MAX_NOTE_CHARACTERS,
    Operators,
)
from warnsys.service.store.alerts import AlertStore
from warnsys.web.refusals import Refusal
from warnsys.web.routes.alerts import find_alert, latest_actions
from warnsys.web.routes.parameters import zone_number


class Note(BaseModel):
    """What an operator adds for the record."""

    model_config = ConfigDict(extra="forbid")

    note: Annotated[str, Field(max_length=MAX_NOTE_CHARACTERS)] = ""


class Mute(Note):
    """For how many seconds a zone's repeats stop."""

    duration_s: Annotated[int, Field(ge=0, le=LONGEST_MUTE_S, strict=True)]


class Release(Note):
    """An inspection or, `without_proof`, the end of levels that lack evidence."""

    without_proof: Annotated[bool, Field(strict=True)] = False


class Raise(Note):
    """The name of the level to put a zone at."""

    level: str


class Maintenance(Note):
    """For how many seconds a gauge is out of use."""

    duration_s: Annotated[int, Field(ge=0, le=LONGEST_MAINTENANCE_S, strict=True)]


def command_routes(daemon: Daemon, operators: Operators, store: AlertStore) -> APIRouter:
    """Route the operators' commands, each of which answers with its entry in the record."""
    router, status_builder, site = APIRouter(), daemon.status_builder, daemon.status_builder.site

    def carry_out(request: Request, command: Callable[..., str], *given: Any) -> dict[str, Any]:
        if daemon.stopping.is_set():
            raise Refusal(503, "the daemon is stopping", "Try again when it is back")
        with status_builder.stepper.step_lock:  # so that the latest action is this one
            result = command(request.state.operator.name, *given)
            (action,) = latest_actions(store, 1, site.settings.zone_info)
        daemon.wake()
        return {"result": result, "action": action}

    @router.get("/operator")
    async def operator(request: Request) -> dict[str, Any]:
        """The `name` of the token's holder, and whether it is `read_only`."""
        if (holder := request.state.operator) is None:
            raise Refusal(401, "the token is no operator's", "Check it against [[operators]]")
        return {"name": holder.name, "read_only": holder.read_only}

    @router.post("/alerts/{alert}/acknowledge")
    def acknowledge(request: Request, alert: str, body: Note | None = None) -> dict[str, Any]:
        """Stop an alert's repeats and escalation. One that has been superseded is refused."""
        find_alert(store, alert)
        return carry_out(request, operators.acknowledge, alert, body.note if body else "")

    @router.post("/zones/{zone}/release")
    def release(request: Request, zone: str, body: Release | None = None) -> dict[str, Any]:
        """Record an inspection, after which a manual level falls once it has passed the gate.

        It is refused until the level's conditions are known to have ended. A stop whose zone is
        `gone` ends at once.

        `without_proof` ends the levels that lack evidence at once, automatic ones too, and leaves
        the zone `unknown`. It is refused if no level waits for more than its next readings.
        """
        body = body or Release()
        stopped = any(stop.zone == zone for stop in status_builder.standing_stops)
        if stopped and zone not in site.zone_numbers:
            return carry_out(request, operators.release, zone, body.note)
        zone_number(site, zone)
        return carry_out(request, operators.release, zone, body.note, body.without_proof)

    @router.post("/zones/{zone}/raise")
    def raise_level(request: Request, zone: str, body: Raise) -> dict[str, Any]:
        """Put a zone at a level, whatever the rain, until a person releases it."""
        zone_number(site, zone)
        if body.level not in (names := [level.name for level in site.levels]):
            remedy = f"Choose one of {', '.join(names)}"
            raise Refusal(422, f'there is no level "{body.level[:100]}"', remedy)
        return carry_out(request, operators.raise_level, zone, body.level, body.note)

    @router.post("/gauges/{gauge}/maintenance")
    def maintain(request: Request, gauge: str, body: Maintenance) -> dict[str, Any]:
        """Disregard a gauge or a sensor, and keep its faults quiet, for a time. Zero ends that."""
        if gauge not in (ids := [one.id for one in site.settings.devices]):
            remedy = suggest(gauge[:100], ids) or "/api/v1/site lists the gauges"
            raise Refusal(404, f'there is no gauge "{gauge[:100]}"', remedy)
        return carry_out(request, operators.maintain, gauge, body.duration_s, body.note)

    @router.post("/zones/{zone}/mute")
    def mute(request: Request, zone: str, body: Mute) -> dict[str, Any]:
        """Stop a zone's repeats until the time is up or its level rises. Zero ends a mute."""
        zone_number(site, zone)
        return carry_out(request, operators.mute, zone, body.duration_s, body.note)

    return router
