import sqlite3
import threading
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.live.peers import wait_until
from tests.live.sites import NOON_S, level_alerts, reading, write_site
from warnsys.engine.composer import Composer
from warnsys.service.clock import DrillClock
from warnsys.service.ingest.mqtt_source import Receiver
from warnsys.service.notify import delivery
from warnsys.service.notify.delivery import (
    DEAD_AFTER_S,
    DeliveryWorker,
    PartlyDelivered,
    keep_workers,
    to_payload,
)
from warnsys.service.runtime import Runtime
from warnsys.service.store.alerts import AlertStore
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

    def __init__(self, after_each=lambda: None):
        self.got, self.after_each = [], after_each

    def send(self, alert):
        if self.error:
            raise self.error
        self.got.append((alert["sequence"], alert.get("repeat")))
        self.after_each()

    @property
    def sequences(self):
        return [sequence for sequence, _ in self.got]


def post(database, alerts):
    with database.transaction():
        AlertStore(database).add(alerts)


def announce(site, database, *changes):
    """Post an alert for each (zone, rank), and return their sequences."""
    alert_store, sequences = AlertStore(database), []
    for zone, rank in changes:
        before, sequence = (
            alert_store.latest_by_subject().get(f"zone:{zone}", {}),
            alert_store.last_sequence + 1,
        )
        alert = level_alerts(site, before.get("rank", 0), rank)[1]
        facts = {"id": f"a-{sequence}", "sequence": sequence, "supersedes": before.get("id")}
        post(database, [alert | facts | {"zone": zone}])
        sequences.append(sequence)
    return sequences


def fault(site, database, name, *affected):
    composer = Composer(site, "a", "actual", AlertStore(database).last_sequence)
    return composer.fault(name, affected, None, NOON_S, NOON_S)


def remind(database, *, escalate=False):
    alert_store = AlertStore(database)
    with database.transaction():
        for entry in alert_store.unanswered():
            alert_store.repeat(entry, NOON_S, escalate=escalate)


class Killed(BaseException):
    pass


def test_the_worst_goes_first_also_from_a_later_step(site, database):
    def next_step():
        if len(inbox.got) == 12:
            announce(site, database, ("late", 2))

    inbox = Inbox(next_step)
    announce(site, database, *((f"z{n}", 1 if n < 90 else 2) for n in range(100)))
    DeliveryWorker(inbox, Outbox(database), list).deliver()
    assert inbox.sequences == [*range(91, 101), 1, 2, 101, *range(3, 91)]


def test_a_stop_takes_its_own_zones_earlier_alerts_along(site, database):
    inbox = Inbox()
    announce(site, database, ("a", 1), ("b", 1), ("c", 1), ("c", 2), ("d", 2))
    DeliveryWorker(inbox, Outbox(database), list).deliver()
    assert inbox.sequences == [5, 3, 4, 1, 2]


def test_what_is_over_and_reminders_wait_for_what_is_new(site, database):
    worker = DeliveryWorker(inbox := Inbox(), Outbox(database), list)
    announce(site, database, ("told", 2), ("easing", 2))
    worker.deliver()
    remind(database)
    announce(site, database, ("easing", 1), ("over", 2), ("over", 0), ("new", 1))
    worker.deliver()
    assert inbox.got[2:] == [(6, None), (3, None), (4, None), (5, None), (1, 1)]


def test_an_escalation_is_news_to_those_who_are_called_in(site, database):
    inbox = Inbox()
    inbox.escalation_only = True
    announce(site, database, ("a", 1), ("b", 2))
    remind(database, escalate=True)
    DeliveryWorker(inbox, Outbox(database), list).deliver()
    assert inbox.got == [(2, 1), (1, 1)]


