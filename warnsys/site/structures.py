"""A line's tunnels, bridges, fills and cuttings, and the track that they leave open to slopes."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from warnsys.alerts.zones import STRUCTURE_KINDS, Structure, StructureKind
from warnsys.errors import InputError, suggest
from warnsys.site.places import LONGEST_NAME
from warnsys.tables import Table, read_table
from warnsys.tables.cells import fold, listed, plain, quoted, stem
from warnsys.warning_text import Translated, warning

# How far into each the track is watched: a portal's face lies over the first of its tunnel.
WATCHED_ENDS_M = {"tunnel": 20.0, "bridge": 5.0}
MOST_STRUCTURES = 50_000
SHORTEST_USUAL_M = 2.0  # shorter ones are kilometres that were read as metres

_KIND_WORDS: dict[StructureKind, str] = {
    "tunnel": "tunnels?|トンネル|隧道|ずい道",
    "bridge": "bridges?|viaducts?|橋|橋梁|橋りょう|高架橋?",
    "fill": "fills?|embankments?|盛り?土",
    "cutting": "cuttings?|cuts?|切り?土|切り?取り?",
}
_UNIT = r"( ?(km|m|chainage|キロ程))?"
_HEADINGS = {
    "from_km": f"(from|start|begin|起点方?|始点|開始){_UNIT}|km (from|start)",
    "to_km": f"(to|end|終点方?|終了){_UNIT}|km (to|end)",
    "kind": "kind|type|種別|種類|構造物?種別",
    "name": "name|名称|構造物名",
}

Span = tuple[float, float]  # metres of chainage


@dataclass(frozen=True)
class Stretch:
    """A section's place along its line. `watched_m` is what slopes can reach of it."""

    span_m: Span
    structures: tuple[Structure, ...]
    watched_m: list[Span]


def parse_chainage_m(text: str) -> float | None:
    """Read 12.4, 12k400m, 12km400 or 12+400 as metres, or give None."""
    tight = plain(text).lower().replace(" ", "").replace(",", ".")
    if found := re.fullmatch(r"(-?)(\d{1,5})(?:km?|\+)(\d{1,3}(?:\.\d+)?)m?", tight):
        return (int(found[2]) * 1000 + float(found[3])) * (-1 if found[1] else 1)
    if found := re.fullmatch(r"(?:km)?(-?\d{1,5}(?:\.\d+)?(?:e[-+]0\d)?)(?:km?)?", tight):
        return float(found[1]) * 1000
    return None


def read_structures(
    path: Path, route_field: str | None, routes: Sequence[str], warnings: list[Translated]
) -> dict[str, list[Structure]]:
    """Read each route's structures, in the order of their kilometres.

    With several routes, a column called `route_field` says which a row is of.
    """
    table = read_table(path)
    if len(table) > MOST_STRUCTURES:
        cause = f"it has more than {MOST_STRUCTURES:,} rows"
        raise InputError(path, cause, "Keep the structures of this site's lines")
    warnings += (warning("of_file", file=path.name, text=note) for note in table.notes)
    first, last, kind = (_required_column(table, key) for key in ("from_km", "to_km", "kind"))
    from_m, to_m = _chainages_m(table, first), _chainages_m(table, last)
    if 0 < np.median(np.subtract(to_m, from_m)) < SHORTEST_USUAL_M:
        cause = f"most of its structures are under {SHORTEST_USUAL_M:g} m long"
        remedy = "Give kilometres under from_km and to_km, or metres with no thousands separator"
        raise InputError(path, cause, remedy)
    name = _column(table, "name")
    names = table.text(name) if name else [""] * len(table)
    rows: dict[str, list[tuple[Structure, int]]] = {route: [] for route in routes}
    for row, route in enumerate(_routes(table, route_field, routes)):
        if to_m[row] <= from_m[row]:
            cause = f"it runs from km {from_m[row] / 1000:g} to km {to_m[row] / 1000:g}"
            raise table.error(row, last, cause, "Give the lower kilometre first, then the higher")
        label = " ".join(names[row].split())[:LONGEST_NAME]
        rows[route].append((Structure(_kind(table, kind, row), from_m[row], to_m[row], label), row))
    for own in rows.values():
        own.sort(key=lambda pair: (pair[0].from_m, pair[0].to_m, pair[0].kind))
        _refuse_overlaps(table, first, own)
    return {route: list(dict.fromkeys(one for one, _ in own)) for route, own in rows.items()}


