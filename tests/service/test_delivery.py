import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from tests.live.peers import wait_until
from tests.live.sites import NOON_S, level_alerts, reading, write_site
from warnsys.service import delivery
from warnsys.service.clock import DrillClock
from warnsys.service.delivery import DEAD_AFTER_S, Courier, PartlyDelivered, to_payload
from warnsys.service.receiver import Receiver
from warnsys.service.station import Station
from warnsys.service.store.alerts import AlertBook
from warnsys.service.store.database import Database
from warnsys.service.store.outbox import Outbox
from warnsys.site.loading import load_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load_site(write_site(tmp_path_factory.mktemp("delivery")))


@pytest.fixture
def database(tmp_path):
    with closing(Database.for_writing(tmp_path)) as database:
        Outbox(database).enrol(["inbox"])
        yield database


class Inbox:
    id, escalation_only, error = "inbox", False, None

    def __init__(self):
        self.got = []

    def send(self, alert):
        if self.error:
            raise self.error
        self.got.append((alert["sequence"], alert.get("repeat")))


def post(database, alerts):
    with database.transaction():
        AlertBook(database).add(alerts)


def test_it_backs_off_dies_and_then_catches_up_in_order(site, database):
    inbox, clock = Inbox(), DrillClock(0)
    courier = Courier(inbox, Outbox(database), list, clock.now_s)
    post(database, level_alerts(site, 1, 2, 0))
    inbox.error = ConnectionError("down")
    assert [courier.deliver() for _ in range(8)] == [1, 2, 4, 8, 16, 32, 60, 60]
    assert courier.problem == "down" and not courier.dead
    clock.set(DEAD_AFTER_S + 1)
    assert courier.dead
    inbox.error = None
    assert courier.deliver() == 0 and not courier.dead
    assert Courier(inbox, Outbox(database), list).deliver() == 0
    assert inbox.got == [(1, None), (2, None), (3, None)]


def test_an_escalation_channel_hears_only_from_the_escalation_on(site, database):
    inbox, book = Inbox(), AlertBook(database)
    inbox.escalation_only = True
    courier, (rise, clear) = Courier(inbox, Outbox(database), list), level_alerts(site, 1, 0)
    post(database, [rise])
    for escalate in (False, True):
        with database.transaction():
            book.repeat(book.unanswered()[0], NOON_S, escalate=escalate)
        courier.deliver()
    post(database, [clear])
    courier.deliver()
    assert inbox.got == [(1, 2), (2, None)]


def test_an_alert_that_could_not_be_stored_goes_out_once(site, database):
    inbox, unstored = Inbox(), level_alerts(site, 1)
    courier = Courier(inbox, Outbox(database), lambda: unstored)
    courier.deliver()
    assert inbox.got == [(1, None)]
    post(database, [unstored.pop()])
    courier.deliver()
    assert inbox.got == [(1, None)] and courier.position == 1


def test_a_refused_reader_is_a_fault_but_holds_up_nothing(site, database):
    inbox, (first, second, third) = Inbox(), level_alerts(site, 1, 2, 0)
    courier, inbox.error = Courier(inbox, Outbox(database), list), PartlyDelivered("no mailbox")
    post(database, [first, second])
    assert courier.deliver() == 0 and courier.position == 2 and courier.dead
    inbox.error = None
    post(database, [third])
    assert courier.deliver() == 0 and not courier.dead


def test_hurry_ends_a_back_off(site, database, monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 3600)
    monkeypatch.setattr(delivery, "LONGEST_RETRY_S", 3600)
    inbox, stopping = Inbox(), threading.Event()
    courier, inbox.error = Courier(inbox, Outbox(database), list), ConnectionError()
    post(database, level_alerts(site, 1))
    (thread := threading.Thread(target=courier.run, args=(stopping,), daemon=True)).start()
    wait_until(lambda: courier.failed)
    inbox.error = None
    courier.hurry()
    wait_until(lambda: inbox.got)
    stopping.set()
    courier.hurry()
    thread.join()


@pytest.mark.parametrize(
    ("errors", "acknowledged", "values"),
    [
        ({2: OverflowError()}, [1, 2, 3], [1, 3]),
        ({3: OverflowError()}, [1, 2], [1, 2]),
        (dict.fromkeys([1, 2, 3], OverflowError()), [], []),
        ({2: sqlite3.OperationalError("full")}, [], []),
    ],
    ids=["one", "the last", "all", "the disk"],
)
def test_a_message_is_given_up_only_if_a_later_one_can_be_stored(
    site, database, monkeypatch, errors, acknowledged, values
):
    station = Station(site, database, DrillClock(NOON_S))
    receiver, accept, acks = Receiver(station), station.intake.accept, []
    payloads = {n: to_payload(reading(NOON_S - 600 * n, n)).encode() for n in (1, 2, 3)}

    def choke(messages, time_s):
        for number, error in errors.items():
            if payloads[number] in [message.payload for message in messages]:
                raise error
        return accept(messages, time_s)

    monkeypatch.setattr(station.intake, "accept", choke)
    for number, payload in payloads.items():
        raw = SimpleNamespace(topic="rain/yard", payload=payload, qos=1, retain=False, dup=False)
        receiver.take(None, raw, lambda number=number: acks.append(number))
    (stopping := threading.Event()).set()
    receiver.run(stopping)
    assert acks == acknowledged
    assert [row[0] for row in database.rows("SELECT value FROM readings ORDER BY 1")] == values
