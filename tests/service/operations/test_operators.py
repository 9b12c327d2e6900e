"""Acknowledging, releasing and muting, and what happens when nobody does."""

import pytest

from tests.sites import gauge, level
from warnsys.errors import InputError
from warnsys.service.store.outbox import Outbox

SLOW = level("slow", "{ rain_10min_mm = 2 }", hold="20min")
STOP = level("stop", "{ rain_10min_mm = 9 }", hold="20min", release="manual")


def sent_while(bench, amounts, first):
    """(step, repeat, for escalation) of what enters the outbox."""
    found = []
    for step, mm in enumerate(amounts, first):
        position = Outbox(bench.database).end
        bench.play([mm], first=step)
        found += [(step, a.get("repeat", 0), up) for a, up in bench.outbox(position)]
    return found


def test_an_unanswered_alert_is_repeated_under_its_id_and_then_escalated(start):
    bench = start(gauge(), SLOW)
    assert sent_while(bench, [3, 2.5] * 5 + [0] * 3, 1) == [
        (1, 0, False),
        (4, 1, False),
        (7, 2, True),
        (10, 3, True),
        (13, 0, True),  # those who were called in hear that it is over
    ]
    assert len(bench.alerts) == 2


def test_a_repeat_is_the_same_alert(start):
    bench = start(gauge(), SLOW)
    bench.play([3.0] * 4)
    (first, _), (again, _) = bench.outbox()
    assert again == first | {"repeat": 1, "escalated": False}


def test_acknowledging_ends_the_repeats_until_the_next_rise(start):
    bench = start(gauge(), SLOW, STOP)
    assert bench.play([3.0])["unacknowledged"]
    bench.runtime.operators.acknowledge("Dispatcher 1", bench.zone["alert"], "seen")
    bench.restart()
    assert not bench.zone["unacknowledged"]
    assert sent_while(bench, [3.0] * 8 + [10.0] * 4, 2) == [(10, 0, False), (13, 1, False)]
    (entry,) = bench.runtime.alerts.store.audit(10)
    assert (entry["operator"], entry["action"], entry["note"]) == (
        "Dispatcher 1",
        "acknowledge",
        "seen",
    )


def test_acknowledging_an_old_alert_does_not_answer_a_worse_one(start):
    bench = start(gauge(), SLOW, STOP)
    old = bench.play([3.0])["alert"]
    bench.play([10.0], first=2)
    with pytest.raises(InputError, match="superseded"):
        bench.runtime.operators.acknowledge("Dispatcher 1", old)
    assert bench.zone["unacknowledged"]


def test_a_mute_stops_repeats_for_its_time_only(start):
    bench = start(gauge(), SLOW)
    bench.play([3.0])
    bench.runtime.operators.mute("Dispatcher 1", "all", 3000)
    assert (bench.zone["level"], bench.zone["muted_until"][11:16]) == ("slow", "01:00")
    assert sent_while(bench, [3.0] * 5, 2) == [(6, 1, False)]


def test_a_mute_stops_neither_a_rise_nor_a_fault(start):
    bench = start(gauge(), SLOW, STOP)
    bench.play([3.0])
    bench.runtime.operators.mute("Dispatcher 1", "all", 86400)
    assert sent_while(bench, [10.0] * 4, 2) == [(2, 0, False), (5, 1, False)]
    bench.runtime.operators.mute("Dispatcher 1", "all", 86400)
    position = Outbox(bench.database).end
    bench.tick(9)
    bench.tick(12)
    assert [(a["kind"], a.get("repeat")) for a, _ in bench.outbox(position)] == [
        ("fault", None),
        ("fault", 1),
    ]


def test_a_manual_level_falls_only_on_an_inspection_after_its_conditions(start):
    bench = start(gauge(), SLOW, STOP)
    bench.play([10.0])
    with pytest.raises(InputError, match="not known to have ended"):
        bench.runtime.operators.release("Inspector 1", "all")
    assert bench.play([0.0] * 20, first=2)["awaiting_release"]

    assert "now normal" in bench.runtime.operators.release("Inspector 1", "all", "track clear")

    assert "Inspection recorded by Inspector 1" in bench.alerts[-1]["reason"]
    bench.send(15, 0.5)  # a correction from before the inspection does not undo it
    bench.restart()
    assert [name for name, _ in bench.levels] == ["stop", "normal"]


def test_an_early_inspection_waits_for_the_hold_and_lapses_if_the_rain_returns(start):
    bench = start(gauge(), STOP)
    bench.play([10.0, 0.0])
    assert "stays at stop" in bench.runtime.operators.release("Inspector 1", "all")
    assert bench.play([10.0] + [0.0] * 6, first=3)["level"] == "stop"
    bench.play([10.0, 0.0], first=10)
    bench.runtime.operators.release("Inspector 2", "all")
    assert bench.play([0.0] * 2, first=12)["level"] == "normal"
    assert "Inspector 2" in bench.alerts[-1]["reason"]


def test_an_inspection_lowers_nothing_while_there_is_no_data(start):
    bench = start(gauge(), STOP)
    bench.play([10.0] + [0.0] * 5)
    bench.tick(12)
    with pytest.raises(InputError, match="no trusted gauge"):
        bench.runtime.operators.release("Inspector 1", "all")
    assert bench.tick(20)["level"] == "stop"


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        ("acknowledge", (" ", "all"), "name"),
        ("acknowledge", ("D", "all", "x" * 2001), "too long"),
        ("acknowledge", ("D", "al"), 'Did you mean "all"'),
        ("release", ("D", "all"), "no level that needs a release"),
        ("mute", ("D", "all", 86401), "within a day"),
    ],
)
def test_a_bad_command_is_refused_and_not_recorded(start, command, arguments, message):
    bench = start(gauge(), SLOW)
    bench.play([3.0])
    with pytest.raises(InputError, match=message):
        getattr(bench.runtime.operators, command)(*arguments)
    assert bench.runtime.alerts.store.audit(10) == []


def test_the_heartbeat_goes_out_once_a_day_and_cannot_pass_for_a_warning(start):
    bench = start(
        gauge(on_tip=True), '[alerts]\nheartbeat_at = "09:30"\n', top='timezone = "Asia/Tokyo"'
    )
    bench.send(0, 0)
    for step in range(0, 200, 3):
        bench.tick(step)
    bench.restart()
    assert [a["time"][8:16] for a in bench.alerts] == ["01T09:30", "02T09:30"]
    alert = bench.alerts[0]
    assert (alert["kind"], alert["status"]) == ("heartbeat", "test")
    assert not {"zone", "level"} & set(alert)
    assert alert["text"]["en"]["headline"].startswith("[TEST]")