@pytest.mark.parametrize("sends", range(1, 6))
def test_a_kill_loses_nothing_that_was_overtaken(site, database, sends):
    def kill():
        if len(inbox.got) == sends:
            raise Killed

    inbox, order = Inbox(kill), [3, 2, 4, 1, 5]
    announce(site, database, ("a", 1), ("b", 1), ("c", 2), ("b", 2), ("d", 1))
    with pytest.raises(Killed):
        DeliveryWorker(inbox, Outbox(database), list).deliver()
    with database.transaction():
        AlertStore(database).prune(NOON_S)
    DeliveryWorker(inbox, Outbox(database), list).deliver()
    assert inbox.sequences[:sends] == order[:sends]
    assert sorted(inbox.sequences[sends:]) == sorted(order[sends - 1 :])
    assert [one for one in inbox.sequences if one in (2, 4)][-1] == 4
    assert Outbox(database).cursors() == {"inbox": 5}
    assert not database.rows("SELECT * FROM delivered")


class Mailboxes:
    """Two readers, with whom each send goes as the next of `mishaps` says."""

    id, escalation_only, readers = "inbox", False, ("a", "b")

    def __init__(self, mishaps):
        self.got, self.mishaps = {reader: [] for reader in self.readers}, iter(mishaps)

    def send(self, alert):
        self.send_to(alert, self.readers)

    def send_to(self, alert, readers):
        if (mishap := next(self.mishaps, None)) == "down":
            raise ConnectionError
        for reader in set(readers) - {mishap}:
            self.got[reader].append(alert)
        if mishap == "kill":
            raise Killed
        if mishap in readers:
            raise PartlyDelivered("busy", [mishap], refused=False)


@settings(deadline=None)
@given(
    steps=st.lists(st.lists(st.tuples(st.sampled_from("xyz"), st.integers(0, 2))), max_size=5),
    mishaps=st.lists(st.sampled_from([None, "a", "b", "down", "kill"]), max_size=30),
)
def test_each_reader_gets_all_and_ends_on_the_newest(site, tmp_path_factory, steps, mishaps):
    with closing(Database.for_writing(tmp_path_factory.mktemp("store"))) as database:
        database.rows("PRAGMA synchronous=OFF")
        Outbox(database).enrol(["inbox"])
        boxes, clock, worker = Mailboxes(mishaps), DrillClock(0), None
        for changes in [*steps, *[[]] * (len(mishaps) + 1)]:
            announce(site, database, *changes)
            clock.set(clock.now_s() + delivery.LONGEST_RETRY_S)
            worker = worker or DeliveryWorker(boxes, Outbox(database), list, clock.now_s)
            try:
                worker.deliver()
            except Killed:
                worker = None
        alert_store = AlertStore(database)
        for got in boxes.got.values():
            assert len({one["id"] for one in got}) == alert_store.last_sequence
            assert {f"zone:{one['zone']}": one for one in got} == alert_store.latest_by_subject()
        assert Outbox(database).cursors() == {"inbox": alert_store.last_sequence}


def test_an_old_backlog_is_a_fault_that_goes_ahead_of_it(site, database):
    def take_3_s():
        clock.set(clock.now_s() + 3)
        deaths.append(worker.dead)
        if deaths[-1] and sum(deaths) == 1:
            post(database, [fault(site, database, "channel", "inbox")])

    inbox, clock, deaths = Inbox(take_3_s), DrillClock(0), []
    worker = DeliveryWorker(inbox, Outbox(database), list, clock.now_s)
    announce(site, database, *((f"z{n}", 2) for n in range(100)))
    worker.deliver()
    in_time = int(DEAD_AFTER_S / 3)
    assert deaths == [False] * in_time + [True] * (101 - in_time) and not worker.dead
    assert inbox.sequences[in_time + 1] == 101


def test_a_fault_from_memory_overtakes_all_but_stops_and_its_own_past(site, database):
    inbox = Inbox()
    announce(site, database, ("a", 1), ("b", 2))
    post(database, [fault(site, database, "storage")])
    unstored = [fault(site, database, "storage", "full")]
    DeliveryWorker(inbox, Outbox(database), lambda: unstored).deliver()
    assert inbox.sequences == [2, 3, 4, 1]


