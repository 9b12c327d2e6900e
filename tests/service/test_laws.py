"""Random histories of storms, faults, edits, restores and clock jumps, held to four laws.

1. A true storm brings its level or a fault.
2. No level falls without the gate or a recorded release. If its zone goes, it ends as unknown.
3. No manual stop ends without a recorded inspection.
4. Stored rain is lost only by `keep` or an announced restore.

The laws are judged against the rain that truly fell, and against what people were sent.
`WARNSYS_HISTORIES=10000 pytest tests/service/test_laws.py` runs many, and `WARNSYS_SEED` others.
"""

import os
import shutil
import sys
from collections import Counter
from contextlib import closing, suppress
from functools import cache
from typing import ClassVar

import pytest
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.service.bench import Bench
from tests.sites import HALVES, START_S, STEP_S, gauge, level, make_site
from warnsys.alerts.faults import EVENTS
from warnsys.errors import InputError
from warnsys.service.store.database import STORE_NAME
from warnsys.times import HOUR_S, parse_time_s

PLACES = ("west", "east")
GAUGES_X = {"a": 20010, "b": 20130, "c": 22000}
KINDS = {
    "increment": {},
    "counter": {"kind": "counter"},
    "unstamped": {"time": None},
    "on_tip": {"on_tip": True},
}
SLOW_MM, STOP_MM, HOLD_STEPS = 20, 40, 3
# Nothing can show a shower that begins and ends within a gap of two steps, or a clog's first step.
HIDDEN_MM = 11
# A silent gauge is a fault after three intervals.
GRACE_STEPS = 4
WATCH = level("watch", "{ unstable_area_m2 = 300 }", hold="30min")
SLOW = level("slow", f"{{ rain_1h_mm = {SLOW_MM} }}", hold="30min")
STOP = f"{{ rain_1h_mm = {STOP_MM} }}"
LEVELS = {
    "manual": SLOW + level("stop", STOP, hold="30min", release="manual"),
    "auto": SLOW + level("stop", STOP, hold="30min"),
    "renamed": SLOW + level("halt", STOP, hold="30min", release="manual"),
    "moved": WATCH + SLOW + level("halt", STOP, hold="30min", release="manual"),
}
THRESHOLDS_MM = {"slow": SLOW_MM, "stop": STOP_MM, "halt": STOP_MM}
ZONES = {
    "half": HALVES,
    "line": HALVES.replace('"half"', '"line"'),
    "west": HALVES.replace('"half"', '"part"').replace("halves.geojson", "west.geojson"),
}


