import itertools
import re
import threading
from pathlib import Path

import pytest
from lxml import etree

from tests.sites import HALVES, STEP_S, gauge, level
from tests.web.room import SIGNED, at
from warnsys.web.timeline.series import worst_first

MARKUP = '<img src=x onerror="alert(1)">&amp;'
ATOM = {"a": "http://www.w3.org/2005/Atom"}


def test_the_state_gives_level_reason_margin_and_gauges(room):
    room.play([4] * 6)
    room.look_out()
    state = room.get("state")
    zone = state["zones"][0]
    assert (state["time"], state["stale"], state["problems"]) == (at(6), False, [])
    assert (zone["level"], zone["next_level"], zone["unacknowledged"]) == ("slow", "stop", True)
    assert zone["reason"]["en"] == "1 h rainfall 24 mm (threshold 20 mm)."
    assert "1時間雨量 24 mm" in zone["reason"]["ja"]
    assert zone["rain_margin_mm"]["1h"] == pytest.approx(40, rel=0.05)
    assert [(g["health"], g["rain_1h_mm"]) for g in state["gauges"]] == [("ok", 24)]


def test_an_old_normal_is_unknown_and_an_old_stop_stays(room):
    room.play([1])
    room.look_out()
    room.timeline()
    assert room.get("state")["zones"][0]["level"] == "normal"
    room.clock.time_s += 3 * STEP_S
    state = room.get("state")
    assert state["stale"]
    assert {(zone["level"], zone["data"]) for zone in state["zones"]} == {("unknown", "none")}
    assert not {"rain_margin_mm", "next_level_in_s"} & set(state["zones"][0])
    room.play([50], first=4)
    room.clock.time_s += 3 * STEP_S
    assert {zone["level"] for zone in room.get("state")["zones"]} == {"stop"}


def test_before_the_first_step_nothing_is_claimed(room):
    room.runtime.stepper.snapshot = None
    state = room.get("state")
    assert (state["state"], state["stale"], state["zones"]) == ("starting", True, [])
    assert room.http.get("api/v1/timeline").status_code == 503
    assert room.http.get("healthz").status_code == 503


def test_zones_come_worst_first():
    order = [
        {"severity": 3, "level": "stop"},
        {"severity": 1, "level": "watch", "next_level_in_s": 0},
        {"severity": 1, "level": "watch", "next_level_in_s": 600},
        {"severity": 1, "level": "watch", "next_level_in_s": None},
        {"severity": 0, "level": "unknown"},
        {"severity": 0, "level": "normal", "rain_margin_mm": {"1h": 3}},
        {"severity": 0, "level": "normal", "rain_margin_mm": {"1h": None}},
    ]
    assert all(worst_first(a) < worst_first(b) for a, b in itertools.pairwise(order))


def test_acknowledge_mute_and_release_are_recorded_with_who_did_them(room):
    room.play([25])
    superseded = room.get("state")["zones"][0]["alert"]
    room.play([25], first=2)
    before = room.get("state")
    zone, alert = before["zones"][0]["zone"], before["zones"][0]["alert"]
    assert "superseded" in room.post(f"alerts/{superseded}/acknowledge").json()["cause"]
    assert room.post(f"zones/{zone}/release").status_code == 409  # it is still raining

    done = room.post(f"alerts/{alert}/acknowledge", note=MARKUP).json()
    assert (done["action"]["alert"], done["action"]["note"]) == (alert, MARKUP)
    assert room.post(f"zones/{zone}/mute", duration_s=3600).json()["action"]["until"] == at(8)
    state = room.get("state")
    assert (state["zones"][0]["unacknowledged"], state["zones"][0]["muted_until"]) == (False, at(8))
    assert state["record"] != before["record"]

    room.play([0] * 10, first=3)
    assert "needs an inspection" in room.get("state")["zones"][0]["reason"]["en"]
    assert room.http.post(f"api/v1/zones/{zone}/release", headers=SIGNED).status_code == 200
    assert [one["level"] for one in room.get("state")["zones"]] == ["stop", "normal"]
    actions = [(one["operator"], one["action"]) for one in room.get("actions")["actions"]]
    assert actions == [("Sato", "release"), ("Sato", "mute"), ("Sato", "acknowledge")]
    (newest,) = room.get("alerts", limit=1)["alerts"]
    assert "Inspection recorded by Sato" in newest["reason"]
    assert room.get("alerts", before=newest["sequence"])["alerts"] == room.alerts[-2::-1]


