"""The state claims no more than the gate knows, and operators' commands by API."""

from dataclasses import replace

import pytest

from tests.sites import HALVES, STEP_S, gauge, level
from tests.web.room import LEVELS, at
from warnsys.alerts.fall_gate import Lack
from warnsys.times import DAY_S, parse_time_s

ENDED = "The conditions have ended"
HELD = level("stop", "{ rain_1h_mm = 40 }", hold="3h")


def said(room):
    return room.shown()["reason"]["en"]


def test_an_end_is_not_taken_back_for_readings_that_are_not_due(open_room):
    room = open_room(gauge(), HALVES, HELD)
    room.play([50] + [0] * 8)
    proven = said(room)
    assert proven == f"{ENDED}. The level is held for a time."
    room.look_out()
    room.tick(10.4)
    zone = room.shown()
    assert (zone["easing_waits_for"], zone["reason"]["en"]) == ("readings", proven)
    assert zone["clears_in_s"] and zone["data"] == "ok"

    room.tick(10.6)
    zone = room.shown()
    assert zone["readings_late"] and ENDED not in zone["reason"]["en"]
    assert not {"clears_in_s", "rain_margin_mm"} & set(zone)
    assert room.get("state")["newest_reading"] == at(9)


def test_a_gauge_whose_habit_is_a_delay_or_silence_is_not_overdue(open_room):
    room = open_room(gauge(), gauge("b", on_tip=True))
    room.send(0, 0.5, "b")
    for step in (1, 2, 3):
        room.tick(step + 0.8)
        room.send(step, 0)
    for step, overdue in ((4.7, False), (5.4, True)):
        room.tick(step)
        assert [one["overdue"] for one in room.get("state")["gauges"]] == [overdue, False]


@pytest.mark.parametrize(
    ("rows", "lack", "words"),
    [
        ([(None, None)] * 9, "rain_data", "rain data from a trusted gauge"),
        ([(0, 11)] * 9, "nearby_rain_to_end", "rain nearby to end"),
        ([(None, None)] * 9 + [(0, 0)], "doubtful_rain_to_pass", "rain that is in doubt"),
    ],
)
def test_a_fall_says_what_it_waits_for(open_room, rows, lack, words):
    room = open_room(gauge(), gauge("b", x=23000), HALVES, HELD)
    room.play_all([(11, 11)] * 6 + rows[:-1])
    room.look_out()
    room.play_all(rows[-1:], first=6 + len(rows))
    zone = room.shown()
    assert (zone["easing_waits_for"], zone.get("clears_in_s")) == (lack, None)
    assert words in zone["reason"]["en"] and ENDED not in zone["reason"]["en"]


@pytest.mark.parametrize("lack", list(Lack)[1:])
def test_every_lack_has_words_in_both_languages(open_room, lack):
    room = open_room(gauge(), HALVES, HELD)
    room.play([50])
    for zone in room.runtime.stepper.snapshot.zones:
        zone["easing_waits_for"] = lack.word
    reason = room.shown()["reason"]
    assert "Easing waits" in reason["en"] and "引き下げ" in reason["ja"]


def test_an_old_step_ends_nothing(room):
    room.play([50] + [0] * 8)
    assert room.shown()["awaiting_release"]
    room.clock.time_s += 3 * STEP_S
    zone = room.shown()
    assert (zone["awaiting_release"], zone["rain_source"]) == (False, "unknown")
    assert zone["reason"]["en"] == "The model is not up to date."


def test_a_raised_level_names_who_raised_it_also_under_a_higher_one(room):
    room.play([0])
    action = room.post("zones/half-west/raise", level="slow", note="A crack").json()["action"]
    assert (action["action"], action["level"], action["note"]) == ("raise", "slow", "A crack")
    assert said(room) == "Raised by Sato. It needs an inspection."
    room.play([50], first=2)
    assert "slow or above until released, as raised by Sato" in said(room)


def test_a_release_without_proof_is_never_taken_for_an_inspection(room):
    release = "zones/half-west/release"
    room.play([50] + [0] * 8)
    assert room.post(release, without_proof=True).status_code == 409
    room.tick(30)
    assert room.post(release).status_code == 409
    assert room.get("actions")["actions"] == []
    action = room.post(release, without_proof=True).json()["action"]
    assert (action["action"], action["level"]) == ("release_without_proof", "stop")
    room.play([0], first=31)
    zone = room.shown()
    assert (zone["level"], zone["released_without_proof"]) == ("unknown", True)
    assert zone["reason"]["en"].startswith("Released without proof by Sato")
    room.play([0] * 12, first=32)
    assert (room.shown()["level"], said(room)) == ("normal", "")


def test_a_gauge_in_maintenance_gives_no_newest_reading(room):
    room.play([0])
    action = room.post("gauges/a/maintenance", duration_s=3600).json()["action"]
    assert (action["action"], action["gauge"], action["until"]) == ("maintenance", "a", at(7))
    room.play([50], first=2)
    state = room.get("state")
    assert (state["gauges"][0]["health"], state["newest_reading"]) == ("maintenance", None)


def test_bad_commands_are_refused_and_leave_no_record(room):
    room.play([0])
    for status, path, body in [
        (404, "zones/nowhere/raise", {"level": "stop"}),
        (422, "zones/half-west/raise", {}),
        (422, "zones/half-west/raise", {"level": "normal"}),
        (422, "zones/half-west/release", {"without_proof": "yes"}),
        (404, "zones/nowhere/release", {"without_proof": True}),
        (404, "gauges/z/maintenance", {"duration_s": 60}),
        (422, "gauges/a/maintenance", {}),
        (422, "gauges/a/maintenance", {"duration_s": 8 * DAY_S}),
    ]:
        answer = room.post(path, **body)
        assert (answer.status_code, *answer.json()) == (status, "cause", "remedy"), path
    assert room.get("actions")["actions"] == []


