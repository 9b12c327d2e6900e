"""/healthz and /metrics."""

import math
from collections.abc import Iterable, Iterator
from typing import get_args

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from warnsys.alerts.faults import Fault
from warnsys.alerts.rules import UNKNOWN
from warnsys.rain.field import Quality
from warnsys.service.daemon import Daemon
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.service.store.outbox import Outbox

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
# These are there from the start, so that a rate can be taken of their first count.
_OUTCOMES = ("stored", "duplicate", "malformed", "future", "too_late", "over_rate")


def monitoring_routes(daemon: Daemon, database: Database) -> APIRouter:
    """Route the health check, and Prometheus's metrics, which are read afresh at each scrape."""
    router, registry = APIRouter(), CollectorRegistry()
    registry.register(_Metrics(daemon, database))
    ProcessCollector(registry=registry)

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz")
    async def health(request: Request) -> Response:
        """200 if the warnings can be trusted now, and else 503. Only readers are told why."""
        problems = daemon.health_problems()
        why = {"problems": problems} if request.state.may_read else {}
        return JSONResponse({"healthy": not problems} | why, 503 if problems else 200)

    @router.get("/metrics", response_class=Response)
    def metrics() -> Response:
        """Prometheus's text format."""
        return Response(generate_latest(registry), media_type=_TEXT_FORMAT)

    return router


class _Metrics(Collector):
    def __init__(self, daemon: Daemon, database: Database) -> None:
        self._daemon, self._status_builder, self._db = daemon, daemon.status_builder, database

    def collect(self) -> Iterator[Metric]:
        for part in (self._service, self._feed, self._delivery, self._zones):
            yield from part()

    def _service(self) -> Iterator[Metric]:
        daemon, status_builder = self._daemon, self._status_builder
        time_s = status_builder.stepper.time_s
        overdue_s = max(status_builder.clock.now_s() - status_builder.valid_until_s(time_s), 0)
        yield _one("healthy", "1 while /healthz answers 200.", not daemon.health_problems())
        yield _one("model_time_seconds", "The end of the last computed step.", time_s)
        yield _one("model_overdue_seconds", "For how long the last step has expired.", overdue_s)
        yield _one("step_duration_seconds", "How long the last steps took.", daemon.tick_s)
        files = self._db.path.parent.glob(f"{self._db.path.name}*")
        yield _one("store_bytes", "The store's size.", sum(f.stat().st_size for f in files))
        faults = {alert["fault"] for alert in status_builder.alerts.open_faults().values()}
        by_fault = ((fault, fault in faults) for fault in get_args(Fault))
        yield _each("fault", "fault", "1 while this fault's alert is open.", by_fault)

    def _feed(self) -> Iterator[Metric]:
        status_builder, live = self._status_builder, self._status_builder.ingest.liveness()
        links = ((link.broker.name, link.ready.is_set()) for link in self._daemon.connections)
        yield _each("broker_connected", "broker", "1 while connected and subscribed.", links)
        counts = (dict.fromkeys(_OUTCOMES, 0) | dict(status_builder.ingest.intake.counts)).items()
        yield _each("readings_total", "outcome", "Readings by what became of them.", counts)
        ids = [gauge.id for gauge in status_builder.site.settings.gauges]
        silent = zip(ids, live.silent, strict=False)
        yield _each("gauge_silent", "gauge", "1 if silent or never heard.", silent)
        heard = ((g, s) for g, s in zip(ids, live.heard_s, strict=False) if math.isfinite(s))
        yield _each("gauge_heard_time_seconds", "gauge", "The time of its last reading.", heard)
        if sensors := status_builder.sensors(self._db):
            lost = ((one["sensor"], one["health"] in ("silent", "unheard")) for one in sensors)
            yield _each("sensor_silent", "sensor", "1 if silent or never heard.", lost)

    def _delivery(self) -> Iterator[Metric]:
        workers = {one.channel.id: one for one in self._daemon.workers}.items()
        last = AlertStore(self._db).last_sequence
        unanswered = len(self._status_builder.alerts.unanswered)
        yield CounterMetricFamily("warnsys_alerts_total", "Alerts in the record.", last)
        yield _one("alerts_unacknowledged", "Open alerts that nobody has answered.", unanswered)
        waiting = ((name, Outbox(self._db).waiting(name, one.position)) for name, one in workers)
        yield _each("outbox_waiting", "channel", "Alerts not yet delivered.", waiting)
        dead = ((name, one.dead) for name, one in workers)
        yield _each("channel_dead", "channel", "1 while it keeps failing or is far behind.", dead)
        sent = ((name, one.delivered) for name, one in workers)
        yield _each("deliveries_total", "channel", "Alerts delivered.", sent)
        failed = ((name, one.failed) for name, one in workers)
        yield _each("delivery_failures_total", "channel", "Attempts that failed.", failed)

    def _zones(self) -> Iterator[Metric]:
        if (snapshot := self._status_builder.stepper.snapshot) is None:
            return
        zones = {zone["zone"]: zone for zone in self._status_builder.zones(snapshot)}.items()
        severity = ((n, math.nan if z["level"] == UNKNOWN else z["severity"]) for n, z in zones)
        yield _each("zone_severity", "zone", "0 normal to 3 highest; NaN if unknown.", severity)
        data = ((name, Quality[zone["data"].upper()].value) for name, zone in zones)
        yield _each("zone_data", "zone", "Rain data: 0 ok, 1 degraded, 2 none.", data)
        fs = ((n, value) for n, z in zones if isinstance(value := z.get("fs_min"), float))
        yield _each("zone_fs_min", "zone", "The lowest safety factor.", fs)


def _one(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"warnsys_{name}", text, float(value))


def _each(name: str, label: str, text: str, values: Iterable[tuple[str, float]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"warnsys_{name}", text, labels=[label])
    for key, value in values:
        family.add_metric([key], float(value))
    return family