class History(RuleBasedStateMachine):
    site_for = None
    # What happened in all histories, to show that the laws were put to the test.
    seen: ClassVar = Counter()

    @initialize(
        kinds=st.tuples(*[st.sampled_from(list(KINDS))] * 3),
        levels=st.sampled_from(["auto", "manual"]),
        wet_steps=st.sampled_from([5, 2, 0]),
    )
    def begin(self, kinds, levels, wet_steps):
        self.kinds = dict(zip(GAUGES_X, kinds, strict=True))
        self.design = {"zones": "half", "levels": levels, "without": None}
        site = self.site()
        self.folder = site.settings.service.state_dir
        shutil.rmtree(self.folder, ignore_errors=True)
        self.backup, self.had_clog = None, False
        self.bench = Bench(site)
        self.true_mm = [0.0]  # by step
        self.troubles, self.queued = {}, []
        self.totals_mm = dict.fromkeys(GAUGES_X, 0.0)
        self.sent = set()
        self.reported = set()  # the steps whose rain some gauge has told, or will
        self.step_of = {}  # the true step at each time of the service
        self.warned = {place: set() for place in PLACES}  # the steps at which people knew
        self.excused = set()  # those at which nothing could run, or the place had no zone
        self.rose = {}
        self.uninspected = set()
        self.released = set()
        self.stored_mm = 0.0
        for name in GAUGES_X:
            self.report(name, 0.0, tip=True)
        self.pass_step(0.0)
        self.weather(10.0, wet_steps)

    def teardown(self):
        if hasattr(self, "bench"):
            with closing(self.bench):
                if not sys.exception():
                    self.all_ends_well()

    def all_ends_well(self):
        """The gate must open: with sound gauges and no rain, every rain level can end."""
        if self.bench.clock.set_by_s:
            self.the_clock_jumps_or_is_put_right(0, False)
        self.a_gauge_is_maintained(0)
        self.gauges_are_mended()
        for step in range(18):
            self.pass_step(0.0, tip=step == 3)
        self.a_true_storm_brings_its_level_or_a_fault()
        self.no_manual_stop_ends_without_an_inspection()
        self.stored_rain_is_kept()
        for place in PLACES:
            self.an_operator_releases(place, False)
        for zone in self.bench.zones.values():
            # The soil remembers for longer than this.
            slopes = ("watch", "unknown") if self.design["levels"] == "moved" else ()
            assert zone["level"] in ("normal", *slopes), zone

    def site(self):
        return type(self).site_for(tuple(self.kinds.values()), *self.design.values())

    @property
    def now(self):
        return len(self.true_mm) - 1

    @property
    def operators(self):
        return self.bench.runtime.operators

    def hour_mm(self, step):
        return sum(self.true_mm[max(step - 5, 0) : step + 1])

    def report(self, name, mm, tip=False):
        trouble, kind = self.troubles.get(name), self.kinds[name]
        mm = 0.0 if trouble == "clogged" else mm
        self.totals_mm[name] += mm
        if trouble in (None, "late") or kind == "counter":
            self.reported.add(self.now)
        if trouble == "silent" or (kind == "on_tip" and not (mm or tip)):
            return
        value = self.totals_mm[name] if kind == "counter" else mm
        field = "renamed" if trouble == "garbled" else "rain"
        message = f"rain/{name}", {"time": START_S + self.now * STEP_S, field: value}
        if trouble == "late":
            self.queued.append(message)
        else:
            self.bench.publish(*message)

    def pass_step(self, mm, tip=False):
        self.true_mm.append(mm)
        self.bench.clock.time_s += STEP_S
        # Every third step is first computed before its readings have come, as in the field.
        if self.now % 3 == 0:
            self.tick()
        for name in GAUGES_X:
            self.report(name, mm, tip)
        self.tick()

    def tick(self):
        self.mind_links()
        self.bench.runtime.tick()
        self.read_alerts()

    def mind_links(self):
        """What the daemon would see: a tipping gauge's link is either known to be down, or up."""
        runtime = self.bench.runtime
        for number, name in enumerate(runtime.site.gauge_ids):
            down = self.kinds[name] == "on_tip" and self.troubles.get(name) in ("silent", "late")
            since_s = min(runtime.health.cut_off_s[number], runtime.clock.now_s())
            runtime.health.cut_off_s[number] = since_s if down else float("inf")

    def restart(self):
        self.bench.restart(self.site(), before_tick=self.mind_links)
        self.read_alerts()

    def read_alerts(self):
        runtime = self.bench.runtime
        assert not runtime.health.failures
        self.step_of[runtime.stepper.time_s] = self.now
        new = [
            alert for alert in runtime.alerts.store.recent(40)[::-1] if alert["id"] not in self.sent
        ]
        for alert in new:
            self.sent.add(alert["id"])
            if alert["kind"] == "level":
                self.read_level(alert)
            elif alert["fault"] == "inspection_lapsed":
                self.uninspected |= {zone.split("-")[1] for zone in alert["affected"]}
            self.seen[alert.get("fault", "level")] += 1
        faults = runtime.alerts.open_faults().values()
        for zone in runtime.stepper.snapshot.zones:
            if zone["level"] in ("stop", "halt") or faults:
                self.warned[zone["zone"].split("-")[1]].add(self.now)
        if self.design["zones"] == "west":
            self.warned["east"].add(self.now)
        # Left standing, an old notice would answer for every later storm.
        for alert in faults:
            if alert["fault"] in EVENTS:
                self.operators.acknowledge("Dispatcher", alert["fault"])

    def read_level(self, alert):
        place, runtime = alert["zone"].split("-")[1], self.bench.runtime
        if alert["rank"] > alert["previous_rank"]:
            self.rose[alert["zone"]] = self.now
            if alert["release"] == "manual":
                self.uninspected.add(place)
        elif alert["zone"] not in runtime.site.zone_numbers and not alert["operator"]:
            last = runtime.alerts.store.find(alert["supersedes"])
            assert alert["level"] == "unknown", "law 2"
            assert last["release"] == "auto" or place in self.released, "law 3"
        elif alert["level"] == "unknown" or (alert["operator"] and place in self.released):
            assert place in self.released or alert["previous"] == "watch", "law 2"
        if alert["rank"] < alert["previous_rank"] and alert["level"] != "unknown":
            self.check_fall(alert)

    def check_fall(self, alert):
        if alert["previous"] not in THRESHOLDS_MM or "without proof" in alert["reason"]:
            return
        # While the service's time is not the true one, the fall is known only to lie in the past.
        time_s, right_s = parse_time_s(alert["time"]), START_S + self.now * STEP_S
        steps = range(self.now + 1)
        if self.bench.runtime.stepper.time_s == right_s:
            steps = [round((time_s - START_S) / STEP_S)]
        elif time_s in self.step_of:
            steps = [self.step_of[time_s]]
        limit_mm = THRESHOLDS_MM[alert["previous"]] + HIDDEN_MM
        assert any(
            all(self.hour_mm(step - back) < limit_mm for back in range(HOLD_STEPS + 1))
            for step in steps
        ), f"law 2: {alert}"
        self.seen["fall"] += 1

    @rule(mm=st.sampled_from([0.0, 0.0, 2.0, 10.0, 10.0]), steps=st.sampled_from([1, 2, 6, 11]))
    def weather(self, mm, steps):
        for _ in range(steps):
            self.pass_step(mm and mm + self.now % 2)

    @rule(steps=st.sampled_from([0, 2, 4, 11]))
    def storm(self, steps):
        self.weather(10.0, 6)
        self.weather(0.0, steps)

    @precondition(lambda self: "clogged" not in self.troubles.values())
    @rule(
        names=st.sampled_from(["a", "b", "c", "ab", "abc", "abc"]),
        trouble=st.sampled_from(["silent", "late", "garbled"]),
    )
    def gauges_fail(self, names, trouble):
        for name in names:
            # Readings with no time cannot be late, only lost.
            unstamped = trouble == "late" and self.kinds[name] == "unstamped"
            self.troubles[name] = "silent" if unstamped else trouble
        self.tick()

    @precondition(lambda self: self.can_show_a_clog())
    @rule(name=st.sampled_from("ab"))
    def a_gauge_clogs(self, name):
        self.troubles[name], self.had_clog = "clogged", True

    def can_show_a_clog(self):
        """That takes two sound gauges."""
        maintained = self.bench.runtime.ingest.maintained_until_s
        wrong_clock = self.bench.clock.set_by_s
        return not (self.troubles or self.design["without"] or maintained or wrong_clock)

    @precondition(lambda self: self.troubles)
    @rule()
    def gauges_are_mended(self):
        self.troubles, queued, self.queued = {}, self.queued, []
        for message in queued:
            self.bench.publish(*message)
        self.tick()

    @rule(
        change=st.sampled_from(
            [("zones", one) for one in ZONES]
            + [("levels", one) for one in LEVELS]
            + [("without", one) for one in (None, "a", "c")]
        )
    )
    def the_site_is_edited(self, change):
        key, value = change
        if key == "without" and "clogged" in self.troubles.values():
            return
        before = self.day_mm()
        regains_gauge = key == "without" and self.design[key]
        self.design[key] = value
        self.restart()
        # Where gauges disagree, another set of them gives another estimate from the same readings.
        if not (regains_gauge or self.had_clog):
            reported_mm = sum(self.true_mm[step] for step in self.reported)
            for zone, mm in self.day_mm().items():
                assert mm >= 0.995 * min(before.get(zone, 0), reported_mm), "law 4"

    def day_mm(self):
        return {
            zone["zone"]: zone["rain_24h_mm"] for zone in self.bench.runtime.stepper.snapshot.zones
        }

    @rule(mm=st.sampled_from([0.0, 10.0]), steps=st.sampled_from([0, 2, 8]), queued=st.booleans())
    def the_service_is_off(self, mm, steps, queued):
        troubles = self.troubles
        self.troubles = {
            name: troubles.get(name) or ("late" if queued and kind != "unstamped" else "silent")
            for name, kind in self.kinds.items()
        }
        if steps and "clogged" in troubles.values():
            self.troubles = troubles
            return
        waiting, self.queued = self.queued, []
        for _ in range(steps):
            self.true_mm.append(mm and mm + self.now % 2)
            self.bench.clock.time_s += STEP_S
            self.excused.add(self.now)
            for name in GAUGES_X:
                self.report(name, self.true_mm[-1])
        backlog, self.troubles = self.queued, troubles
        self.queued = waiting + [one for one in backlog if one[0][-1] in troubles]

        def take_backlog():
            self.mind_links()
            for message in backlog:
                if message[0][-1] not in troubles:
                    self.bench.publish(*message)

        self.bench.restart(self.site(), before_tick=take_backlog)
        self.read_alerts()

    @rule()
    def a_backup_is_made(self):
        self.backup = self.folder.with_name("backup.sqlite")
        self.backup.unlink(missing_ok=True)
        self.bench.database.copy_to(self.backup)

    @precondition(lambda self: self.backup and "clogged" not in self.troubles.values())
    @rule()
    def the_backup_is_restored(self):
        self.bench.close()
        for file in self.folder.glob(f"{STORE_NAME}*"):
            file.unlink()
        shutil.copy(self.backup, self.folder / STORE_NAME)
        notices = self.seen["restored"]
        self.restart()
        assert self.seen["restored"] == notices + 1, "law 4"
        self.stored_mm = 0.0

    @precondition(lambda self: "clogged" not in self.troubles.values())
    @rule(hours=st.sampled_from([9, -12, 30]), at_boot=st.booleans())
    def the_clock_jumps_or_is_put_right(self, hours, at_boot):
        clock = self.bench.clock
        clock.jump(-clock.set_by_s or hours * HOUR_S)
        # At a start, nothing tells a clock that is ahead from a service that was off.
        self.restart() if at_boot else self.tick()

    @rule(place=st.sampled_from(PLACES), without_proof=st.booleans())
    def an_operator_releases(self, place, without_proof):
        stopped = [stop["zone"] for stop in self.bench.status["stops"]]
        for zone in dict.fromkeys([*self.bench.zones, *stopped]):
            if zone.endswith(place):
                with suppress(InputError):
                    self.operators.release("Inspector", zone, without_proof=without_proof)
                    assert self.bench.runtime.alerts.store.audit(1)[0]["zone"] == zone
                    self.uninspected.discard(place)
                    self.released.add(place)
                    self.seen["release"] += 1
                self.read_alerts()
                break

    @rule(number=st.integers(0, 1), rank=st.integers(1, 2))
    def an_operator_raises(self, number, rank):
        zone = list(self.bench.zones)[-number]
        self.operators.raise_level("Patrol", zone, self.bench.runtime.engine.rules.names[-rank])
        self.uninspected.add(zone.split("-")[1])
        self.read_alerts()

    @precondition(lambda self: "clogged" not in self.troubles.values())
    @rule(steps=st.sampled_from([0, 6]))
    def a_gauge_is_maintained(self, steps):
        self.operators.maintain("Fitter", "b", steps * STEP_S)
        self.read_alerts()

    @invariant()
    def a_true_storm_brings_its_level_or_a_fault(self):
        for step in range(max(self.now - 30, 0), self.now + 1):
            if self.hour_mm(step) >= STOP_MM + HIDDEN_MM:
                due = step + GRACE_STEPS
                while due in self.excused:
                    due += GRACE_STEPS
                for place in PLACES if due <= self.now else ():
                    assert self.warned[place] & set(range(step - 6, due + 1)), f"law 1: {step}"
                    self.seen["storm"] += 1

    @invariant()
    def no_manual_stop_ends_without_an_inspection(self):
        stops, zones = self.bench.status["stops"], self.bench.zones
        for place in self.uninspected:
            assert any(stop["zone"].endswith(place) for stop in stops), "law 3"
            assert all(zones[zone]["rank"] for zone in zones if zone.endswith(place)), "law 3"

    @invariant()
    def stored_rain_is_kept(self):
        sql = "SELECT total(mm) FROM readings WHERE refused IS NULL"
        stored_mm = self.bench.database.one(sql)
        assert stored_mm >= self.stored_mm - 1e-6, "law 4"
        self.stored_mm = stored_mm


