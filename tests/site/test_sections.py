from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from tests.site.zone_samples import line, load, point
from tests.terrain.vector_samples import write_geojson
from warnsys.errors import InputError
from warnsys.site.schema.alerts import ZonesTable
from warnsys.site.sections import join_pieces

TRACK = line((100, 305), (430, 305), (770, 305))


def spans(zones):
    """Each section's name, and the eastings of its ends."""
    ends_m = [shapely.get_coordinates(zone.geometry)[[0, -1], 0] - 20000 for zone in zones]
    return [(zone.names["en"], *ends.round()) for zone, ends in zip(zones, ends_m, strict=True)]


def posts(folder, *pairs):
    features = [(point(east_m, 310), {"KM": km}) for east_m, km in pairs]
    return write_geojson(folder / "posts.geojson", *features)


def test_a_line_is_cut_at_round_kilometres(tmp_path):
    zones, warnings, cells = load(tmp_path, TRACK, start_km=12.3, buffer_m=0)
    assert spans(zones) == [
        ("km 12.3–12.4", 100, 200),
        ("km 12.4–12.6", 200, 400),
        ("km 12.6–12.8", 400, 600),
        ("km 12.8–12.97", 600, 770),
    ]
    assert (zones[1].id, zones[1].names["ja"], warnings) == ("z-12k400", "12k400m～12k600m", [])
    assert cells[1][:31, 20:40].all() and cells[1].sum() <= 31 * 22


def test_reverse_counts_from_the_other_end_and_a_stub_joins_its_neighbour(tmp_path):
    zones, _, _ = load(tmp_path, TRACK, reverse=True, section_m=300)
    assert spans(zones) == [("km 0.0–0.3", 770, 470), ("km 0.3–0.67", 470, 100)]


def test_kilometres_can_start_below_zero(tmp_path):
    zones, _, _ = load(tmp_path, TRACK, start_km=-0.2, section_m=1000)
    assert [zone.names["en"] for zone in zones] == ["km -0.2–0.47"]


@given(st.integers(0, 10_000))
def test_pieces_join_in_any_order_and_direction(seed):
    random = np.random.default_rng(seed)
    points = np.cumsum(random.uniform([1, -20], [60, 20], (30, 2)), axis=0)
    cuts = [0, *sorted(random.choice(np.arange(1, 29), 8, replace=False)), 29]
    pieces = [points[cuts[i] : cuts[i + 1] + 1][:: random.choice([1, -1])] for i in range(9)]
    shapes = [shapely.LineString(pieces[i]) for i in [*random.permutation(9), 0]]
    joined, _ = join_pieces(Path("line"), shapes)
    assert joined.equals(shapely.LineString(points))
    assert joined.length == pytest.approx(shapely.LineString(points).length)


def test_gaps_are_bridged_and_most_of_the_length_sets_the_direction(tmp_path):
    pieces = line((770, 305), (600, 305)), line((100, 305), (597, 305))
    zones, [warning], _ = load(tmp_path, *pieces)
    assert spans(zones) == spans(load(tmp_path, TRACK)[0])
    assert "km 0 was put at (20100, -189305)" in warning


def test_a_loop_line_starts_where_it_was_drawn_from(tmp_path):
    zones, _, _ = load(tmp_path, line((100, 100), (300, 100), (300, 300), (100, 300), (100, 100)))
    assert [ends for _, *ends in spans(zones)] == [[100, 300], [300, 300], [300, 100], [100, 100]]


@pytest.mark.parametrize("other", [line((430, 305), (430, 50)), line((900, 305), (990, 305))])
def test_a_branch_or_a_wide_gap_is_refused_until_id_field_parts_the_lines(tmp_path, other):
    features = (TRACK, {"route": "main", "name": "Valley line"}), (other, {"route": "spur"})
    with pytest.raises(InputError, match=r"branches or has a gap.*id_field"):
        load(tmp_path, *features)
    zones, _, _ = load(tmp_path, *features, id_field="route", section_m=1000)
    assert [zone.id for zone in zones] == ["z-main-0k000", "z-spur-0k000"]
    assert zones[0].names["en"] == "Valley line km 0.0–0.67"


def test_two_tracks_side_by_side_are_not_taken_for_one_long_line(tmp_path):
    with pytest.raises(InputError, match="doubles back"):
        load(tmp_path, TRACK, line((770, 309), (100, 309)))


def test_lines_that_are_sections_already_can_stay_whole(tmp_path):
    [zone], _, _ = load(tmp_path, (TRACK, {"id": "cutting"}), section_m=0)
    assert (zone.id, zone.geometry) == ("z-cutting", TRACK)


@pytest.mark.parametrize("km", [12.4, "12.4", "12k400m", "１２ｋ４００", "12+400", "km 12.4"])
def test_posts_set_the_direction_and_stretch_the_kilometres(tmp_path, km):
    file = posts(tmp_path, (670, km), (230, 12.8), (3000, 10), (50, 12.98))
    zones, _, _ = load(tmp_path, TRACK, kilometre_posts=file)
    assert spans(zones) == [
        ("km 12.3–12.4", 770, 670),
        ("km 12.4–12.6", 670, 450),
        ("km 12.6–12.8", 450, 230),
        ("km 12.8–12.93", 230, 100),
    ]


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([], "fewer than two"),
        ([(200, 1), (5000, 5.8)], "fewer than two"),
        ([(200, 12400), (400, 12600)], "in kilometres"),
        ([(200, 1), (600, 1.2), (400, 1.4)], "km 1.2 and km 1.4"),
        ([(200, 1), (400, "tunnel")], '"tunnel" is no kilometre post'),
    ],
)
def test_posts_that_cannot_be_right_are_refused(tmp_path, pairs, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TRACK, kilometre_posts=posts(tmp_path, *pairs))


def test_too_many_sections_are_refused(tmp_path):
    with pytest.raises(InputError, match="more than 20,000 sections"):
        load(tmp_path, line((0, 0), (300_000, 0)), section_m=10)


@pytest.mark.parametrize(
    "keys",
    [{"section_m": 2}, {"section_m": 0, "reverse": True}, {"kilometre_posts": "p", "start_km": 1}],
)
def test_keys_that_disagree_are_refused(keys):
    with pytest.raises(ValidationError, match=r"too short|Leave one of them out"):
        ZonesTable(id="z", file="z.geojson", **keys)
