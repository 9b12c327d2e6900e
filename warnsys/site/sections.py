"""A railway line joined from its pieces, and cut into sections by kilometre post."""

import re
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from warnsys.alerts.zones import Structure
from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.messages import in_every_language
from warnsys.site.places import Place, require_field, text_of
from warnsys.site.schema.alerts import ZonesTable
from warnsys.site.structures import Stretch, check_on_line, lay_out, parse_chainage_m
from warnsys.terrain.vectors import Feature
from warnsys.warning_text import Translated, warning

FARTHEST_POST_M = 100.0
MOST_STRETCH = 2.0  # between two posts, of the distance that they state against that on the map
LEAST_SECTION_SHARE = 0.25  # a shorter stub at an end joins its neighbour
MOST_ZONES = 20_000

WIDEST_GAP_M = 50.0
NEAREST_ENDS = 8
# No track turns so sharply that its points this far before and after a joint nearly meet.
TURN_REACH_M, TURN_WIDTH_M = 100.0, 30.0


def cut_line(
    table: ZonesTable,
    place: Place,
    posts: Sequence[Feature],
    structures: Sequence[Structure],
    warnings: list[Translated],
) -> list[Place]:
    """Cut a line into sections of `section_m`, in the order of their kilometres."""
    line, one_way = join_pieces(table.file, place.shapes)
    if table.kilometre_posts:
        if table.id_field:
            field = require_field(table.kilometre_posts, posts, table.id_field)
            posts = [post for post in posts if text_of(post, field) == place.key]
        line, along_m, chainage_m = _measure_by_posts(table.kilometre_posts, line, posts)
    else:
        line = line.reverse() if table.reverse else line
        along_m = np.array([0, line.length])
        chainage_m = along_m + table.start_km * 1000
        if not one_way:
            warnings.append(
                warning(
                    "both_ways",
                    file=table.file.name,
                    km=table.start_km,
                    x=line.coords[0][0],
                    y=line.coords[0][1],
                )
            )
    bounds_m = _bounds_m(table, round(chainage_m[0]), round(chainage_m[-1]))
    cuts_m = np.concatenate([[0], np.interp(bounds_m[1:-1], chainage_m, along_m), [line.length]])
    if table.structures:
        check_on_line(table.structures, structures, (bounds_m[0], bounds_m[-1]), warnings)
    sections = []
    for stretch, shape in zip(lay_out(structures, bounds_m), _split(line, cuts_m), strict=True):
        watched = None
        if stretch.watched_m != [stretch.span_m]:
            ends_m = np.interp(np.ravel(stretch.watched_m), chainage_m, along_m)
            watched = shapely.MultiLineString(_split(line, ends_m)[::2])
        sections.append(_section(place, stretch, shape, watched))
    return sections


def _bounds_m(table: ZonesTable, first_m: int, last_m: int) -> list[int]:
    """Whole multiples of the section's length, which stay put when the line is extended."""
    if last_m - first_m > MOST_ZONES * table.section_m:
        cause = f"its {(last_m - first_m) / 1000:,.0f} km make more than {MOST_ZONES:,} sections"
        raise InputError(table.file, cause, "Raise `section_m`, or clip the line to the site")
    stub_m = LEAST_SECTION_SHARE * table.section_m
    posts_m = range(first_m - first_m % table.section_m, last_m, table.section_m)
    return [first_m, *(m for m in posts_m if first_m + stub_m <= m <= last_m - stub_m), last_m]


def _split(line: Any, cuts_m: Floats) -> list[Any]:
    points = shapely.get_coordinates(line)
    along_m = _distances_along_m(points)
    cuts = _points_at(points, along_m, cuts_m)
    after, before = np.searchsorted(along_m, cuts_m, "right"), np.searchsorted(along_m, cuts_m)
    return [
        shapely.LineString(np.vstack([cuts[i], points[after[i] : before[i + 1]], cuts[i + 1]]))
        for i in range(len(cuts) - 1)
    ]


def _section(line: Place, stretch: Stretch, shape: Any, watched: Any) -> Place:
    start_m, end_m = map(round, stretch.span_m)
    start, end = (SimpleNamespace(km=_in_km(m), post=_as_post(m)) for m in (start_m, end_m))
    spans = in_every_language("zone.section", start=start, end=end)
    names = {
        code: f"{line.names.get(code, line.key)} {span}".strip() for code, span in spans.items()
    }
    key = "-".join(filter(None, [line.key, _as_post(start_m)]))
    return Place(key, names, [shape], stretch.span_m, stretch.structures, watched)


def _in_km(metres: int) -> str:
    return re.sub(r"0{1,2}$", "", f"{metres / 1000:.3f}")


def _as_post(metres: int) -> str:
    return f"{metres / 1000:.3f}".replace(".", "k")


