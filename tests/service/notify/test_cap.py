import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from tests.live.sites import NOON_S, SOUTH_M, WEST_M, level_alerts, write_site
from warnsys.engine.announcer import Announcer
from warnsys.engine.composer import Composer
from warnsys.engine.core import Engine
from warnsys.service.notify.cap import MOST_VERTICES, NAMESPACE, cap_xml
from warnsys.site.loading import load_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load_site(write_site(tmp_path_factory.mktemp("cap")))


@pytest.fixture(scope="module")
def read(check_cap):
    """Checks a document by its structure and the standard's other rules, and gives a query."""

    def read(alert, site):
        root = etree.fromstring(cap_xml(alert, site))
        check_cap(root)

        def texts(tag):
            return [element.text for element in root.iter(f"{{{NAMESPACE}}}{tag}")]

        name, time = r"[^\s,<&]+", r"[-\d]{10}T[:\d]{8}(?!\+00:00)[-+]\d\d:\d\d"
        assert all(re.fullmatch(name, one) for one in texts("identifier") + texts("sender"))
        assert all(re.fullmatch(time, one) for one in texts("sent") + texts("onset"))
        assert (texts("msgType") == ["Update"]) == bool(texts("references"))
        assert all(re.fullmatch(f"{name},{name},{time}", one) for one in texts("references"))
        assert texts("scope") == ["Restricted"] and texts("restriction")
        assert texts("status") != ["Exercise"] or texts("note")
        assert sorted(texts("language")) == ["en-US", "ja-JP"]
        assert all(len(one) <= 160 for one in texts("headline"))
        for polygon in texts("polygon"):
            pairs = polygon.split()
            assert len(pairs) >= 4 and pairs[0] == pairs[-1]
            assert (abs(np.array([pair.split(",") for pair in pairs], float)) <= [90, 180]).all()
        return texts

    return read


def with_settings(site, **changes):
    return replace(site, settings=site.settings.model_copy(update=changes))


def with_zone(site, **changes):
    return replace(site, zones=[replace(site.zones[0], **changes)])


def test_a_storm_is_an_alert_then_updates_then_an_all_clear(site, read):
    documents = [read(alert, site) for alert in level_alerts(site, 1, 2, 1, 0)]
    assert [one("msgType") for one in documents] == [["Alert"]] + [["Update"]] * 3
    assert [one("severity")[0] for one in documents] == ["Severe", "Extreme", "Severe", "Minor"]
    assert [one("responseType")[0] == "AllClear" for one in documents] == [False] * 3 + [True]
    for before, after in pairwise(documents):
        assert after("references") == [
            ",".join(before(tag)[0] for tag in ("sender", "identifier", "sent"))
        ]
    assert documents[0]("sent") == ["2026-07-01T12:00:01-00:00"]
    assert documents[0]("status") == ["Actual"] and documents[0]("category") == ["Geo"] * 2


def test_the_next_storm_begins_with_an_alert(site, read):
    documents = [read(alert, site) for alert in level_alerts(site, 1, 0, 2, 0)]
    assert [one("msgType")[0] for one in documents] == ["Alert", "Update"] * 2


def test_a_fault_that_begins_anew_is_an_alert(site, read):
    announcer = Announcer(Engine(site), Composer(site, "hill-1", "actual"), {})
    courses = [{"gauge_silent": affected} for affected in (["yard"], [], ["yard"])]
    alerts = [announcer.fault_alerts(faults, NOON_S, NOON_S)[0] for faults in courses]
    assert [read(alert, site)("msgType")[0] for alert in alerts] == ["Alert", "Update", "Alert"]


@pytest.mark.parametrize("zone", ["all", "gone"])
def test_a_release_without_proof_is_no_all_clear(site, read, zone):
    _, fall, rise = (alert | {"zone": zone} for alert in level_alerts(site, 2, 0, 2))
    released = read(fall | {"level": "unknown"}, site)
    assert released("responseType") == ["Monitor"] * 2 and released("severity") == ["Unknown"] * 2
    after = {"previous": "unknown", "previous_rank": 0}
    assert read(fall | after, site)("responseType") == ["AllClear"] * 2
    assert {read(one | after, site)("msgType")[0] for one in (fall, rise)} == {"Update"}