@pytest.fixture(autouse=True)
def sites(tmp_path, caplog):
    caplog.set_level("CRITICAL")

    @cache
    def site_for(kinds, zones, levels, without):
        gauges = [
            gauge(name, x, **KINDS[kind])
            for (name, x), kind in zip(GAUGES_X.items(), kinds, strict=True)
            if name != without
        ]
        service = '[service]\nspin_up = "0s"\nlate_window = "2h"\n'
        return make_site(tmp_path, *gauges, ZONES[zones], LEVELS[levels], service)

    both = make_site(tmp_path, HALVES).file.with_name("halves.geojson").read_text()
    west = both[: both.index(', {"type": "Feature", "properties": {"id": "east"}')] + "]}"
    (tmp_path / "west.geojson").write_text(west)
    History.site_for = site_for
    History.seen.clear()


INCREMENTS = ("increment",) * 3
# Histories that once broke a law: each rule, with its arguments.
ONCE_BROKEN = {
    "a brief clog decides a stop": [
        ("begin", INCREMENTS, "auto", 2),
        ("weather", 10.0, 1),
        ("a_gauge_clogs", "a"),
        ("weather", 10.0, 2),
    ],
    "a witness of a clog leaves the site": [
        ("begin", INCREMENTS, "auto", 5),
        ("weather", 0.0, 1),
        ("a_gauge_clogs", "b"),
        ("weather", 10.0, 2),
        ("gauges_are_mended",),
        ("gauges_fail", "a", "silent"),
        ("the_site_is_edited", ("without", "c")),
    ],
    "a total spans its neighbours' gap": [
        ("begin", ("counter", "increment", "increment"), "auto", 5),
        ("weather", 0.0, 1),
        ("gauges_fail", "a", "silent"),
        ("weather", 0.0, 11),
        ("the_service_is_off", 0.0, 8, False),
        ("an_operator_raises", 1, 1),
        ("an_operator_releases", "west", False),
        ("weather", 10.0, 6),
    ],
}


@pytest.mark.parametrize("name", ONCE_BROKEN)
def test_the_four_laws_hold_through_a_history_that_once_broke_one(name):
    history = History()
    try:
        for action, *arguments in ONCE_BROKEN[name]:
            getattr(history, action)(*arguments)
    finally:
        history.teardown()
    assert History.seen["fall"]


@pytest.mark.filterwarnings("ignore::hypothesis.errors.HypothesisWarning")
def test_the_four_laws_hold_through_random_histories():
    count = int(os.environ.get("WARNSYS_HISTORIES", 100))
    limits = settings(
        max_examples=count, stateful_step_count=14, suppress_health_check=list(HealthCheck)
    )

    run_state_machine_as_test(
        seed(int(os.environ.get("WARNSYS_SEED", 0)))(History), settings=limits
    )

    print(dict(History.seen))
    for what in ("storm", "fall", "release", "restored", "clock_changed", "no_data"):
        assert History.seen[what], f"no history had a {what}"