def _measure_by_posts(
    path: Path, line: Any, posts: Sequence[Feature]
) -> tuple[Any, Floats, Floats]:
    """The line running up its kilometres, and distances along it with their chainage."""
    field = require_field(path, posts, "km") if posts else None
    chainage_m = np.array([_parse_post_m(path, text_of(post, field)) for post in posts])
    points = shapely.centroid(np.array([post.geometry for post in posts], dtype=object))
    along_m = shapely.line_locate_point(line, points)
    away_m = shapely.distance(line, points)
    # A post beyond an end of the line would be mistaken for that end.
    usable = (away_m <= FARTHEST_POST_M) & (
        ((along_m > 0) & (along_m < line.length)) | (away_m < 10)
    )
    chainage_m, first = np.unique(chainage_m[usable], return_index=True)
    along_m = along_m[usable][first]
    if along_m.size < 2:
        cause = f"fewer than two of its posts lie within {FARTHEST_POST_M:g} m of the line"
        raise InputError(path, cause, "Add posts, or check the file's CRS")
    if along_m[0] > along_m[-1]:
        line, along_m = line.reverse(), line.length - along_m
    stretch = np.diff(along_m) / np.diff(chainage_m)
    for i in np.flatnonzero((stretch < 1 / MOST_STRETCH) | (stretch > MOST_STRETCH)):
        pair = f"km {chainage_m[i] / 1000:g} and km {chainage_m[i + 1] / 1000:g}"
        cause = f"the posts {pair} are {along_m[i + 1] - along_m[i]:,.0f} m apart along the line"
        raise InputError(path, cause, 'Check their places, and that "km" is in kilometres')
    ends_m = chainage_m[0] - along_m[0], chainage_m[-1] + line.length - along_m[-1]
    return line, np.r_[0, along_m, line.length], np.r_[ends_m[0], chainage_m, ends_m[1]]


def _parse_post_m(path: Path, text: str) -> float:
    if (chainage_m := parse_chainage_m(text)) is None:
        raise InputError(path, f'"{text}" is no kilometre post', "Write it as 12.4 or 12k400m")
    return chainage_m


def join_pieces(path: Path, shapes: Sequence[Any]) -> tuple[Any, bool]:
    """Join pieces that come in any order and direction into one line.

    Returns the line, running the way that most of it was drawn, and whether all of it was.
    """
    parts = shapely.get_parts(shapely.get_parts(shapes))
    pieces = list({shapely.normalize(part).wkb: part for part in parts if part.length}.values())
    points = [shapely.get_coordinates(piece) for piece in pieces]
    # The ends of piece i are numbered 2i and 2i + 1.
    ends = np.array([end for piece in points for end in (piece[0], piece[-1])])
    joined = _pair_ends(ends)
    loose = [end for end in range(len(ends)) if end not in joined]
    if len(loose) > 2:
        raise _not_one_line(path, ends[loose])
    walk = [loose[0]]
    while walk[-1] ^ 1 in joined:
        walk.append(joined[walk[-1] ^ 1])
    line = shapely.LineString(
        np.vstack([points[end // 2][:: -1 if end % 2 else 1] for end in walk])
    )
    _refuse_turning_back(path, line, [len(points[end // 2]) for end in walk])
    backward_m = sum(pieces[end // 2].length for end in walk if end % 2)
    forward_m = sum(pieces[end // 2].length for end in walk if not end % 2)
    return (line.reverse() if backward_m > forward_m else line), not (backward_m and forward_m)


def _distances_along_m(points: Floats) -> Floats:
    return np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))


def _points_at(points: Floats, along_m: Floats, wanted_m: Floats) -> Floats:
    return np.column_stack([np.interp(wanted_m, along_m, axis) for axis in points.T])


def _pair_ends(ends: Floats) -> dict[int, int]:
    """Join ends two by two, the nearest first, but never into a ring."""
    gaps_m, others = KDTree(ends).query(ends, NEAREST_ENDS, distance_upper_bound=WIDEST_GAP_M)
    far_end = {end: end ^ 1 for end in range(len(ends))}
    joined: dict[int, int] = {}
    for flat in np.argsort(gaps_m, axis=None, kind="stable")[: np.isfinite(gaps_m).sum()]:
        one, other = int(flat) // NEAREST_ENDS, int(others.flat[flat])
        if one not in joined and other not in joined and other not in (one, far_end[one]):
            joined[one], joined[other] = other, one
            first, last = far_end[one], far_end[other]
            far_end[first], far_end[last] = last, first
    return joined


def _refuse_turning_back(path: Path, line: Any, points_per_piece: list[int]) -> None:
    """Refuse two tracks side by side, which would otherwise become one line of twice the length."""
    points = shapely.get_coordinates(line)
    along_m = _distances_along_m(points)
    for joint in np.cumsum(points_per_piece[:-1], dtype=int):
        around_m = along_m[joint] + np.array([-TURN_REACH_M, TURN_REACH_M])
        width_m = np.hypot(*np.ptp(_points_at(points, along_m, around_m), axis=0))
        if width_m < TURN_WIDTH_M and along_m[-1] > 2 * TURN_REACH_M:
            cause = "the line doubles back at ({:.0f}, {:.0f})".format(*points[joint])
            remedy = "Keep one track, tell them apart with `id_field`, or merge a switchback"
            raise InputError(path, cause, remedy)


def _not_one_line(path: Path, loose_ends: Floats) -> InputError:
    where = ", ".join(f"({x_m:.0f}, {y_m:.0f})" for x_m, y_m in loose_ends[:6])
    return InputError(
        path,
        f"the line branches or has a gap of over {WIDEST_GAP_M:g} m: it ends at {where}",
        "Join its pieces, or tell separate lines apart with `id_field`",
    )