def test_a_drill_and_a_heartbeat_cannot_be_taken_for_a_warning(site, read):
    drill = read(level_alerts(site, 2, status="exercise")[0], site)
    assert drill("status") == ["Exercise"] and drill("headline")[0].startswith("[EXERCISE]")
    beat = read(Composer(site, "hill-1", "actual").heartbeat(NOON_S), site)
    assert beat("status") == ["Test"] and "Geo" not in beat("category")


def test_the_end_of_a_fault_is_no_all_clear(site, read):
    composer = Composer(site, "hill-1", "actual")
    begun = composer.fault("no_data", ["all"], None, NOON_S, NOON_S)
    ended = composer.fault("no_data", [], begun, NOON_S + 60, NOON_S + 60)
    assert read(begun, site)("urgency") == ["Immediate"] * 2
    assert read(ended, site)("msgType") == ["Update"]
    assert read(ended, site)("responseType") == ["None"] * 2


def test_the_sites_language_sender_and_offset(site, read):
    alerts = site.settings.alerts.model_copy(update={"sender": "control@rail.example"})
    site = with_settings(site, language="ja", timezone="Asia/Tokyo", alerts=alerts, name="谷")
    document = read(level_alerts(site, 1)[0], site)
    assert document("language") == ["ja-JP", "en-US"]
    assert document("sender") == ["control@rail.example"]
    assert document("sent") == ["2026-07-01T21:00:01+09:00"]


def test_an_offset_with_seconds_becomes_utc(site, read):
    alert = level_alerts(site, 1)[0] | {"sent": "1900-01-01T00:00:00-04:56:16"}
    assert read(alert, site)("sent") == ["1900-01-01T04:56:16-00:00"]


def test_a_repeat_is_the_same_document(site):
    (alert,) = level_alerts(site, 1)
    assert cap_xml(alert | {"repeat": 2, "escalated": True}, site) == cap_xml(alert, site)


CENTRE = shapely.Point(WEST_M, SOUTH_M)
WALK_M = np.random.default_rng(1).normal(10, 10, (1000, 2)).cumsum(axis=0) + CENTRE.coords[0]


@pytest.mark.parametrize(
    "geometry",
    [
        CENTRE,
        CENTRE.buffer(300, quad_segs=500).difference(CENTRE.buffer(100)),
        shapely.LineString(WALK_M),
        shapely.MultiPoint(WALK_M[::5]),
        shapely.GeometryCollection([CENTRE.buffer(50), shapely.Point(WALK_M[-1])]),
    ],
    ids=lambda geometry: geometry.geom_type,
)
def test_polygons_are_latitude_first_and_cover_the_zone(site, read, geometry):
    site = with_zone(site, geometry=geometry)
    polygons = set(read(level_alerts(site, 1)[0], site)("polygon"))
    rings = [np.array([pair.split(",") for pair in one.split()], float) for one in polygons]
    assert sum(map(len, rings)) <= MOST_VERTICES
    areas = [
        shapely.Polygon(np.transpose(site.to_lon_lat.transform(lon, lat, direction="INVERSE")))
        for lat, lon in (ring.T for ring in rings)
    ]
    assert shapely.union_all(areas).buffer(0.2).covers(geometry)
    assert geometry.convex_hull.buffer(500).covers(shapely.union_all(areas))


def test_a_zone_that_is_gone_keeps_its_name(site, read):
    alert = level_alerts(site, 1)[0] | {"zone": "km12", "zone_name": "Old cutting"}
    document = read(alert, site)
    assert document("areaDesc") == ["Old cutting"] * 2 and not document("polygon")


def test_a_dem_with_no_crs_gives_no_polygon(tmp_path, read):
    site = load_site(write_site(tmp_path, terrain={"dem": "dem.asc"}))
    document = read(level_alerts(site, 1)[0], site)
    assert document("areaDesc") and not document("polygon")


def test_markup_stays_text(site, read):
    name = "</areaDesc><a href='x'>&amp; ]]> 崖"
    site = with_zone(site, names={"en": name + "\x1b\0\ud800"})
    assert read(level_alerts(site, 1)[0], site)("areaDesc")[0] == name + "\ufffd" * 3


@given(name=st.text(st.characters(codec=None), min_size=1, max_size=300))
def test_any_name_gives_a_valid_document(site, read, name):
    site = with_zone(site, names={"en": name * 20})
    (headline, _) = read(level_alerts(site, 2, status="exercise")[0], site)("headline")
    assert headline.startswith("[EXERCISE]") and "stop" in headline
