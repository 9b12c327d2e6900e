"""Several brokers and channels at once, some of them protected and some broken."""

import json
import subprocess
import time
from contextlib import ExitStack

from tests.live import peers
from tests.live.peers import Mosquitto, Peer, wait_until
from tests.live.processes import Forked
from tests.live.sites import gauge, publish_past, reading, write_site

SECRET = "correct-horse"


def test_two_brokers_with_tls_a_password_and_a_client_certificate(tmp_path, cli, monkeypatch):
    keys = peers.make_certificates(tmp_path)
    making = [
        peers.program("mosquitto_passwd"),
        "-c",
        "-b",
        tmp_path / "passwords",
        "warnsys",
        SECRET,
    ]
    subprocess.run(making, check=True)
    tls = [f"cafile {keys}/ca.pem", f"certfile {keys}/server.pem", f"keyfile {keys}/server.key"]
    with (
        Mosquitto(tmp_path / "a", *tls, f"password_file {tmp_path}/passwords") as a,
        Mosquitto(tmp_path / "b", *tls, "require_certificate true", "allow_anonymous true") as b,
        Peer(a.port, tls=keys, login=("warnsys", SECRET)) as at_a,
        Peer(b.port, tls=keys) as at_b,
    ):
        first = {"id": "a", "url": a.url.replace("mqtt", "mqtts"), "ca_file": "ca.pem"}
        first |= {"username": "warnsys", "password_env": "PASSWORD"}
        second = {"id": "b", "url": b.url.replace("mqtt", "mqtts"), "ca_file": "ca.pem"}
        second |= {"publish": True}
        distrusted = {"id": "c", "url": f"mqtts://localhost:{b.port}", "publish": True}

        monkeypatch.setenv("PASSWORD", "wrong")
        refused = cli("test-alert", write_site(tmp_path, first, second, distrusted))
        assert refused.status == 1
        causes = ["refuses the connection", "client certificate", "not trusted"]
        assert all(c in line for c, line in zip(causes, refused.out.splitlines(), strict=True))

        second |= {"cert_file": "client.pem", "key_file": "client.key"}
        gauges = [gauge("yard", "increment"), gauge("far", "increment", 1, broker="b")]
        site = write_site(tmp_path, first, second, gauges=gauges)
        with Forked("run", site, PASSWORD=SECRET) as daemon:
            daemon.logged('"connected"', 2)
            end_s = time.time() // 600 * 600
            at_a.publish("rain/far", reading(end_s, 99))  # that gauge is not on this broker
            at_a.publish("rain/yard", reading(end_s, 25))
            at_b.publish("rain/far", reading(end_s, 25))
            assert at_a.first("alerts", level="slow") == at_b.first("alerts", level="slow")
            at_b.latest("zones/all", level="slow", rain_24h_mm=25)
    assert SECRET not in daemon.output


def test_a_dead_channel_holds_up_no_other_and_catches_up(tmp_path, broker, peer, cli):
    with ExitStack() as stack:
        good, broken = (stack.enter_context(peers.web_receiver()) for _ in range(2))
        mail, broken.status = stack.enter_context(peers.mail_server()), 503
        addresses = {"sender": "slopes@rail.test", "to": "operators@rail.test", "starttls": False}
        other = stack.enter_context(Mosquitto(tmp_path / "other"))
        site = write_site(
            tmp_path,
            broker.url,
            {"url": other.url, "id": "other", "publish": True},
            webhooks=[
                {"id": "broken", "url": f"{broken.url}/{SECRET}", "secret_env": "SECRET"},
                {"id": "good", "url": good.url, "secret_env": "SECRET", "format": "cap"},
            ],
            mail=[{"id": "operators", "url": mail.url} | addresses],
        )
        with Forked("run", site, SECRET=SECRET) as first:
            first.logged("started")
            other.stop()
            publish_past(peer, 25, 25)
            stop = peer.first("alerts", level="stop")
            wait_until(lambda: any(f">{stop['id']}<".encode() in p.body for p in good.posts))
            wait_until(lambda: any(stop["id"] in one["Message-ID"] for one in mail.mails))
            verdict = cli("test-alert", site)
            assert verdict.status == 1
            assert "webhook:broken: NOT delivered: it answers with HTTP status 503" in verdict.out
            assert "mail:operators: delivered" in verdict.out

        broken.status, broken.posts = 200, []
        late = stack.enter_context(Peer(other.start().port))
        with Forked("run", site, SECRET=SECRET):
            wait_until(lambda: any(b'"heartbeat"' in post.body for post in broken.posts))
            assert late.first("alerts", level="stop") == stop
            alerts = [json.loads(post.body) for post in broken.posts]
            assert sorted(one["sequence"] for one in alerts) == list(range(1, len(alerts) + 1))
            assert [one["level"] for one in alerts if "level" in one][-1] == "stop"
    assert len({one["Message-ID"] for one in mail.mails}) == len(mail.mails)
    assert SECRET not in first.output


def test_the_ping_begins_with_the_first_healthy_step(tmp_path, broker, peer):
    with peers.web_receiver() as monitor:
        (tmp_path / "ping").write_text(f"{monitor.url}/{SECRET}\n")
        site = write_site(tmp_path, broker.url, service={"ping_url_file": "ping"})
        with Forked("run", site) as daemon:
            peer.latest("zones/all", data="none")
            assert not monitor.gets
            publish_past(peer, 0)
            assert wait_until(lambda: monitor.gets)[0] == f"/{SECRET}"
    assert SECRET not in daemon.output
