from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from warnsys.verification.contingency import Steps
from warnsys.verification.false_days import Days, false_days
from warnsys.verification.observed.events import Event


def test_false_days_is_the_mean_count_over_five_shares_and_ties_count():
    landslide_days = [10, 9, 8, 7, 6, 5, 4, 3, 2, 1]  # half are caught at 6, and 90% at 2
    others = [6, 5.5, 4, 2.5, 1.5]
    slid = np.arange(15) < 10
    assert false_days(np.array(landslide_days + others), slid) == np.mean([1, 2, 3, 3, 4])


def test_midnight_belongs_to_the_day_that_it_ends_also_when_the_clocks_change():
    zone = ZoneInfo("Europe/Oslo")
    start_s = datetime(2026, 3, 28, tzinfo=zone).timestamp()
    days = Days.of(Steps(start_s, 3600, 24 + 23 + 2), zone)
    assert days.peaks(np.arange(1.0, 50)).tolist() == [24, 47, 49]
    events = [Event("", start_s + hours * 3600, start_s + hours * 3600) for hours in (0, 46.9, 47)]
    assert days.of_events(events).tolist() == [0, 1, 2]