def test_a_repeat_from_memory_may_be_the_first_word_of_its_fault(site, database):
    inbox = Inbox()
    announce(site, database, ("a", 1))
    unstored = [fault(site, database, "storage", "full")]
    worker = DeliveryWorker(inbox, Outbox(database), lambda: unstored)
    for repeat in (1, 1, 2):
        unstored[0] |= {"repeat": repeat}
        worker.deliver()
    assert inbox.got == [(2, 1), (1, None), (2, 2)]


def test_a_restart_mends_no_channel(site, database):
    inbox = Inbox(lambda: deaths.append(worker.dead))
    announce(site, database, ("a", 1), ("b", 1))
    post(database, [fault(site, database, "channel", "inbox")])
    worker, inbox.error, deaths = (
        DeliveryWorker(inbox, Outbox(database), list),
        ConnectionError(),
        [],
    )
    assert worker.dead and worker.deliver() and worker.dead
    inbox.error = None
    worker.deliver()
    assert deaths == [True] * 3 and not worker.dead


def test_a_reload_keeps_what_is_known_of_a_channel(site, database):
    inbox, clock = Inbox(), DrillClock(0)
    worker, inbox.error = (
        DeliveryWorker(inbox, Outbox(database), list, clock.now_s),
        ConnectionError(),
    )
    announce(site, database, ("a", 1))
    worker.deliver()
    clock.set(DEAD_AFTER_S + 1)
    (worker,) = keep_workers([worker], [DeliveryWorker(mended := Inbox(), Outbox(database), list)])
    assert worker.dead and worker.deliver() == 0 and not worker.dead
    assert mended.sequences == [1]


@pytest.mark.parametrize("kept", [True, False])
def test_a_reload_in_a_backlog_sends_nothing_more_the_old_way(site, database, kept):
    def reload():
        workers[:] = keep_workers(workers, [DeliveryWorker(new, Outbox(database), list)] * kept)

    old, new = Inbox(reload), Inbox()
    workers = [DeliveryWorker(old, Outbox(database), list)]
    announce(site, database, ("a", 1), ("a", 2))
    workers[0].deliver()
    for worker in workers:
        worker.deliver()
    assert old.sequences == [1] and new.sequences == [2] * kept


def test_a_disk_that_was_full_leaves_no_older_alert_to_come_last(site, database):
    def mend_and_then_kill():
        database.rows(f"PRAGMA query_only={len(inbox.got) == 1}")
        if len(inbox.got) == 3:
            raise Killed

    inbox = Inbox(mend_and_then_kill)
    announce(site, database, ("a", 1), ("b", 1), ("b", 2))
    for _ in range(2):
        with suppress(Killed):
            DeliveryWorker(inbox, Outbox(database), list).deliver()
    assert inbox.sequences == [2, 3, 1, 1]


def test_a_store_that_cannot_be_read_holds_up_no_word_of_that(site, database):
    inbox, clock, unstored = Inbox(), DrillClock(0), [fault(site, database, "storage", "damaged")]
    worker = DeliveryWorker(inbox, Outbox(database), lambda: unstored, clock.now_s)
    database.rows("ALTER TABLE outbox RENAME TO lost")
    assert worker.deliver() and inbox.sequences == [1]
    clock.set(DEAD_AFTER_S + 1)
    assert worker.dead
    database.rows("ALTER TABLE lost RENAME TO outbox")
    assert worker.deliver() == 0 and not worker.dead and not worker.problem


def test_having_nothing_left_to_send_mends_no_channel(site, database):
    inbox, clock = Inbox(), DrillClock(0)
    inbox.escalation_only, inbox.error = True, ConnectionError("down")
    worker = DeliveryWorker(inbox, Outbox(database), list, clock.now_s)
    announce(site, database, ("a", 1))
    remind(database, escalate=True)
    worker.deliver()
    clock.set(DEAD_AFTER_S + 1)
    database.rows("DELETE FROM outbox WHERE repeat > 0")
    assert worker.deliver() == 0 and worker.dead