def test_bad_requests_get_a_cause_and_a_remedy(room):
    room.play([50])
    reads = {
        404: [
            *("zones/half-wset", "alerts/none/cap.xml", "nothing", "cell?x=0&y=0"),
            *("cell?x=1e308&y=-1e308", "tiles/fs/0/1/0.png", "tiles/fs/999999999999/0/0.png"),
            *("tiles/fs/-1/0/0.png", "zones?time=1999-01-01", "grids/fs.tif?time=9999-12-31"),
        ],
        422: [
            *("tiles/x/0/0/0.png", "zones?time=soon", "zones", "cell?x=nan&y=0"),
            *("alerts?limit=0", f"alerts?before={10**30}", "grids/hillshade.tif"),
        ],
    }
    answers = [(s, room.http.get(f"api/v1/{path}")) for s, paths in reads.items() for path in paths]
    mute, as_json = "zones/half-west/mute", SIGNED | {"Content-Type": "application/json"}
    answers += [
        (404, room.post("zones/nowhere/release")),
        (404, room.post("alerts/half-west/acknowledge")),
        (422, room.post(mute)),
        (422, room.post(mute, duration_s=10**6)),
        (422, room.post(mute, duration_s=60, operator="someone else")),
        (422, room.post(mute, duration_s=60, note="x" * 2001)),
    ]
    for body in (b"{", b'{"duration_s": NaN}', b'{"duration_s": 1, "\\ud800": 1}'):
        answers.append((422, room.http.post(f"api/v1/{mute}", headers=as_json, content=body)))
    for status, answer in answers:
        assert (answer.status_code, *answer.json()) == (status, "cause", "remedy"), answer.url
    assert room.get("actions")["actions"] == []
    assert 'Did you mean "half-west"' in answers[0][1].json()["remedy"]


def test_the_feed_links_each_alert_to_its_cap_and_keeps_names_as_text(open_room, monkeypatch):
    label = f"label = {{ en = '{MARKUP}' }}\n"
    room = open_room(gauge(), HALVES, level("stop", "{ rain_1h_mm = 40 }") + label)
    assert not etree.fromstring(room.http.get("api/v1/cap.atom").content).findall("a:entry", ATOM)
    room.play([50])
    monkeypatch.setattr("warnsys.web.routes.alerts.FEED_ENTRIES", 1)  # standing ones stay in it
    entries = etree.fromstring(room.http.get("api/v1/cap.atom").content).findall("a:entry", ATOM)
    assert len({entry.findtext("a:id", None, ATOM) for entry in entries}) == 2
    for entry, alert in zip(entries, room.alerts[::-1], strict=True):
        assert MARKUP in entry.findtext("a:title", None, ATOM)
        link = entry.find("a:link", ATOM)
        cap = room.http.get(link.get("href"))
        assert cap.headers["content-type"] == link.get("type") == "application/cap+xml"
        assert etree.fromstring(cap.content).findtext("{*}identifier") == alert["id"]


def test_the_page_and_the_model_do_not_wait_for_each_other(room, monkeypatch):
    room.play([1])
    with room.runtime.stepper.step_lock, room.database.transaction():
        room.database.meta.id_suffix = "is being stored"
        for path in ("api/v1/state", "api/v1/alerts", "api/v1/tiles/fs/0/0/0.png", "metrics"):
            assert room.http.get(path).status_code == 200

    painting, finish = threading.Event(), threading.Event()

    def endless(*_):
        painting.set()
        finish.wait(120)
        return b""

    monkeypatch.setattr("warnsys.web.maps.paint_classes", endless)
    asking = threading.Thread(target=room.http.get, args=("api/v1/tiles/fs/0/0/0.png",))
    asking.start()
    assert painting.wait(120)
    room.play([50], first=2)
    assert room.get("state")["zones"][0]["level"] == "stop" and asking.is_alive()
    finish.set()
    asking.join()


def test_the_manual_has_every_route(room):
    manual = (Path(__file__).parents[2] / "docs" / "http-api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"\| `(GET|POST) (/[^`?]*)", manual))
    served = {
        (method.upper(), path.removeprefix("/api/v1"))
        for path, methods in room.get("openapi.json")["paths"].items()
        for method in methods
    }
    assert documented == served | {("GET", "/openapi.json")}