def test_a_stop_whose_zone_has_gone_is_listed_and_can_be_answered(room):
    room.play([0])
    room.post("zones/half-east/raise", level="stop")
    room.drop_zone("east")
    gone = room.get("state")["zones"][0]
    assert (gone["zone"], gone["level"], gone["gone"]) == ("half-east", "stop", True)
    assert room.post(f"alerts/{gone['alert']}/acknowledge").status_code == 200
    assert room.post("zones/half-east/release").status_code == 200
    assert [zone["zone"] for zone in room.get("state")["zones"]] == ["half-west"]
    assert room.post("zones/half-east/release").status_code == 404


def test_an_event_stands_in_the_state_and_the_feed_until_acknowledged(room, monkeypatch):
    monkeypatch.setattr("warnsys.web.routes.alerts.FEED_ENTRIES", 0)
    room.play([50] + [0] * 6)
    room.post("zones/half-west/release")
    room.play([50], first=8)
    (event,) = room.get("state")["fault_alerts"]
    link = f"{event['id']}/cap.xml"
    assert event["fault"] == "inspection_lapsed" and link in room.http.get("api/v1/cap.atom").text
    room.post(f"alerts/{event['id']}/acknowledge")
    assert not room.get("state")["fault_alerts"]
    assert link not in room.http.get("api/v1/cap.atom").text


@pytest.mark.parametrize("jump_s", [9 * 3600, 365 * DAY_S])
def test_frames_and_charts_follow_a_clock_that_jumps_ahead_and_back(open_room, jump_s):
    room = open_room(gauge(), HALVES, LEVELS)

    def check():
        now = room.get("state")["time"]
        timeline = room.get("timeline")
        frames = [frame["time"] for frame in timeline["frames"]]
        assert parse_time_s(frames[-1]) - parse_time_s(frames[0]) < 3 * DAY_S
        series = room.get("zones/half-west"), room.get("cell", x=20035, y=-189925)
        for times in (frames, timeline["times"], *(one["times"] for one in series)):
            assert now in times and times == sorted(set(times))
        for time in (frames[0], now):
            assert room.http.get("api/v1/tiles/fs/0/0/0.png", params={"time": time}).is_success

    room.play([2] * 6)
    room.timeline()
    room.clock.jump(jump_s)
    room.tick()
    check()
    room.clock.jump(-jump_s)
    room.tick()
    assert room.get("state")["time"] == at(6)
    check()
    room.play([3], first=7)
    check()


def test_an_outlook_from_a_time_that_has_not_come_is_not_shown(room):
    room.play([1] * 3)
    room.look_out()
    outlook = room.daemon.status_builder.outlook
    room.daemon.status_builder.outlook = replace(outlook, time_s=outlook.time_s + DAY_S)
    assert "rain_margin_mm" not in room.shown()


def test_the_last_hour_is_what_fell_when_a_gauge_stops_in_mid_step(open_room):
    room = open_room(gauge(interval="2min"), HALVES, LEVELS)
    for fifth in range(1, 32):
        room.clock.time_s += STEP_S / 5
        room.send(fifth / 5, 8 * (fifth == 31))
    room.clock.time_s += STEP_S
    room.send(7.2, 0)
    room.tick()
    # The model takes the rate to have gone on for the rest of that step.
    assert room.runtime.stepper.snapshot.state.field.last_hour_mm.sum() == pytest.approx(40)
    (shown,) = room.get("state")["gauges"]
    assert (shown["rain_1h_mm"], shown["rain_1h_complete"]) == (8, False)
    cell = room.get("cell", x=20075, y=-189925)
    assert cell["values"]["rain_1h_mm"][cell["times"].index(at(7))] == pytest.approx(8)


def test_a_cells_last_hour_is_not_scaled_up_by_the_gap_of_one_gauge_among_two(open_room):
    room = open_room(gauge(), gauge("b", x=22000), HALVES, LEVELS)
    room.play_all([(0, 0)] * 2 + [(None, 0)] * 9 + [(8, 0)])
    cell = room.get("cell", x=20075, y=-189925)
    assert cell["values"]["rain_1h_mm"][cell["times"].index(at(12))] == pytest.approx(8, abs=0.1)


def test_the_weakest_slope_is_the_one_that_the_alert_names(open_room):
    patches = "[alerts]\nmin_connected_area_m2 = 3000\n"
    room = open_room(gauge(), patches, level("stop", "{ rain_24h_mm = 160 }"))
    room.play([9] * 18)
    alert, shown = room.alerts[-1], room.get("zones/all/weakest")
    named = alert["clusters"][0]
    assert (shown["x"], shown["y"], shown["fs"]) == (named["x"], named["y"], named["fs_min"])
    assert shown["fs"] > room.shown("all")["fs_min"]  # which is in a patch too small to count
    assert shown["place"]["ja"] in alert["text"]["ja"]["reason"]
    assert shown["alerted"] is None
    room.play([9], first=19)
    later = room.get("zones/all/weakest")
    assert later["place"] != shown["place"]
    assert later["alerted"] == {key: shown[key] for key in ("time", "x", "y", "place")}
