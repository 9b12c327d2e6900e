"""The channels that people read: apprise's services at loopback mocks, limits and gathering."""

import json
import logging
from contextlib import closing
from dataclasses import replace
from urllib.parse import parse_qs
from xml.etree import ElementTree

import pytest
from apprise import NotifyBase

from tests.live import peers
from tests.live.sites import NOON_S, write_site
from tests.sites import HALVES, level, make_site
from warnsys.engine.composer import Change, Composer
from warnsys.errors import InputError
from warnsys.messages.sms import fits_one_sms
from warnsys.rain.field import Quality
from warnsys.service.clock import DrillClock
from warnsys.service.notify.audience import who_is_told
from warnsys.service.notify.channels import build_channels
from warnsys.service.notify.delivery import DEAD_AFTER_S, DeliveryWorker
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.service.store.outbox import Outbox
from warnsys.site.loading import load_site
from warnsys.site.schema.service import MailTable, NotifyTable
from warnsys.site.schema.settings import read_settings

SECRET = "c0ffee" * 5 + "42"
PAGE = "https://slopes.test"
MARKUP = "<!channel> <b>*a*</b> [x](y) & <at>b</at> @everyone"
TWILIO = f"twilio://AC{'1' * 32}:{SECRET}@15005550006/15005550001"
ADDRESSES = {
    "ntfy": f"ntfy://HOST/{SECRET}?mode=private",
    "slack": f"slack://T0000/B0000/{SECRET}",
    "line": f"line://{SECRET}/U1",
    "sms": TWILIO,
    "call": f"{TWILIO}?method=call",
    "telegram": f"tgram://123456789:{SECRET}/1",
    "teams": f"workflows://HOST/flow/{SECRET}",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    levels = [
        {"name": name, "when": [{"rain_1h_mm": mm}]}
        for name, mm in [("watch", 10), ("warning", 20), ("danger", 30)]
    ]
    folder = tmp_path_factory.mktemp("people")
    site = load_site(write_site(folder, levels=levels, service={"public_url": PAGE}))
    names = [*(f"Area {n}" for n in range(100)), MARKUP]
    zones = [replace(site.zones[0], id=f"z{n}", names={"en": one}) for n, one in enumerate(names)]
    levels = [
        replace(
            one,
            entries=tuple((e, z.repeat(101)) for e, z in one.entries),
            sheltered=one.sheltered.repeat(101),
        )
        for one in site.levels
    ]
    return replace(site, zones=zones, levels=levels)


def with_tables(site, **tables):
    return replace(site, settings=site.settings.model_copy(update=tables))


class Office:
    """A store, the worker of one channel, and the mock that this channel sends to."""

    def __init__(self, site, database, server, monkeypatch):
        self.site, self.database, self.server, self._patch = site, database, server, monkeypatch
        self.store, self.clock = AlertStore(database), DrillClock(0)
        self.composer = Composer(site, "a", "actual")
        server.status, server.body = 200, b"ok"

    def open(self, address, **keys):
        url = self.server.url
        address = ADDRESSES.get(address, address).replace("HOST", url.partition("//")[2])
        self._patch.setenv("ADDRESS", address)
        table = NotifyTable(id="n", url_env="ADDRESS", **keys)
        (channel,) = build_channels(with_tables(self.site, notify=[table]))
        for service in channel.services.values():
            for name in ("notify_url", "webhook_url", "notify_sms_url", "notify_call_url"):
                setattr(service, name, f"{url}/")
        return self.serve(channel)

    def serve(self, channel):
        Outbox(self.database).enrol([channel.id])
        self.worker = DeliveryWorker(channel, Outbox(self.database), list, self.clock.now_s)
        return self.worker

    def step(self, ranks, at_s=NOON_S):
        """Post the alerts of zones that come to these ranks, and deliver."""
        standing = self.store.latest_by_subject()
        changes = [Change(zone, rank, at_s, Quality.OK, [], []) for zone, rank in ranks.items()]
        return self.post(
            *(self.composer.level(c, standing.get(f"zone:z{c.zone}"), at_s) for c in changes)
        )

    def fault(self, name, *affected):
        return self.post(self.composer.fault(name, affected, None, NOON_S, NOON_S))

    def post(self, *alerts):
        with self.database.transaction():
            self.store.add(alerts)
        self.worker.deliver()
        return alerts

    def texts(self, service):
        """What has come since the last call, as the service would take it from the request."""
        posts, self.server.posts = self.server.posts, []
        return [text_of(service, post.body) for post in posts]


def text_of(service, body):
    if service in ("sms", "call"):
        return parse_qs(body.decode())["Body" if service == "sms" else "Twiml"][0]
    sent = json.loads(body)
    parts = {
        "ntfy": lambda: [sent.get("title"), sent["message"]],
        "slack": lambda: [sent["attachments"][0][key] for key in ("title", "text")],
        "line": lambda: [sent["messages"][0]["text"]],
        "telegram": lambda: sent["text"].splitlines(),
        "teams": lambda: [one["text"] for one in sent["attachments"][0]["content"]["body"]],
    }
    return "\n\n".join(filter(None, parts[service]()))


@pytest.fixture
def office(site, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(NotifyBase, "throttle", lambda *_, **__: None)
    with closing(Database.for_writing(tmp_path)) as database, peers.web_receiver() as server:
        yield Office(site, database, server, monkeypatch)


@pytest.mark.parametrize(
    ("service", "language"),
    [("ntfy", "en"), ("slack", "en"), ("line", "ja"), ("telegram", "ja"), ("sms", "ja")],
)
def test_the_text_arrives_after_a_500_and_no_log_has_the_secret(office, caplog, service, language):
    caplog.set_level(logging.DEBUG)
    worker = office.open(service, language=language)
    office.server.status, office.server.body = 500, SECRET.encode()
    (alert,) = office.step({0: 3})
    assert worker.problem.endswith("answers with error 500") and worker.position == 0
    office.clock.set(DEAD_AFTER_S + 1)
    assert worker.dead
    office.server.status, office.server.body = 200, b"ok"
    assert worker.deliver() == 0 and worker.position == 1 and not worker.dead
    text = alert["text"][language]
    whole = "\n\n".join([text["headline"], text["advice"], f"{PAGE}/#zone=z0", text["reason"]])
    assert office.texts(service) == [text["sms"] if service == "sms" else whole] * 2
    assert "alert not delivered" in caplog.text
    assert not any(SECRET in repr(vars(record)) for record in caplog.records)


@pytest.mark.parametrize("service", ["ntfy", "slack", "line", "sms"])
def test_a_service_that_asks_for_a_wait_gets_it(office, service):
    worker = office.open(service)
    office.server.status, office.server.headers = 429, {"Retry-After": "20"}
    office.step({0: 3})
    assert worker.deliver() == 20
    office.server.headers = {}
    assert worker.deliver() == 4


def test_so_does_one_recipient_of_two(office):
    worker = office.open(f"line://{SECRET}/U1/U2")
    with peers.web_receiver() as busy:
        busy.status, busy.headers = 429, {"Retry-After": "20"}
        worker.channel.services["recipient 2"].notify_url = busy.url
        office.step({0: 1})
        for now_s, attempts in ((19, 1), (20, 2)):
            office.clock.set(now_s)
            worker.deliver()
            assert len(busy.posts) == attempts


def test_neither_a_redirect_nor_an_optional_address_hides_a_failure(office):
    worker = office.open(ADDRESSES["ntfy"] + "&optional=yes&retry=3")
    office.server.status = 302
    office.step({0: 1})
    assert "302" in worker.problem and len(office.server.posts) == 1 and not office.server.gets


def test_a_call_is_spoken_in_its_language_without_the_link(office):
    office.open("call", language="ja")
    office.step({100: 3})
    office.step({1: 3})
    office.open("call")
    (alert,) = office.step({0: 3})
    japanese, linked, english = (ElementTree.fromstring(one) for one in office.texts("call"))
    assert {one.tag for one in japanese.iter()} == {"Response", "Say", "Pause"}
    assert japanese[0].get("language") == "ja-JP" and "<!channel>" in japanese[0].text
    assert "slopes.test" not in "".join(linked.itertext())
    *spoken, link = alert["text"]["en"]["sms"].splitlines()
    assert link.startswith(PAGE) and [one.text for one in english.iter("Say")] == spoken * 2


@pytest.mark.parametrize("service", ["slack", "telegram"])
def test_a_name_stays_text(office, service):
    office.open(service)
    office.step({100: 3})
    assert json.loads(office.server.posts[0].body).get("mrkdwn", False) is False
    (text,) = office.texts(service)
    assert "&lt;!channel&gt; &lt;b&gt;*a*&lt;/b&gt; [x](y) &amp; " in text
    assert "<" not in text and "@everyone" not in text


def test_a_name_stays_text_in_teams(office, tmp_path):
    with peers.web_receiver(certificates := peers.make_certificates(tmp_path)) as office.server:
        office.server.status = 202
        office.open("teams", ca_file=certificates / "ca.pem")
        office.step({100: 3})
    assert office.worker.position == 1 and b'"mention"' not in office.server.posts[0].body
    (text,) = office.texts("teams")
    assert r"\*a\*" in text and r"\[x\]" in text


@pytest.mark.parametrize("language", ["en", "ja"])
@pytest.mark.parametrize("service", ["ntfy", "sms"])
def test_a_hundred_zones_are_one_message_with_the_worst_first(office, service, language):
    worker = office.open(service, language=language)
    office.step({zone: 1 if zone < 90 else 2 if zone < 99 else 3 for zone in range(100)})
    office.step(dict.fromkeys(range(100), 0))
    rise, end = office.texts(service)
    assert worker.position == worker.delivered == 200
    words = (
        ["Danger", "Warning", "Watch"] if language == "en" else ["危険（1件", "厳重注意", "90件"]
    )
    if service == "sms":
        assert "Area 99" in rise
        assert fits_one_sms(rise) and fits_one_sms(end) and "90" in rise and "100" in end
    else:
        assert all(f"Area {zone}" in text for zone in range(100) for text in (rise, end))
        assert "Area 99" in rise.splitlines()[0] and f"{PAGE}/" in rise.splitlines()
    assert rise.index(words[0]) < rise.index(words[1]) < rise.index(words[2])


@pytest.mark.parametrize(("language", "stops"), [("en", 5), ("ja", 2)])
def test_an_sms_names_every_zone_of_the_highest_severity_that_fits(office, site, language, stops):
    names = [f"km {n}–{n + 1}" for n in range(len(site.zones))]
    zones = [replace(z, names={"en": name}) for z, name in zip(site.zones, names, strict=True)]
    office.site = replace(site, zones=zones)
    office.open("sms", language=language)
    changes = [Change(n, 3 if n <= stops else 1, NOON_S, Quality.OK, [], []) for n in range(30)]
    alerts = [office.composer.level(change, None, NOON_S) for change in changes]
    office.post(alerts[0], *(one | {"level": "stop"} for one in alerts[1 : stops + 1]), *alerts[9:])
    (text,) = office.texts("sms")
    assert fits_one_sms(text) and "21" in text
    assert all(f"km {n}-{n + 1}" in text for n in range(stops + 1))


def test_where_room_is_short_no_level_gives_way_to_anothers_advice(office):
    office.open("sms", language="ja", short=False)
    office.step({0: 3, 1: 2, 2: 1})
    (text,) = office.texts("sms")
    assert "厳重注意" in text and "\n注意" in text and "今すぐ" in text


def test_in_one_message_each_level_has_its_advice_and_a_fault_its_zones(office):
    office.open("ntfy")
    office.server.status = 500
    danger, watch = (alert["text"]["en"] for alert in office.step({0: 3, 1: 1}))
    office.server.status = 200
    office.fault("level_possible", "z5")
    text = office.texts("ntfy")[-1]
    assert f"Area 0.\n{danger['advice']}" in text and f"Area 1.\n{watch['advice']}" in text
    assert "may have been reached (Area 5)" in text and f"Area 0: {danger['reason']}" in text


def test_after_an_outage_the_message_says_how_things_stand(office):
    office.open("ntfy")
    office.server.status = 500
    office.step({0: 3, 1: 1})
    office.step({0: 0, 1: 2})
    office.texts("ntfy")
    office.server.status = 200
    office.fault("no_data", "z5")
    (text,) = office.texts("ntfy")
    assert text.index("Warning (1): Area 1.") < text.index("Faults") < text.index("Ended (1)")


@pytest.mark.parametrize(
    ("service", "language", "passed"),
    [
        ("ntfy", "en", "Earlier at danger (1): Area 0."),
        ("sms", "en", "Earlier at danger (1): Area 0."),
        ("sms", "ja", "一時危険（1件）：Area 0。"),
    ],
)
def test_a_danger_that_came_and_went_unheard_is_told(office, service, language, passed):
    office.open(service, language=language, min_level="warning")
    office.server.status = 500
    for number, rank in enumerate([2, 3, 1]):
        office.step({0: rank}, NOON_S + 600 * number)
    office.texts(service)
    office.server.status = 200
    office.step({0: 0}, NOON_S + 1800)
    (text,) = office.texts(service)
    assert passed in text and "12:30" in text
    assert not any(one in text for one in ("Get away", "今すぐ", "still stands", "more)"))


def test_a_rise_that_was_heard_or_taken_back_is_not_told_as_passed(office):
    office.open("ntfy")
    office.step({0: 3})
    office.server.status = 500
    office.step({0: 2, 1: 3}, NOON_S + 600)
    office.step({1: 0}, NOON_S + 600)
    office.server.status = 200
    office.step({0: 0}, NOON_S + 1200)
    text = office.texts("ntfy")[-1]
    assert "Ended (2)" in text and "Earlier" not in text


def test_a_gathered_sms_has_its_time_and_the_advice_beside_its_level(office):
    office.open("sms")
    office.step({1: 1})
    office.step({0: 3, 1: 0}, NOON_S + 600)
    assert office.texts("sms")[-1].splitlines() == [
        "12:10 Landslide risk. Danger (1): Area 0.",
        "Get away from slopes and gullies now.",
        "Ended (1): Area 1.",
        f"{PAGE}/",
    ]


def test_whoever_heard_a_rise_hears_its_end_also_after_an_edit_and_a_restart(office):
    office.open("ntfy", zones=["z0", "z1"], min_level="danger", gather=False)
    office.step({0: 2, 1: 2, 2: 3})
    assert office.texts("ntfy") == [] and office.worker.position == 3
    heard = [*office.step({0: 3}), *office.step({0: 2})]
    office.open("ntfy", zones=["z1"], min_level="danger", gather=False)
    heard += [*office.step({0: 1}), office.step({0: 0, 1: 0, 2: 0})[0]]
    office.step({0: 3})
    headlines = [text.splitlines()[0] for text in office.texts("ntfy")]
    assert headlines == [alert["text"]["en"]["headline"] for alert in heard]


@pytest.mark.parametrize("all_faults", [True, False])
def test_a_limited_channel_hears_of_its_own_zones_lack_of_data(office, all_faults):
    office.open("ntfy", zones=["z0"], min_level="danger", all_faults=all_faults)
    counts = []
    for fault in [("no_data", "z1"), ("no_data", "z0", "z1"), ("no_data",), ("storage", "full")]:
        office.fault(*fault)
        counts.append(len(office.texts("ntfy")))
    office.post(office.composer.heartbeat(NOON_S))
    assert counts == [0, 1, 1, all_faults] and "[TEST]" in office.texts("ntfy")[0]


def test_a_recipient_who_fails_catches_up_and_the_other_gets_no_copies(office):
    worker = office.open(f"line://{SECRET}/U1/U2")
    second = worker.channel.services["recipient 2"]
    with peers.web_receiver() as broken:
        broken.status, second.notify_url = 500, broken.url
        office.step({0: 1, 1: 1})
        office.step({0: 3, 1: 2})
        assert worker.problem.startswith("recipient 2:") and worker.position == 0
        broken.status = 200
        office.clock.set(5)
        worker.deliver()
    texts = office.texts("line")
    assert len(texts) == 2 and worker.position == 4
    assert [text_of("line", post.body) for post in broken.posts if post.status == 200] == texts


@pytest.mark.parametrize(
    ("keys", "mails"), [({}, 3), ({"gather": True, "min_level": "warning"}, 1)]
)
def test_mail_is_limited_and_gathered_only_if_asked(office, site, keys, mails):
    with peers.mail_server() as server:
        table = MailTable(
            id="m", url=server.url, starttls=False, sender="a@rail.test", to="b@rail.test", **keys
        )
        office.serve(build_channels(with_tables(site, mail=[table]))[0])
        alerts = office.step({0: 1, 1: 2, 2: 3})
    assert len(server.mails) == mails and "Area 2" in server.mails[0]["Subject"]
    bodies = "".join(mail.get_body().get_content() for mail in server.mails)
    assert [one["link"] in bodies for one in alerts] == [not keys, True, True]


@pytest.mark.parametrize("address", [SECRET, f"nosuch://{SECRET}", f"twilio://{SECRET}"])
def test_a_wrong_address_is_refused_and_not_quoted(office, caplog, address):
    with pytest.raises(InputError, match="ADDRESS holds no address") as raised:
        office.open(address)
    assert SECRET not in str(raised.value) + caplog.text


@pytest.mark.parametrize(
    ("address", "lack"),
    [
        (f"line://{SECRET}", "no recipient"),
        ("ntfy://HOST/?mode=private", "no recipient"),
        (f"tgram://123456789:{SECRET}", "no recipient"),
        (TWILIO.rpartition("/")[0], "no recipient"),
        (f"{TWILIO}/1500555", "a recipient that cannot be read"),
        (f"line://{SECRET}/U1 line://{SECRET}/U2", "no address"),
    ],
)
def test_an_address_that_would_miss_someone_is_refused(office, caplog, address, lack):
    with pytest.raises(InputError, match=f"ADDRESS holds {lack}") as raised:
        office.open(address)
    assert not any(one in str(raised.value) + caplog.text for one in (SECRET, "1500555"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "needs one address"),
        ({"url": f"ntfy://{SECRET}"}, "is a secret"),
        ({"url_env": f"ntfy://{SECRET}"}, "Name the variable"),
        ({"url_env": "A", "min_level": "dire"}, "is no level"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read_settings(write_site(tmp_path, notify=[{"id": "n"} | keys]))
    assert SECRET not in str(raised.value)


def test_it_is_said_when_no_person_would_be_told(site, cli):
    def last_line(**keys):
        table = NotifyTable(id="n", url_env="A", **keys)
        return who_is_told(with_tables(site, notify=[table]))[-1]

    assert "No person would be told" in cli("check", site.file).out
    assert "No person would be told" in cli("test-alert", site.file).err
    assert last_line(min_level="danger") == "n: danger and above in every zone, in en"
    assert last_line(zones=["z?", "z??"]) == "No person would be told of a level in z100."
    assert "overdue" in last_line(escalation_only=True)
    assert "that the service fails" in last_line(all_faults=False)
    with pytest.raises(InputError, match='no zone matches "y"'):
        last_line(zones="y")


def test_so_it_is_for_a_zone_with_no_level_that_high_and_with_escalation_off(tmp_path):
    def told(more="", **keys):
        levels = level("watch", "{ rain_1h_mm = 10 }")
        levels += level("stop", "{ rain_1h_mm = 30 }", zones=["half-west"])
        site = make_site(tmp_path, HALVES, levels, more)
        return who_is_told(with_tables(site, notify=[NotifyTable(id="n", url_env="A", **keys)]))

    assert told(min_level="watch") == ["n: watch and above in every zone, in en"]
    assert told(min_level="stop") == [
        "n: stop and above in 1 zone(s), in en",
        "No person would be told of a level in half-east.",
    ]
    assert "`repeat_after` is 0" in told('[alerts]\nrepeat_after = "0s"', escalation_only=True)[-1]
