"""The times at which a tip could not have been heard, and silence therefore was not dry."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from warnsys.arrays import Floats
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.database import Database
from warnsys.site.rain_tables import GaugeTable

# A link or a daemon that is back within this time is not counted as having been away.
BRIEF_OUTAGE_S = 60.0

Span = tuple[float, float]


class Outages:
    """`since_s` has, by gauge, the start of the outage that is going on, or inf."""

    def __init__(
        self, database: Database, gauges: Sequence[GaugeTable], heard_s: Floats, away_s: float
    ) -> None:
        """The daemon itself was away if its last step is older than `away_s`."""
        self._db = database
        self._tipping = {number: gauge.id for number, gauge in enumerate(gauges) if gauge.on_tip}
        self.since_s = np.full(heard_s.size, math.inf)
        known = database.get("cut_off_s", {})
        for number, gauge in self._tipping.items():
            alive_s = max(database.get("time_s"), heard_s[number])
            was_away = heard_s[number] > -math.inf and alive_s < away_s
            self.since_s[number] = min(
                known.get(gauge, math.inf), alive_s if was_away else math.inf
            )

    def update(self, cut_off_s: Floats, now_s: float) -> None:
        """`cut_off_s` is since when each gauge's broker has been out of reach."""
        since_s = self.since_s.copy()
        for number in self._tipping:
            is_over = cut_off_s[number] == math.inf
            since_s[number] = math.inf if is_over else min(since_s[number], cut_off_s[number])
        if np.array_equal(since_s, self.since_s):
            return
        with self._db.transaction():
            for number, gauge in self._tipping.items():
                if self.since_s[number] < since_s[number]:
                    start_s = float(self.since_s[number])
                    self._db.rows("INSERT INTO outages VALUES (?, ?, ?)", gauge, start_s, now_s)
                    Agenda(self._db).note_change(start_s)
            going_on = {g: since_s[n] for n, g in self._tipping.items() if since_s[n] < math.inf}
            self._db.put("cut_off_s", going_on)
        self.since_s = since_s

    def prune(self, before_s: float) -> None:
        self._db.rows("DELETE FROM outages WHERE end_s < ?", before_s)


def without(span: Span, outages: Iterable[Span]) -> Iterator[Span]:
    """What is left of a span. The outages are in order."""
    from_s, until_s = span
    for start_s, end_s in outages:
        if from_s < min(start_s, until_s):
            yield from_s, min(start_s, until_s)
        from_s = max(from_s, end_s)
    if from_s < until_s:
        yield from_s, until_s
