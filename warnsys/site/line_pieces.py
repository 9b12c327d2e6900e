"""One line from pieces that come in any order and direction."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from warnsys.arrays import Floats
from warnsys.errors import InputError

WIDEST_GAP_M = 50.0
NEAREST_ENDS = 8
# No track turns so sharply that its points this far before and after a joint nearly meet.
TURN_REACH_M, TURN_WIDTH_M = 100.0, 30.0


def join_pieces(path: Path, shapes: Sequence[Any]) -> tuple[Any, bool]:
    """The line, running the way that most of it was drawn, and whether all of it was."""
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


def distances_along_m(points: Floats) -> Floats:
    return np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))


def points_at(points: Floats, along_m: Floats, wanted_m: Floats) -> Floats:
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
    """Two tracks side by side would otherwise become one line of twice the length."""
    points = shapely.get_coordinates(line)
    along_m = distances_along_m(points)
    for joint in np.cumsum(points_per_piece[:-1], dtype=int):
        around_m = along_m[joint] + np.array([-TURN_REACH_M, TURN_REACH_M])
        width_m = np.hypot(*np.ptp(points_at(points, along_m, around_m), axis=0))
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
