import base64
import hashlib
import hmac
import json
import socket
import traceback
from contextlib import closing, nullcontext
from dataclasses import replace

import pytest

from tests.live import peers
from tests.live.sites import level_alerts, write_site
from warnsys.errors import InputError
from warnsys.service.clock import DrillClock
from warnsys.service.mqtt.embedded_broker import free_port
from warnsys.service.notify.cap import cap_xml
from warnsys.service.notify.channels import build_channels, wire
from warnsys.service.notify.delivery import DEAD_AFTER_S, DeliveryWorker, PartlyDelivered
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.service.store.outbox import Outbox
from warnsys.site.loading import load_site
from warnsys.site.schema.service import MailTable, WebhookTable
from warnsys.times import DAY_S

SECRET = "correct-horse"
LOGIN = {"username": "warnsys", "password_env": "SECRET"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load_site(write_site(tmp_path_factory.mktemp("channels"), name="谷.east"))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return peers.make_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture
def alert(site, monkeypatch):
    monkeypatch.setenv("SECRET", SECRET)
    return level_alerts(site, 2)[0]


@pytest.fixture
def serve(tmp_path):
    """Posts alerts, and gives a new `DeliveryWorker` for the channel, and that worker's clock."""

    def serve(channel, alerts=()):
        Outbox(database).enrol([channel.id])
        with database.transaction():
            AlertStore(database).add(alerts)
        clock = DrillClock(0)
        return DeliveryWorker(channel, Outbox(database), list, clock.now_s), clock

    with closing(Database.for_writing(tmp_path)) as database:
        yield serve


def channel(site, **tables):
    return build_channels(replace(site, settings=site.settings.model_copy(update=tables)))[0]


def webhook(site, url, **keys):
    return channel(site, webhooks=[WebhookTable(id="w", url=url, secret_env="SECRET", **keys)])


def mail(site, url, **keys):
    keys = {"id": "m", "sender": "slopes@rail.test", "to": ["operators@rail.test"]} | keys
    return channel(site, mail=[MailTable(url=url, **keys)])


def failure(channel, alert):
    """The message, which like its traceback must hold no secret."""
    with pytest.raises(ConnectionError) as raised:
        channel.send(alert)
    assert SECRET not in "".join(traceback.format_exception(raised.value, limit=0))
    return str(raised.value)


def is_signed(post, key):
    signed = f"{post.headers['webhook-id']}.{post.headers['webhook-timestamp']}.".encode()
    digest = hmac.new(key, signed + post.body, hashlib.sha256).digest()
    return post.headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()


def test_a_webhook_is_signed_and_only_a_reminder_has_a_new_id(site, alert):
    with peers.web_receiver() as server:
        hook = webhook(site, f"{server.url}/in/崖?token=a%20b")
        for one in (alert, alert, alert | {"repeat": 1}):
            hook.send(one)
    first, retry, reminder = server.posts
    assert json.loads(first.body) == alert and first.path == "/in/%E5%B4%96?token=a%20b"
    assert all(is_signed(post, SECRET.encode()) for post in server.posts)
    assert not is_signed(first, b"another")
    assert first.headers["webhook-id"] == retry.headers["webhook-id"]
    assert first.headers["webhook-id"] != reminder.headers["webhook-id"]


def test_cap_over_https_with_a_base64_secret(site, alert, certificates, monkeypatch):
    monkeypatch.setenv("SECRET", "whsec_" + base64.b64encode(bytes(range(32))).decode())
    with peers.web_receiver(certificates) as server:
        assert "not trusted" in failure(webhook(site, server.url), alert)
        webhook(site, server.url, format="cap", ca_file=certificates / "ca.pem").send(alert)
    (post,) = server.posts
    assert post.body == cap_xml(alert, site) and is_signed(post, bytes(range(32)))
    assert post.headers["Content-Type"] == "application/cap+xml"


@pytest.mark.parametrize("status", [302, 307, 404, 503])
def test_only_2xx_is_delivery_and_no_redirect_is_followed(site, alert, status):
    with peers.web_receiver() as server:
        server.status = status
        assert str(status) in failure(webhook(site, f"{server.url}/{SECRET}"), alert)
    assert len(server.posts) == 1


@pytest.mark.parametrize(
    ("retry_after", "wait_s"),
    [
        ("7", 7),
        ("Wed, 01 Jul 2026 12:00:20 GMT", 20),
        ("Wed Jul  1 12:00:20 2026", 20),
        ("86400", 30),
        pytest.param("9" * 5000, 30, id="endless"),
        ("Wed, 01 Jul 2026 11:00:00 GMT", 1),
        ("0", 1),
        ("-5", 1),
        ("nan", 1),
        ("soon", 1),
    ],
)
def test_retry_after_is_heeded_but_not_for_long(site, alert, serve, retry_after, wait_s):
    with peers.web_receiver() as server:
        server.status = 429
        server.headers = {"Retry-After": retry_after, "Date": "Wed, 01 Jul 2026 12:00:00 GMT"}
        worker, _ = serve(webhook(site, server.url), [alert])
        assert worker.deliver() == wait_s and "429" in worker.problem


def test_a_server_that_is_down(site, alert):
    address = f"127.0.0.1:{free_port()}"
    assert "refused" in failure(webhook(site, f"http://{address}/{SECRET}"), alert)
    assert "refused" in failure(mail(site, f"smtp://{address}"), alert)


@pytest.mark.parametrize(
    ("make", "scheme", "beginning"),
    [
        (webhook, "http", b"HTTP/1."),
        (mail, "smtp", b"220-"),
        (webhook, "https", b"\x16\x03\x03\x3f\xff"),
        (mail, "smtps", b"\x16\x03\x03\x3f\xff"),
    ],
)
def test_an_answer_that_drips_is_cut_off(site, alert, monkeypatch, make, scheme, beginning):
    monkeypatch.setattr(wire, "SEND_WITHIN_S", 0.3)
    with peers.dripping_server(beginning) as address:
        assert failure(make(site, f"{scheme}://{address}"), alert) == "no answer in time"


@pytest.mark.parametrize("smtps", [False, True])
def test_mail_with_tls_and_a_login(site, alert, certificates, monkeypatch, smtps):
    trusting = LOGIN | {"ca_file": certificates / "ca.pem", "language": "ja"}
    with peers.mail_server(certificates, smtps=smtps, password=SECRET) as server:
        assert "not trusted" in failure(mail(site, server.url, **LOGIN), alert)
        for one in (alert, alert, alert | {"repeat": 1}):
            mail(site, server.url, **trusting).send(one)
        monkeypatch.setenv("SECRET", f"{SECRET}-not")
        assert "refuses the login" in failure(mail(site, server.url, **trusting), alert)
    first, retry, reminder = server.mails
    assert first["Subject"] == alert["text"]["ja"]["headline"] and "再通知" in reminder["Subject"]
    assert alert["text"]["ja"]["advice"] in first.get_body().get_content()
    assert [part.get_content() for part in first.iter_attachments()] == [cap_xml(alert, site)]
    assert first["Message-ID"] == retry["Message-ID"] != reminder["Message-ID"]
    assert not first.defects and not first["Message-ID"].defects


def test_mail_never_falls_back_to_plain_text(site, alert):
    with peers.mail_server() as server:
        assert "STARTTLS" in failure(mail(site, server.url, **LOGIN), alert)
    assert not server.mails


@pytest.mark.parametrize(
    ("headline", "subject"),
    [
        ("km 12\r\nBcc: other@rail.test\r\n\r\n.\r\n", "km 12 Bcc: other@rail.test ."),
        ("=?utf-8?q?a=0ABcc:_b?=", "=?utf-8?q?a=0ABcc:_b?="),
        ("a\x1b[31m\0\u2028\ud800b", "a [31m b"),
        ("x" * 2000, "x" * 2000),
    ],
    ids=["lines", "encoded word", "controls", "long"],
)
def test_a_headline_stays_one_subject(site, alert, headline, subject):
    alert["text"]["en"]["headline"] = headline
    with peers.mail_server() as server:
        mail(site, server.url, starttls=False).send(alert)
    assert server.mails[0]["Subject"] == subject and "Bcc" not in server.mails[0]


def test_a_wrong_address_is_told_and_keeps_nothing_from_the_others(site, alert):
    with peers.mail_server() as server:
        both = mail(
            site, server.url, starttls=False, to=["nobody@rail.test", "operators@rail.test"]
        )
        with pytest.raises(PartlyDelivered, match=r"nobody@rail.test \(550\)"):
            both.send(alert)
        assert "550" in failure(mail(site, server.url, starttls=False, to="nobody@x.test"), alert)
    assert server.recipients == [["operators@rail.test"]]


def mailbox(server, address):
    """The sequences of the alerts that have come to an address."""
    pairs = zip(server.mails, server.recipients, strict=True)
    return [int(m["Message-ID"].split("@")[0].split("-")[-1]) for m, to in pairs if address in to]


def two_readers(site, server):
    server.refusals["busy@rail.test"] = "451 try again later"
    return mail(site, server.url, starttls=False, to=["busy@rail.test", "operators@rail.test"])


def test_a_reader_who_is_put_off_catches_up_in_order_and_holds_up_nobody(site, serve):
    def relent_after_the_first():
        if server.mails:
            server.refusals.clear()

    with peers.mail_server() as server:
        server.before_confirming = relent_after_the_first
        worker, clock = serve(two_readers(site, server), level_alerts(site, 1, 2, 0))
        assert worker.deliver() == 0 and mailbox(server, "operators@rail.test") == [1, 2, 3]
        clock.set(5)
        worker.deliver()
    assert mailbox(server, "busy@rail.test") == mailbox(server, "operators@rail.test") == [1, 2, 3]
    assert worker.position == 3 and not worker.problem and not worker.dead


def test_a_reader_who_is_put_off_is_remembered_through_a_restart(site, alert, serve):
    with peers.mail_server() as server:
        both = two_readers(site, server)
        serve(both, [alert])[0].deliver()
        server.refusals.clear()
        serve(both)[0].deliver()
    assert mailbox(server, "busy@rail.test") == [1]


def test_a_reader_who_is_always_put_off_is_a_fault_and_at_last_given_up(site, alert, serve):
    with peers.mail_server() as server:
        worker, clock = serve(two_readers(site, server), [alert])
        worker.deliver()
        assert "busy@rail.test (451)" in worker.problem and not worker.dead
        for time_s, position in [(DEAD_AFTER_S + 1, 0), (DAY_S, 1)]:
            clock.set(time_s)
            assert worker.deliver() == 0 and worker.dead and worker.position == position
    assert server.recipients == [["operators@rail.test"]]


def test_a_server_that_closes_among_the_recipients_has_taken_nothing(site, alert):
    with peers.mail_server() as server:
        server.refusals["last@rail.test"] = "421 closing"
        both = mail(site, server.url, starttls=False, to=["operators@rail.test", "last@rail.test"])
        assert "421" in failure(both, alert) and not server.mails


@pytest.mark.parametrize(
    ("hostname", "greeting"),
    [
        ("pi", "[127.0.0.1]"),
        ("localhost.localdomain", "[127.0.0.1]"),
        ("崖.rail.test", "[127.0.0.1]"),
        ("pi.rail.test", "pi.rail.test"),
    ],
)
def test_mail_greets_with_a_full_name_or_an_address(site, alert, monkeypatch, hostname, greeting):
    with peers.mail_server() as server:
        monkeypatch.setattr(socket, "gethostname", lambda: hostname)
        mail(site, server.url, starttls=False).send(alert)
    assert server.greetings == [greeting]


def test_a_mail_server_may_take_long_to_confirm(site, alert, monkeypatch):
    limits, patience_s = [], []
    monkeypatch.setattr(wire, "time_limit", lambda *limit: nullcontext(limits.append(limit)))
    with peers.mail_server() as server:
        server.before_confirming = lambda: patience_s.extend(
            [limits[-1][0].sock.gettimeout(), limits[-1][1]]
        )
        mail(site, server.url, starttls=False).send(alert)
    assert min(patience_s) >= 60


@pytest.mark.parametrize(
    ("make", "url", "keys", "secret", "cause"),
    [
        (webhook, "https://rail.test", {}, "", "SECRET is not set"),
        (webhook, "https://rail.test", {}, "whsec_!", "no base64"),
        (webhook, "https://rail.test", {"ca_file": "absent.pem"}, SECRET, "cannot be used for TLS"),
        (webhook, "http://rail.test", {"ca_file": "ca.pem"}, SECRET, "no TLS"),
        (mail, "smtp://rail.test", {"username": "a"}, SECRET, "half a login"),
        (mail, "smtp://rail.test", LOGIN | {"starttls": False}, SECRET, "password but no TLS"),
        (mail, "smtp://rail.test", LOGIN, SECRET + "é", "not plain ASCII"),
    ],
)
def test_what_cannot_work_is_refused_at_the_start(
    site, monkeypatch, make, url, keys, secret, cause
):
    monkeypatch.setenv("SECRET", secret)
    with pytest.raises(InputError, match=cause) as raised:
        make(site, url, **keys)
    assert SECRET not in str(raised.value)
