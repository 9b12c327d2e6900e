import pytest

from tests.live import peers
from tests.live.sites import write_site
from tests.service.bench import Bench
from warnsys.errors import InputError
from warnsys.service.clock import DrillClock
from warnsys.service.daemon import Daemon
from warnsys.service.lifecycle import check_secrets
from warnsys.service.ping import LEAST_GAP_S, Ping
from warnsys.site.loading import load_site

PATH = "/api/push/correct-horse?status=up&msg=OK&ping="


class Watched(Bench):
    """A daemon that is never started, with its ping on a clock of the test's."""

    def __init__(self, folder, **service):
        service = {"ping_url_env": "PING", "spin_up": "0s"} | service
        super().__init__(load_site(write_site(folder, service=service)))
        self.daemon, self.monotonic = Daemon(self.runtime), DrillClock(0)
        self.daemon.connections[0].problem = None
        self.ping = Ping(self.runtime.site, self.monotonic.now_s)

    def look(self, *, step=None, after_s=LEAST_GAP_S):
        if step:
            self.tick(step)
            self.send(step, 0, gauge="yard")
            self.tick()
        self.monotonic.set(self.monotonic.now_s() + after_s)
        self.ping.send_if_due(self.daemon)


@pytest.fixture
def monitor(monkeypatch):
    with peers.web_receiver() as server:
        monkeypatch.setenv("PING", server.url + PATH)
        yield server


@pytest.fixture
def watched(tmp_path, monitor):
    watched = Watched(tmp_path)
    yield watched
    watched.close()


def test_each_healthy_step_is_one_get(watched, monitor):
    for step in (1, None, 2, None):
        watched.look(step=step)
    assert monitor.gets == [PATH] * 2


def test_short_steps_keep_to_the_monitors_rate(watched, monitor):
    for step in range(1, 61):
        watched.look(step=step, after_s=1)
    assert len(monitor.gets) == 4


def test_there_is_no_ping_while_the_daemon_is_not_healthy(watched, monitor):
    watched.look()
    watched.daemon.connections[0].problem = "no connection"
    watched.look(step=1)
    assert not monitor.gets
    watched.daemon.connections[0].problem = None
    watched.look()
    watched.tick(9)
    watched.look()
    assert len(monitor.gets) == 1


def test_a_drill_never_pings(watched, monitor):
    watched.look(step=1)
    watched.tick(2)
    watched.runtime.clock = DrillClock(watched.clock.time_s)
    watched.look()
    assert not watched.daemon.health_problems() and len(monitor.gets) == 1


def test_a_failure_is_tried_again_and_logged_once_without_the_url(watched, monitor, caplog):
    for monitor.status, step in [(404, 1), (404, None), (200, None), (200, None)]:
        watched.look(step=step)
    assert len(monitor.gets) == 3
    (record,) = [one for one in caplog.records if "ping" in one.message]
    assert "404" in record.problem and "correct-horse" not in str(vars(record))


def test_a_monitor_with_a_private_authority(tmp_path, monkeypatch):
    with peers.web_receiver(peers.make_certificates(tmp_path)) as monitor:
        monkeypatch.setenv("PING", monitor.url + PATH)
        watched = Watched(tmp_path, ping_ca_file="ca.pem")
        watched.look(step=1)
        watched.close()
    assert monitor.gets == [PATH]


@pytest.mark.parametrize(
    ("url", "more", "cause"),
    [
        ("", {}, "PING is not set"),
        (" ", {}, "cannot be used"),
        ("monitor.test/correct-horse", {}, "cannot be used"),
        ("https://monitor.test:correct-horse/", {}, "cannot be used"),
        ("https://me:correct-horse@monitor.test/", {}, "cannot be used"),
        ("http://monitor.test/correct-horse", {"ping_ca_file": "ca.pem"}, "needs TLS"),
    ],
)
def test_a_url_that_cannot_work_is_refused_and_not_shown(tmp_path, monkeypatch, url, more, cause):
    monkeypatch.setenv("PING", url)
    with pytest.raises(InputError, match=cause) as raised:
        check_secrets(load_site(write_site(tmp_path, service={"ping_url_env": "PING"} | more)))
    assert "correct-horse" not in str(raised.value)
