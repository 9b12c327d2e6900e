"""The life of the service: what a start or a reload must leave as it was, and a stuck step."""

import socket
import sqlite3
import threading
import time
from contextlib import contextmanager, nullcontext

import pytest

from tests.live.peers import wait_until, web_receiver
from tests.live.processes import Forked, stored
from tests.live.sites import publish_past, write_site
from warnsys.errors import InputError
from warnsys.service import lifecycle
from warnsys.service.clock import Clock
from warnsys.service.lifecycle import Service
from warnsys.service.mqtt.embedded_broker import LOOPBACK
from warnsys.service.notify import delivery
from warnsys.site.loading import load_site
from warnsys.times import HOUR_S

OTHER_SOIL = {"cohesion_kpa": 9.0}
SHAPED_BY_THE_SITE = (
    "SELECT json FROM meta WHERE key IN ('fingerprints', 'zone_topics', 'quiet_until_s')"
    " UNION ALL SELECT channel FROM cursors"
)


@pytest.fixture
def busy_address():
    with socket.create_server((LOOPBACK, 0)) as taken:
        yield f"{LOOPBACK}:{taken.getsockname()[1]}"


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setenv("SECRET", "s")
    with web_receiver() as server:
        server.tables = [{"id": "hook", "url": server.url, "secret_env": "SECRET"}]
        yield server


@contextmanager
def running(file, *extensions):
    service = Service(load_site(file), Clock(), extensions)
    (thread := threading.Thread(target=service.run, daemon=True)).start()
    try:
        wait_until(lambda: service.daemon and service.daemon.runtime.stepper.snapshot)
        yield service
    finally:
        service.stop()
        thread.join()


def reload(service):
    """Returns the next daemon, once it has done a tick."""
    before = service.daemon
    service.reload()
    wait_until(lambda: service.daemon is not before)
    service.daemon.tick()
    return service.daemon


def test_a_busy_port_is_found_before_anything_is_given_up(tmp_path, broker, peer, busy_address):
    site = write_site(tmp_path, broker.url)
    with Forked("run", site) as daemon:
        peer.latest("status", state="online")
        before = stored(tmp_path / "state", SHAPED_BY_THE_SITE)
        write_site(tmp_path, broker.url, soil=OTHER_SOIL, service={"http": busy_address})
        daemon.reload()
        assert "in use" in daemon.logged("not reloaded")["problem"]
    assert '"reloading"' not in daemon.output
    with Forked("run", site) as refused:
        assert refused.wait() == 2 and "in use" in refused.output
    assert stored(tmp_path / "state", SHAPED_BY_THE_SITE) == before


def test_a_reload_that_is_refused_late_leaves_the_store_alone(tmp_path, broker, hook):
    def fussy(daemon):
        if not daemon.runtime.site.settings.webhooks:
            raise InputError(None, "it cannot be served", "Change it back")
        return nullcontext()

    hook.status = 503
    with running(write_site(tmp_path, broker.url, webhooks=hook.tables), fussy) as service:
        beat = service.daemon.runtime.reminders.send_heartbeat()
        before = stored(tmp_path / "state", SHAPED_BY_THE_SITE)
        write_site(tmp_path, broker.url, soil=OTHER_SOIL)
        daemon = reload(service)
        assert "fault:state_rebuilt" not in daemon.runtime.alerts.standing
        assert stored(tmp_path / "state", SHAPED_BY_THE_SITE) == before
        hook.status = 204
        wait_until(lambda: [p for p in hook.posts if p.status == 204 and b"heartbeat" in p.body])
    assert beat["id"].encode() in hook.posts[-1].body


def test_a_dead_webhook_stays_dead_until_it_takes_an_alert(
    tmp_path, broker, peer, hook, monkeypatch
):
    def is_resolved(daemon):
        daemon.tick()
        return daemon.runtime.alerts.standing["fault:channel"]["resolved"]

    file, hook.status = write_site(tmp_path, broker.url, webhooks=hook.tables), 503
    with running(file) as service:
        publish_past(peer, 25)
        wait_until(lambda: hook.posts)
        worker = service.daemon.workers[1]
        now_s = worker._monotonic_s
        monkeypatch.setattr(worker, "_monotonic_s", lambda: now_s() + delivery.DEAD_AFTER_S)
        peer.first("alerts", fault="channel", affected=["webhook:hook"])
        assert not is_resolved(reload(service))
    # An operator's command can bring a tick before the daemon has started.
    with running(file, lambda daemon: nullcontext(daemon.runtime.tick())) as service:
        assert not is_resolved(service.daemon)
        assert not peer.messages("alerts", fault="channel", resolved=True)
        hook.status = 204
        peer.first("alerts", fault="channel", resolved=True)


def test_a_step_that_is_stuck_is_told(tmp_path, broker, peer, monkeypatch):
    with (
        running(write_site(tmp_path, broker.url)) as service,
        service.daemon.runtime.stepper.step_lock,
    ):
        later_s = time.time() + 2 * HOUR_S
        monkeypatch.setattr(service.daemon.runtime.clock, "now_s", lambda: later_s)
        peer.first("alerts", fault="behind")
        monkeypatch.undo()


def fill(database):
    database.rows("PRAGMA max_page_count=1")
    database.meta.heartbeat_on = "x" * 1_000_000


def damage(database):
    database.rows("PRAGMA wal_checkpoint(TRUNCATE)")
    page = database.one("SELECT rootpage FROM sqlite_master WHERE name = 'meta'")
    size = database.one("PRAGMA page_size")
    with database.path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
    sqlite3.connect(database.path).execute("SELECT * FROM meta")


@pytest.mark.parametrize(
    ("mishap", "advice", "wrong_advice"), [(fill, "space", "backup"), (damage, "backup", "space")]
)
def test_a_damaged_store_is_told_from_a_full_disk(
    tmp_path, broker, monkeypatch, mishap, advice, wrong_advice
):
    monkeypatch.setattr(lifecycle, "Runtime", lambda _site, database, *_: mishap(database))
    with pytest.raises(InputError) as raised:
        Service(load_site(write_site(tmp_path, broker.url)), Clock()).run()
    assert advice in raised.value.remedy and wrong_advice not in raised.value.remedy
