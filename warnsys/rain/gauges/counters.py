"""A counter's totals made into rain, with false ones told from true ones by those that follow.

A counter that leaves its course and comes back to it has sent false readings in between. They are
set aside, and the rain is counted from the last true total to the next.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from warnsys.rain.gauges.checks import SHARE_NEXT_TO_BURST, Flag, likely_mm
from warnsys.rain.gauges.meter import Meter, Outcome, Sample, new_baseline
from warnsys.rain.gauges.totals import (
    CREDIBLE_RATE_MM_H,
    CREDIBLE_TIMES_RECENT,
    JITTER_MM,
    LATEST_RESET_S,
    LONGEST_DOWNPOUR_S,
    RESET_SKEW_S,
    count,
    credible_mm,
    expected_mm,
    explain_fall,
    is_daily_reset,
    is_heavy_rain,
    is_jitter,
    passes_wrap,
    plausible_mm,
    possible_mm,
    span_s,
    wrapped_mm,
)
from warnsys.times import DAY_S, HOUR_S

# False readings commonly come in runs of up to so many, or for so long.
SHORT_RUN, SHORT_RUN_S = 5, HOUR_S
# A longer run is taken back only on clear signs, and none that is longer than this.
LONGEST_RUN_S = DAY_S
NO_BASE_MM = -1.0  # until a counter has given one possible value
_SAME_MM = 1e-6
# A step that could be a burst is a return if it ends within this share of it from the old total.
_RETURN_SHARE = 0.2
_CHANCE_SHARE = 0.05  # the same after a long run, which is more often a daily reset's
# Hours after a reset, a shower of up to this much often passes a small old total by chance.
_SHOWER_MM = 10.0
# A jump within less than this, in dry weather, must stand as long before it counts.
_LONE_JUMP_S = 240
_TIP_MM = 0.099  # the smallest bucket's


def decode_totals(
    meter: Meter, before: Outcome | None, samples: Sequence[Sample], ended: bool
) -> Iterator[Outcome]:
    """Yield the outcome of each total, as `decode` does."""
    totals = [sample for sample in samples if _is_total(sample)]
    at, run, flag = -1, 0, Flag.GLITCH
    for index, sample in enumerate(samples):
        before = before or new_baseline(Sample(sample.time_s, NO_BASE_MM), Flag.BASELINE)
        if not _is_total(sample):
            before = before.then_set_aside(sample, Flag.IMPOSSIBLE)
        else:
            at += 1
            if not run:
                is_followed = index + 1 < len(samples) and _is_total(samples[index + 1])
                verdict = _Total(meter, before, totals, at).judge(is_followed, ended)
                if isinstance(verdict, Outcome):
                    before = verdict
                else:
                    run, flag = verdict
            if run:
                run, before = run - 1, before.then_set_aside(sample, flag)
        yield before


def _is_total(sample: Sample) -> bool:
    return 0 <= sample.value < math.inf


def _is_shower(rises_mm: list[float], turns: int = 0) -> bool:
    """Whether there are many rises and turns of the counter, or two rises of a size."""
    is_pair = len(rises_mm) == 2 and max(rises_mm) <= CREDIBLE_TIMES_RECENT * min(rises_mm)
    return is_pair or len(rises_mm) + turns > 2


# A total's outcome, or how many totals from it on are set aside, and as what.
_Verdict = Outcome | tuple[int, Flag]


@dataclass(slots=True)
class _Total:
    """One of a counter's totals, between the last that was believed and those that came later."""

    meter: Meter
    before: Outcome
    totals: Sequence[Sample]
    at: int

    @property
    def sample(self) -> Sample:
        return self.totals[self.at]

    def later(self, skip: int = 0) -> Sequence[Sample]:
        """The next few totals."""
        return self.totals[self.at + skip + 1 : self.at + skip + 1 + SHORT_RUN]

    def runs(self) -> Iterator[tuple[int, Sample, Sample]]:
        """Each run that begins here: its length, its last total and the one after it."""
        for end in range(self.at + 1, len(self.totals)):
            if self.totals[end - 1].time_s - self.sample.time_s > LONGEST_RUN_S:
                return
            yield end - self.at, self.totals[end - 1], self.totals[end]

    def is_short(self, run: int) -> bool:
        last = self.totals[self.at + run - 1]
        return run <= SHORT_RUN or last.time_s - self.sample.time_s <= SHORT_RUN_S

    def judge(self, is_followed: bool, ended: bool) -> _Verdict:
        meter, before, sample = self.meter, self.before, self.sample
        if before.base_mm == NO_BASE_MM:
            return new_baseline(sample, Flag.BASELINE)
        if sample.value == before.base_mm:
            return count(meter, before, sample, 0.0, Flag.OK)
        is_possible = sample.value - before.base_mm <= possible_mm(meter, before, sample)
        if is_followed and (run := self._detour()):
            return run, Flag.GLITCH if is_possible else Flag.IMPOSSIBLE
        if sample.value > before.base_mm:
            return self._rose(is_possible, ended)
        is_due = is_daily_reset(meter, before, sample) and self._passes_reset(0)
        if is_jitter(before.base_mm, sample.value) and not is_due:
            return count(meter, before, Sample(sample.time_s, before.base_mm), 0.0, Flag.JITTER)
        if is_followed:
            fell = explain_fall(meter, before, sample, self.totals[self.at + 1])
            run = self._low_run(fell, is_due)
            return (run, Flag.GLITCH) if run else fell
        # A wrap or a daily reset in the middle of a storm must not wait a whole interval.
        if is_daily_reset(meter, before, sample):
            return count(meter, before, sample, sample.value, Flag.RESET)
        usual_mm = CREDIBLE_RATE_MM_H * min(meter.interval_s, LONGEST_DOWNPOUR_S) / HOUR_S
        if (mm := wrapped_mm(meter, before, sample)) <= max(
            credible_mm(meter, before, sample), usual_mm
        ):
            return count(meter, before, sample, mm, Flag.WRAP)
        return 1, Flag.UNCONFIRMED

    def _rose(self, is_possible: bool, ended: bool) -> _Verdict:
        meter, before, sample, later = self.meter, self.before, self.sample, self.later()
        rise_mm = sample.value - before.base_mm
        rose = count(meter, before, sample, rise_mm, Flag.OK)
        is_plausible = is_possible and rise_mm <= plausible_mm(meter, before, sample)
        if run := self._high_run(rose, is_plausible):
            return run, Flag.GLITCH if is_possible else Flag.IMPOSSIBLE
        if not is_possible:
            moved = self._has_moved_for_good(rose)
            return new_baseline(sample, Flag.IMPOSSIBLE) if moved else (1, Flag.IMPOSSIBLE)
        if self._hides_reset(ended):
            return count(meter, before, sample, sample.value, Flag.RESET)
        if is_plausible or ended:
            return rose
        if later and not self._is_lone() and (len(later) == SHORT_RUN or self._confirms(rose)):
            return rose
        return len(self.totals) - self.at, Flag.UNCONFIRMED

    def _is_lone(self) -> bool:
        """Whether a jump was quick, has no rain around it, and has yet to stand for some time.

        That is likelier a run of corrupt frames, of which a radio may repeat each several times.
        """
        before, sample = self.before, self.sample
        if before.rate_mm_h or span_s(self.meter, before.base_s, sample.time_s) >= _LONE_JUMP_S:
            return False
        return all(
            one.value == sample.value and one.time_s - sample.time_s < _LONE_JUMP_S
            for one in (self.totals[at] for at in range(self.at + 1, len(self.totals)))
        )

    def _confirms(self, rose: Outcome) -> bool:
        """Whether the next total bears out a jump: it stays up or, after a huge one, goes on up."""
        meter, following, rise_mm = self.meter, self.totals[self.at + 1], rose.mm or 0
        after_mm = following.value - rose.base_mm
        if after_mm < -JITTER_MM:
            after_mm = wrapped_mm(meter, rose, following)
        is_likely = rise_mm <= likely_mm(span_s(meter, self.before.base_s, rose.end_s))
        unheralded = new_baseline(self.sample, Flag.OK)
        return (is_likely or after_mm >= SHARE_NEXT_TO_BURST * rise_mm) and after_mm <= max(
            plausible_mm(meter, unheralded, following), 1.5 * rise_mm
        )

    def _has_moved_for_good(self, rose: Outcome) -> bool:
        """Whether an impossible total is another counter's: it counts on, or it stays for long."""
        for run, _, following in self.runs():
            if following.value != rose.base_mm:
                return (
                    0 < following.value - rose.base_mm <= possible_mm(self.meter, rose, following)
                )
            if not self.is_short(run + 1):
                return True
        return False

    def _passes_reset(self, by_s: float) -> bool:
        """Whether the daily reset lies over so long before this total, and after the last."""
        reset = self.meter.reset
        return bool(reset and reset.last_before_s(self.sample.time_s - by_s) >= self.before.base_s)

    def _hides_reset(self, ended: bool) -> bool:
        """Whether a total is all the new day's, and has not fallen as that has outdone the old."""
        sample, later = self.sample, self.later()
        if not (
            self._passes_reset(RESET_SKEW_S) and is_daily_reset(self.meter, self.before, sample)
        ):
            return False
        is_late = any(
            one.value < sample.value - JITTER_MM and one.time_s - sample.time_s <= LATEST_RESET_S
            for one in later
        )
        is_settled = bool(later) or ended or self._passes_reset(LATEST_RESET_S)
        # A reset that came early has been seen already.
        return is_settled and not is_late and self.before.flag is not Flag.RESET

    def _detour(self) -> int:
        """How many totals from this one on are false, as no rain takes a counter round that way.

        It ends exactly where it stood in dry weather, or falls twice on its way back on course.
        """
        meter, before = self.meter, self.before
        if abs(self.sample.value - before.base_mm) <= JITTER_MM:
            return 0
        path = [Sample(before.base_s, before.base_mm), self.sample, *self.later()]
        falls, turns, rises_mm, is_plausible, wet = 0, 0, [], True, before
        climb_mm: list[float] = []  # the rises since the last fall
        for run, (last, back) in enumerate(pairwise(path)):
            start, step_mm = new_baseline(last, Flag.OK), back.value - last.value
            if run and meter.wrap_mm:  # in a storm, each step makes the next turn credible
                wet = count(meter, wet, last, (last.value - wet.base_mm) % meter.wrap_mm, Flag.WRAP)
            if step_mm < -JITTER_MM and is_heavy_rain(meter, wet, back):
                turns += 1
            elif step_mm < -JITTER_MM:
                falls, climb_mm = falls + 1, []
                is_plausible = is_plausible and back.value <= last.value / 2
            elif step_mm > 0:
                rises_mm.append(step_mm)
                climb_mm.append(step_mm)
                is_plausible = is_plausible and step_mm <= plausible_mm(meter, start, back)
            excess_mm, after_mm = back.value - before.base_mm, self._change_after_mm(run)
            if not run or excess_mm < -_SAME_MM or after_mm < 0:
                continue
            if falls > 1 and is_plausible and _is_shower(climb_mm):
                return 0
            stood = before.rate_mm_h == 0 and before.base_mm > JITTER_MM and excess_mm <= _SAME_MM
            is_shower = _is_shower(rises_mm, turns) or self._is_later_shower(last, back)
            is_rain = is_plausible and falls <= 1 and is_shower
            if (stood and after_mm <= 2 * JITTER_MM and not is_rain) or (
                falls > 1 and excess_mm <= credible_mm(meter, before, back)
            ):
                return 0 if last.value > back.value and self._goes_on_from_peak(run) else run
        return 0

    def _is_later_shower(self, last: Sample, back: Sample) -> bool:
        """Whether a step is a small rise, and long after this total."""
        is_later = back.time_s - self.sample.time_s > SHORT_RUN_S
        return is_later and 0 < back.value - last.value <= _SHOWER_MM

    def _on_course_mm(self, sample: Sample) -> float:
        """The most rain up to a total that is in keeping with the recent rate."""
        return CREDIBLE_TIMES_RECENT * expected_mm(self.before, sample) + JITTER_MM

    def _high_run(self, rose: Outcome, is_plausible: bool) -> int:
        """How many totals from this rise on are false, as the counter comes back down."""
        before, peak_mm = self.before, self.sample.value
        rise_mm = peak_mm - before.base_mm
        is_sudden = rise_mm > self._on_course_mm(self.sample)
        # A counter may pass a `wrap` that is set too low, but not by a jump and for a moment.
        is_off_scale = not is_plausible and passes_wrap(self.meter, before, self.sample)
        for run, last, back in self.runs():
            if is_off_scale and not passes_wrap(self.meter, before, back) and self.is_short(run):
                return run
            is_flat = abs(last.value - peak_mm) <= SHARE_NEXT_TO_BURST * rise_mm
            if run > 1 and not (is_sudden or not is_plausible):
                return 0
            if run > SHORT_RUN and (is_plausible or not is_flat):
                return 0
            if before.base_mm - _SAME_MM <= back.value < peak_mm - JITTER_MM:
                if is_plausible and self._goes_on_from_peak(run):
                    return 0
                return 0 if self._is_true_peak(rose, run, is_plausible, is_flat) else run
            if back.value < before.base_mm and (is_plausible or run > SHORT_RUN):
                return 0
        return 0

    def _goes_on_from_peak(self, run: int) -> bool:
        """Whether it is the total after a run that is false, as the next is above the run again."""
        last, back = self.totals[self.at + run - 1 : self.at + run + 1]
        after = next((one for one in self.later(run) if one.value != back.value), None)
        if after is None or after.value <= max(last.value, self.sample.value) + JITTER_MM:
            return False
        after_mm = after.value - last.value
        return after_mm <= plausible_mm(self.meter, new_baseline(last, Flag.OK), after)

    def _is_true_peak(self, rose: Outcome, run: int, is_plausible: bool, is_flat: bool) -> bool:
        """Whether a restart or a wrap, and no false reading, took a total back to where it was."""
        meter, before = self.meter, self.before
        last, back = self.totals[self.at + run - 1 : self.at + run + 1]
        if run == 1 and self._rained_a_whole_turn(rose):
            return True
        top = rose
        for one in self.totals[self.at + 1 : self.at + run]:
            top = count(meter, top, one, max(one.value - top.base_mm, 0), Flag.OK)
        if is_plausible and is_daily_reset(meter, top, back):
            return True
        restarted = back.value <= min(last.value / 2, credible_mm(meter, top, back))
        is_credible = (rose.mm or 0) <= credible_mm(meter, before, self.sample)
        if before.base_mm <= JITTER_MM and restarted:
            # An empty counter cannot tell, and gets the doubt.
            stood = run > SHORT_RUN and (rose.mm or 0) <= possible_mm(meter, before, self.sample)
            return is_plausible or stood or not is_flat
        if run == 1:
            return restarted and is_credible  # a sudden rise must not vouch for itself
        is_on_course = back.value - before.base_mm <= self._on_course_mm(back)
        if is_on_course and is_flat:
            return restarted and is_credible
        return restarted or is_heavy_rain(meter, top, back) or not self.is_short(run)

    def _rained_a_whole_turn(self, middle: Outcome) -> bool:
        """Whether what looks like one false reading is heavy rain on a counter that wraps early."""
        meter, before, following = self.meter, self.before, self.totals[self.at + 1]
        if meter.wrap_mm is None:
            return False
        if not (
            is_heavy_rain(meter, before, self.sample) and is_heavy_rain(meter, middle, following)
        ):
            return False
        light_mm = self._on_course_mm(following) + JITTER_MM
        after_mm = self._change_after_mm(1) % meter.wrap_mm
        if self.sample.value == 0:
            return max(expected_mm(before, following), after_mm) >= meter.wrap_mm / 2
        if light_mm >= meter.wrap_mm / 2 or following.value - before.base_mm > light_mm:
            return True
        # A turn seldom ends just where light rain would have, unless heavy rain goes on after it.
        return after_mm > SHARE_NEXT_TO_BURST * meter.wrap_mm

    def _low_run(self, fell: Outcome, is_due: bool) -> int:
        """How many totals from this fall on are false, as the counter comes back up."""
        meter, before = self.meter, self.before
        steepest_mm = 0.0
        for run, last, back in self.runs():
            excess_mm = back.value - before.base_mm
            if excess_mm < -_SAME_MM:
                start, step_mm = new_baseline(last, Flag.OK), back.value - last.value
                if step_mm < -JITTER_MM and is_heavy_rain(meter, start, back):
                    step_mm = wrapped_mm(meter, start, back)
                steepest_mm = max(steepest_mm, step_mm)
            elif excess_mm <= possible_mm(meter, before, back) and not self._is_stray(run):
                if is_due and excess_mm > _SAME_MM:
                    return 0
                if run == 1:
                    return int(not self._has_made_up(fell, back))
                return run if self._has_returned(fell, run, steepest_mm) else 0
        return 0

    def _is_stray(self, run: int) -> bool:
        """Whether the total after a low run is itself false, by `wrap` or by those after it."""
        last, back = self.totals[self.at + run - 1 : self.at + run + 1]
        if passes_wrap(self.meter, self.before, back):
            return True
        after = next(iter(self.later(run)), None)
        if after is None or not last.value <= after.value < self.before.base_mm - JITTER_MM:
            return False
        if is_heavy_rain(self.meter, new_baseline(back, Flag.OK), after) and after.value:
            return False
        excess_mm = back.value - self.before.base_mm
        is_counting = run > 1 and last.value > 0
        return is_counting or excess_mm > credible_mm(self.meter, self.before, back)

    def _has_made_up(self, fell: Outcome, back: Sample) -> bool:
        """Whether rain made up a fall by the next total: is that story nearer the recent rate?"""
        if fell.flag is Flag.WRAP and self._rained_a_whole_turn(fell):
            return True
        usual_mm, if_false_mm = expected_mm(self.before, back), back.value - self.before.base_mm
        if_true_mm = math.inf if fell.mm is None else fell.mm + back.value - fell.base_mm
        return abs(if_true_mm - usual_mm) < abs(if_false_mm - usual_mm)

    def _has_returned(self, fell: Outcome, run: int, steepest_mm: float) -> bool:
        """Whether the step that ends a low run is a return to the old total, and not rain."""
        meter, before, is_short = self.meter, self.before, self.is_short(run)
        last, back = self.totals[self.at + run - 1 : self.at + run + 1]
        step_mm, excess_mm = back.value - last.value, back.value - before.base_mm
        low = new_baseline(last, Flag.OK)
        is_plausible = step_mm <= plausible_mm(meter, low, back)
        is_credible = step_mm <= credible_mm(meter, low, back)
        after_mm = max(self._change_after_mm(run), 0)
        has_ended = bool(self.later(run)) and after_mm < SHARE_NEXT_TO_BURST * step_mm
        # A shower seldom ends so near the old total. Until it has ended, only that total will do.
        is_exact = excess_mm <= _SAME_MM + has_ended * _CHANCE_SHARE * step_mm
        if self._is_later_shower(last, back) and (is_credible or not is_exact):
            return False
        if fell.mm is None and run <= SHORT_RUN:
            return True
        # Low totals that count tips, or rise much like this step, are those of a working counter.
        least_mm = max(_TIP_MM, SHARE_NEXT_TO_BURST * expected_mm(before, self.sample))
        if steepest_mm >= least_mm and is_plausible:
            return False
        if steepest_mm and step_mm <= CREDIBLE_TIMES_RECENT * max(steepest_mm, fell.mm or 0):
            return False
        if is_short and (is_exact or not is_plausible):
            return True
        if is_plausible and not is_credible and step_mm <= CREDIBLE_TIMES_RECENT * after_mm:
            return False  # a burst that goes on
        if not is_short and (is_credible or (is_plausible and not is_exact)):
            return False
        # Take the story that is nearer the rain on either side of the run.
        usual_mm = expected_mm(before, back) * is_short or after_mm
        most_mm = step_mm * (_RETURN_SHARE if is_plausible else 0.5)
        if excess_mm > max(most_mm, CREDIBLE_TIMES_RECENT * usual_mm * is_short):
            return False
        if_true_mm = (fell.mm or 0) + back.value - fell.base_mm
        return abs(excess_mm - usual_mm) <= abs(if_true_mm - usual_mm)

    def _change_after_mm(self, run: int) -> float:
        """The change from the total after a run to the next, or none until that has come."""
        back, after = self.totals[self.at + run], self.later(run)
        return after[0].value - back.value if after else 0
