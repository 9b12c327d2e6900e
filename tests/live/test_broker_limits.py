"""What particular brokers demand: few topics at a time, a pace, a client id, a strict CA."""

import ssl
import subprocess
from contextlib import closing, contextmanager
from types import SimpleNamespace

from tests.live import peers
from tests.live.peers import Mosquitto, Peer, wait_until
from tests.live.sites import gauge, write_site
from tests.live.strict_broker import only_for, strict_broker
from warnsys import network
from warnsys.service.clock import Clock
from warnsys.service.daemon import Daemon
from warnsys.service.ingest.listening import listening
from warnsys.service.mqtt import connection as mqtt
from warnsys.service.mqtt.embedded_broker import EmbeddedBroker, free_port
from warnsys.service.runtime import Runtime
from warnsys.service.store.database import Database
from warnsys.site.loading import load_site
from warnsys.site.schema.service import BrokerTable
from warnsys.site.schema.settings import read_settings

PATIENCE_S = 30
RAIN = [gauge("a", "increment")]


@contextmanager
def running(folder, topics, *brokers, **service):
    bare = {"value": None, "time": None}
    gauges = [gauge(f"g{n}", "increment", topic=one, **bare) for n, one in enumerate(topics)]
    gauges = [{key: value for key, value in one.items() if value is not None} for one in gauges]
    file = write_site(folder, *brokers, gauges=gauges, service={"spin_up": "0s"} | service)
    site = load_site(file)
    with (
        closing(Database.for_writing(site.settings.service.state_dir)) as database,
        Daemon(Runtime(site, database, Clock())) as daemon,
    ):
        assert daemon.connections[0].ready.wait(PATIENCE_S)
        yield daemon


@contextmanager
def connected(broker, topics=()):
    link = mqtt.BrokerConnection(BrokerTable.model_validate(broker), "one", persistent=False)
    link.listen(topics, lambda *_: None)
    link.start()
    try:
        assert link.tried.wait(PATIENCE_S)
        yield link
    finally:
        link.stop()


def values_up_to(daemon, last):
    def stored():
        rows = daemon.runtime.database.rows("SELECT gauge, value FROM readings ORDER BY 2, 1")
        return rows and rows[-1][1] == last and rows

    return wait_until(stored, patience_s=PATIENCE_S)


def test_topics_are_asked_for_in_eights_and_those_that_left_make_room(tmp_path):
    old, new = ([f"{name}/{n}" for n in range(30)] for name in ("old", "new"))
    with strict_broker() as broker:
        for topics in (old, new):
            with running(tmp_path, topics, broker.url) as daemon:
                assert (broker.subscriptions, daemon.connections[0].problem) == (set(topics), None)


def test_subscriptions_beyond_the_brokers_limit_are_named():
    topics = [f"rain/{n:02}" for n in range(52)]
    with strict_broker() as broker, connected({"url": broker.url}, topics) as link:
        wait_until(lambda: link.problem, patience_s=PATIENCE_S)
        assert link.problem.endswith("subscription to rain/50, rain/51")


def test_a_filter_that_an_earlier_release_subscribed_to_beside_a_wider_one_is_given_up(tmp_path):
    with strict_broker() as broker:
        broker.subscriptions.add("rain/a")
        with running(tmp_path, ["rain/a", "rain/#"], broker.url):
            assert broker.subscriptions == {"rain/#"}


def test_a_broker_that_hangs_up_on_a_subscription_is_named_as_doing_so():
    with strict_broker(most_in_request=1) as broker, connected({"url": broker.url}, "ab") as link:
        assert "hangs up when asked for 2 subscriptions" in link.problem
        assert "hangs up" in wait_until(lambda: link.refusal, patience_s=PATIENCE_S)
        assert not link.drops  # which would be put down to a rival


def test_publications_keep_under_the_brokers_rate(monkeypatch):
    times_s = [0.0]
    clock = SimpleNamespace(monotonic=lambda: times_s[-1])
    clock.sleep = lambda s: times_s.append(times_s[-1] + s)
    monkeypatch.setattr(mqtt, "time", clock)
    with strict_broker() as broker, connected({"url": broker.url, "publishes_per_s": 100}) as link:
        confirmations = [link.publish("t", "x") for _ in range(300)]
        assert all(one.wait(PATIENCE_S) for one in confirmations)
    assert all(b - a > 1 for a, b in zip(times_s[1:], times_s[101:], strict=False))
    assert times_s[-1] < 4


def test_the_embedded_broker_brings_a_reading_once_through_edits_and_overlaps(tmp_path):
    port = free_port()
    with EmbeddedBroker(port), Peer(port, topic="none") as peer:
        with running(tmp_path, ["rain/a/mm"], embedded_broker_port=port):
            pass
        peer.publish("rain/a/mm", "1")
        peer.flush()
        with running(tmp_path, ["rain/+/mm", "rain/a/#"], embedded_broker_port=port) as daemon:
            peer.publish("rain/a/mm", "2")
            values_up_to(daemon, 2)
            peer.publish("rain/b/mm", "3")
            found = values_up_to(daemon, 3)
    assert found == [("g0", 1), ("g1", 1), ("g0", 2), ("g1", 2), ("g0", 3)]


def test_test_alert_and_listen_use_a_demanded_client_id_and_keep_the_queue(tmp_path, cli):
    (tmp_path / "acl").write_text("topic rain/#\ntopic read warnsys/#\npattern write %c/#\n")
    lines = "allow_anonymous true", f"acl_file {tmp_path}/acl"
    with Mosquitto(tmp_path / "broker", *lines) as broker, Peer(broker.port) as peer:
        table = {"url": broker.url, "client_id": "warnsys"}
        with running(tmp_path, ["rain/a"], table):
            pass
        peer.publish("rain/a", "1")
        peer.flush()

        assert cli("test-alert", tmp_path / "site.toml").status == 0
        assert peer.first("alerts", status="test")
        heard = []
        with (
            only_for("warnsys", broker.port) as url,
            listening(
                read_settings(write_site(tmp_path, table | {"url": url}, gauges=RAIN)), heard.append
            ) as (link,),
        ):
            wait_until(lambda: heard, patience_s=PATIENCE_S)
            assert link.client_id == "warnsys"

        with running(tmp_path, ["rain/a"], table) as daemon:
            assert values_up_to(daemon, 1) == [("g0", 1)]


def test_a_ca_that_newer_pythons_refuse_is_named_as_the_cause(tmp_path, monkeypatch):
    for command in (
        "req -x509 -extensions v3_ca -subj /CN=ca -keyout ca.key -out ca.pem",
        "req -x509 -CA ca.pem -CAkey ca.key -subj /CN=localhost -keyout server.key -out server.pem",
    ):
        key = ["-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
        openssl = [peers.program("openssl"), *command.split(), *key]
        subprocess.run(openssl, cwd=tmp_path, check=True, capture_output=True)

    def as_in_3_13(*files):
        context = network.tls_context(*files)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(mqtt, "tls_context", as_in_3_13)
    tls = f"certfile {tmp_path}/server.pem", f"keyfile {tmp_path}/server.key"
    with Mosquitto(tmp_path / "broker", *tls) as broker:
        table = {"url": f"mqtts://localhost:{broker.port}", "ca_file": tmp_path / "ca.pem"}
        with connected(table) as link:
            assert "Python 3.13" in link.problem and "keyUsage" in link.problem
