from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.calibrate.sites import plane, record, replay_and_score, written
from warnsys.alerts.rules import Condition, Entry, Level, Rulebook
from warnsys.errors import InputError
from warnsys.times import parse_time_s
from warnsys.verification.contingency import EventScorer, Spans, Steps, hold_spans, running_count
from warnsys.verification.observed.events import Event, EventOptions, read_events
from warnsys.verification.temporal import best_rain_threshold


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1), st.integers(0, 2000))
def test_holds_run_as_in_the_engine(steps, hold_s):
    entries = ((Entry((Condition("m", 1),)), np.ones(1, bool)),)
    rules = Rulebook([Level("stop", entries, hold_s)], ["m"], 1)
    state, active = rules.initial_state(), []
    for fired, settled in steps:
        rules.advance(state, np.array([[fired]]), 600, lacks=np.array([[int(not settled)]]))
        active.append(state.active[0, 0])
    fired, settled = np.array(steps).T
    hold_steps = Steps(0, 600, len(steps)).lasting(hold_s)
    ours = Spans.joining([hold_spans(np.flatnonzero(fired), running_count(settled), hold_steps)])
    theirs = Spans.where(np.array(active))
    assert (list(ours.first), list(ours.stop)) == (list(theirs.first), list(theirs.stop))


@pytest.mark.parametrize(
    ("event_h", "tolerance_h", "lead_h"),
    [(2.99, 0, None), (3, 0, 0), (4.99, 0, 1.99), (5, 0, None), (2, 1.5, -1), (5.5, 1, 2.5)],
)
def test_a_hit_needs_the_level_to_be_in_force(event_h, tolerance_h, lead_h):
    from_3_to_5_h = Spans(np.array([2]), np.array([4]))
    event = Event("", event_h * 3600, event_h * 3600)
    tally = EventScorer(Steps(0, 3600, 9), [event], tolerance_h * 3600, 0.5).tally([from_3_to_5_h])
    assert tally["lead_h"] == [lead_h]
    assert (tally["false_alarms_per_year"], tally["hours"]) == (2 * (lead_h is None), 2)


def test_an_alarm_in_another_zone_is_false():
    alarms = [Spans(np.array([2]), np.array([4])), Spans.joining([])]
    tally = EventScorer(Steps(0, 3600, 9), [Event("", 12_000, 12_000, 1)], 0, 1).tally(alarms)
    assert (tally["hits"], tally["false_alarms"]) == (0, 1)


@pytest.mark.parametrize("per_hour", [1, 6])
def test_the_plain_threshold_finds_the_duration_that_tells_the_event(per_hour):
    mm = np.zeros(2000 * per_hour)
    mm[100 * per_hour : 101 * per_hour] = 40 / per_hour
    mm[1000 * per_hour : 1012 * per_hour] = 5 / per_hour
    rain_1h_mm = np.convolve(mm, np.ones(per_hour))[np.newaxis, : mm.size].astype(np.float32)
    scorer = EventScorer(
        Steps(0, 3600 // per_hour, mm.size), [Event("", 1012 * 3600, 1012 * 3600)], 0, 1
    )
    rule = best_rain_threshold(scorer, rain_1h_mm, rain_1h_mm >= 0, 1, 0)
    assert (rule["duration"], rule["mm"], rule["hits"], rule["false_alarms"]) == ("12h", 60, 1, 0)


def events_of(folder, text, zone=UTC):
    file = written(folder / "events.csv", text)
    return read_events(file, zone, ["a", "b"], (0, 2e9), EventOptions()).events


def test_a_date_is_its_whole_day_and_a_time_an_instant(tmp_path):
    text = "date,time,zone\n2021-03-28,,b\n2021-07-03,10:30,\n2021-07-03,10:30,"
    day, instant = events_of(tmp_path, text, ZoneInfo("Europe/Rome"))
    assert (day.label, day.end_s - day.start_s, day.zone) == ("2021-03-28", 23 * 3600, 1)
    assert instant.start_s == instant.end_s == parse_time_s("2021-07-03T08:30Z")
    assert [e.label for e in events_of(tmp_path, "12/09/2010\n01/13/2011")] == [
        "2010-12-09",
        "2011-01-13",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,zone\n2021-07-03,c", 'line 2.*no zone "c"'),
        ("time\n1950-01-01", "none of its events lies within"),
        ("time\n01/02/2021", "--date-order"),
        ("place,size\nridge,3", "no column of dates"),
        ("time,zone\n2021-07-03,a\n,b", "line 3.*no date"),
    ],
)
def test_a_bad_list_of_events_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        events_of(tmp_path, text)


def test_a_replay_is_scored_on_dated_events(cli, tmp_path):
    rule = '[[levels]]\nname = "stop"\nwhen = [{ rain_1h_mm = 20 }]\nhold = "2h"'
    site = plane(tmp_path, 10, f'step = "1h"\ntimezone = "Asia/Tokyo"---{rule}')
    storms = {"2001-01-03 05:00": 30, "2001-01-06 05:00": 25, "2001-01-08 05:00": 10}
    rain = record(tmp_path / "rain.csv", 10, storms, "1h")
    events = written(
        tmp_path / "e.csv", "time\n2001-01-03 06:30\n2001-01-08 05:10\n1999-01-01 01:00"
    )
    score = replay_and_score(cli, site, rain, tmp_path / "out", "--events", events)
    stop = score["levels"]["stop"]
    assert [stop[key] for key in ("hits", "misses", "false_alarms", "hours")] == [1, 1, 1, 6]
    assert stop["lead_h"] == [1.5, None]
    assert stop["false_alarms_per_year"] == pytest.approx(36.525)
    assert [stop["rain_threshold"][key] for key in ("duration", "mm", "hours")] == ["1h", 30, 3]
    assert "left out: 1 of 3" in score["warnings"][0]
    assert (
        "stop does not beat 30 mm in 1h" in cli("score", tmp_path / "out", "--events", events).out
    )
    table = tmp_path / "out/zones.csv"
    table.write_text(table.read_text()[:3000])
    assert "do not match" in cli("score", tmp_path / "out", "--events", events).err