def test_it_backs_off_dies_and_then_catches_up_in_order(site, database):
    inbox, clock = Inbox(), DrillClock(0)
    worker = DeliveryWorker(inbox, Outbox(database), list, clock.now_s)
    post(database, level_alerts(site, 1, 2, 0))
    inbox.error = ConnectionError("down")
    assert [worker.deliver() for _ in range(8)] == [1, 2, 4, 8, 16, 32, 60, 60]
    assert worker.problem == "down" and not worker.dead
    clock.set(DEAD_AFTER_S + 1)
    assert worker.dead
    inbox.error = None
    assert worker.deliver() == 0 and not worker.dead
    assert DeliveryWorker(inbox, Outbox(database), list).deliver() == 0
    assert inbox.got == [(1, None), (2, None), (3, None)]


def test_an_escalation_channel_hears_only_from_the_escalation_on(site, database):
    inbox, alert_store = Inbox(), AlertStore(database)
    inbox.escalation_only = True
    worker, (rise, clear) = DeliveryWorker(inbox, Outbox(database), list), level_alerts(site, 1, 0)
    post(database, [rise])
    for escalate in (False, True):
        with database.transaction():
            alert_store.repeat(alert_store.unanswered()[0], NOON_S, escalate=escalate)
        worker.deliver()
    post(database, [clear])
    worker.deliver()
    assert inbox.got == [(1, 2), (2, None)]


def test_an_alert_that_could_not_be_stored_goes_out_once(site, database):
    inbox, unstored = Inbox(), level_alerts(site, 1)
    worker = DeliveryWorker(inbox, Outbox(database), lambda: unstored)
    worker.deliver()
    assert inbox.got == [(1, None)]
    post(database, [unstored.pop()])
    worker.deliver()
    assert inbox.got == [(1, None)] and worker.position == 1


def test_a_refused_reader_is_a_fault_but_holds_up_nothing(site, database):
    inbox, (first, second, third) = Inbox(), level_alerts(site, 1, 2, 0)
    worker, inbox.error = (
        DeliveryWorker(inbox, Outbox(database), list),
        PartlyDelivered("no mailbox"),
    )
    post(database, [first, second])
    assert worker.deliver() == 0 and worker.position == 2 and worker.dead
    inbox.error = None
    post(database, [third])
    assert worker.deliver() == 0 and not worker.dead


def test_hurry_ends_a_back_off(site, database, monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 3600)
    monkeypatch.setattr(delivery, "LONGEST_RETRY_S", 3600)
    inbox, stopping = Inbox(), threading.Event()
    worker, inbox.error = DeliveryWorker(inbox, Outbox(database), list), ConnectionError()
    post(database, level_alerts(site, 1))
    (thread := threading.Thread(target=worker.run, args=(stopping,), daemon=True)).start()
    wait_until(lambda: worker.failed)
    inbox.error = None
    worker.hurry()
    wait_until(lambda: inbox.got)
    stopping.set()
    worker.hurry()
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
    runtime = Runtime(site, database, DrillClock(NOON_S))
    receiver, accept, acks = Receiver(runtime.ingest), runtime.ingest.intake.accept, []
    payloads = {n: to_payload(reading(NOON_S - 600 * n, n)).encode() for n in (1, 2, 3)}

    def choke(messages, time_s):
        for number, error in errors.items():
            if payloads[number] in [message.payload for message in messages]:
                raise error
        return accept(messages, time_s)

    monkeypatch.setattr(runtime.ingest.intake, "accept", choke)
    for number, payload in payloads.items():
        raw = SimpleNamespace(topic="rain/yard", payload=payload, qos=1, retain=False, dup=False)
        receiver.take(None, raw, lambda number=number: acks.append(number))
    (stopping := threading.Event()).set()
    receiver.run(stopping)
    assert acks == acknowledged
    assert [row[0] for row in database.rows("SELECT value FROM readings ORDER BY 1")] == values