def lay_out(structures: Sequence[Structure], bounds_m: Sequence[float]) -> list[Stretch]:
    """Find the structures of each section between these bounds, and what is watched of it.

    That is its open track, with the portals and abutments that it meets. A portal on a bound goes
    to the section outside its tunnel.
    """
    spans = list(itertools.pairwise(bounds_m))
    own: list[list[Structure]] = [[] for _ in spans]
    watched = [[span] for span in spans]
    bounds = np.asarray(bounds_m, np.float64)

    def overlapped(from_m: float, to_m: float) -> range:
        first = max(int(np.searchsorted(bounds, from_m, "right")) - 1, 0)
        return range(first, min(int(np.searchsorted(bounds, to_m)), len(spans)))

    for one in structures:
        for section in overlapped(one.from_m, one.to_m):
            own[section].append(one)
    covered = [(kind, *span) for kind in WATCHED_ENDS_M for span in _joined(structures, kind)]
    for _, from_m, to_m in covered:
        for section in overlapped(from_m, to_m):
            parts = (((a, min(b, from_m)), (max(a, to_m), b)) for a, b in watched[section])
            watched[section] = [(a, b) for a, b in itertools.chain(*parts) if a < b]
    for kind, from_m, to_m in covered:
        for end_m, inward in ((from_m, 1), (to_m, -1)):
            if bounds[0] <= end_m <= bounds[-1] and overlapped(from_m, to_m):
                aside_m = 1e-6 * (-inward if kind == "tunnel" else inward)
                section = int(np.searchsorted(bounds[1:-1], end_m + aside_m))
                inner_m = end_m + inward * min(WATCHED_ENDS_M[kind], to_m - from_m)
                watched[section].append((min(end_m, inner_m), max(end_m, inner_m)))
    return [Stretch(*parts) for parts in zip(spans, map(tuple, own), watched, strict=True)]


def check_on_line(
    path: Path, structures: Sequence[Structure], span_m: Span, warnings: list[Translated]
) -> None:
    """Refuse structures that all miss their line, and warn of any that do."""
    off = [one for one in structures if one.to_m <= span_m[0] or one.from_m >= span_m[1]]
    line = warning("line_span", start=span_m[0] / 1000, end=span_m[1] / 1000)
    if off and len(off) == len(structures):
        remedy = "Give kilometres, not metres, and check `start_km` or `kilometre_posts`"
        raise InputError(path, f"none of its structures lies on {line}", remedy)
    if off:
        warnings.append(
            warning(
                "structures_beyond",
                count=len(off),
                file=path.name,
                line=line,
                kind=off[0].kind,
                km=off[0].from_m / 1000,
            )
        )


def _joined(structures: Sequence[Structure], kind: str) -> list[Span]:
    """The spans of one kind. Rows that touch are one structure, with no portal between them."""
    spans: list[Span] = []
    for one in structures:
        if one.kind == kind and spans and one.from_m <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(spans[-1][1], one.to_m)
        elif one.kind == kind:
            spans.append((one.from_m, one.to_m))
    return spans


def _column(table: Table, key: str) -> str | None:
    pattern = _HEADINGS[key]
    found = [name for name in table.names if re.fullmatch(pattern, stem(name))]
    if len(found) > 1 and not table.find(key):
        cause = f"{listed(found)} could each be its {key}"
        raise InputError(table.path, cause, f'Call the right one "{key}"')
    return table.find(key) or next(iter(found), None)


def _required_column(table: Table, key: str) -> str:
    if (name := _column(table, key)) is None:
        cause = f'it has no column "{key}" among {listed(table.names)}'
        raise InputError(table.path, cause, "Head its columns from_km, to_km and kind")
    return name


def _chainages_m(table: Table, name: str) -> list[float]:
    cells = table.text(name)
    in_metres = fold(name).endswith(" m")
    values = table.numbers(name).tolist() if in_metres else list(map(parse_chainage_m, cells))
    chainages_m = []
    for row, value in enumerate(values):
        if value is None or not np.isfinite(value):
            cause = f"{quoted(cells[row])} is no kilometre" if cells[row] else "it is empty"
            raise table.error(row, name, cause, "Write it as 12.4 or 12k400m")
        chainages_m.append(round(value, 3))
    return chainages_m


def _kind(table: Table, column: str, row: int) -> StructureKind:
    cell = table.text(column)[row]
    for kind, words in _KIND_WORDS.items():
        if re.fullmatch(words, fold(cell)):
            return kind
    remedy = suggest(fold(cell), STRUCTURE_KINDS) or f"Give one of {', '.join(STRUCTURE_KINDS)}"
    raise table.error(row, column, f"{quoted(cell)} is no kind of structure", remedy)


def _routes(table: Table, field: str | None, routes: Sequence[str]) -> Iterator[str]:
    name = table.find("route") or table.find(field) if field else None
    if name is None and len(routes) > 1:
        cause = f"it does not say which of the routes {listed(list(routes))} each row is of"
        raise InputError(table.path, cause, f'Add a column "route" or "{field}"')
    for row in range(len(table)):
        route = " ".join(table.text(name)[row].split()) if name else routes[0]
        if route not in routes:
            remedy = suggest(route, routes) or f"The routes are {listed(list(routes))}"
            raise table.error(row, name or "", f"there is no route {quoted(route)}", remedy)
        yield route


def _refuse_overlaps(table: Table, column: str, rows: Sequence[tuple[Structure, int]]) -> None:
    """A slip in a tunnel's kilometres would leave open track unwatched, and shows as an overlap.

    A shelf is both a fill and a cutting, so those two may overlap.
    """
    furthest: dict[str, tuple[Structure, int]] = {}
    for one, row in rows:
        for other, other_row in furthest.values():
            clash = one.kind != other.kind and {one.kind, other.kind} != {"fill", "cutting"}
            if clash and one.from_m < other.to_m:
                cause = f"this {one.kind} overlaps the {other.kind} of line {table.line(other_row)}"
                raise table.error(row, column, cause, "Mend the kilometres of one of them")
        if one.to_m > furthest.setdefault(one.kind, (one, row))[0].to_m:
            furthest[one.kind] = one, row
