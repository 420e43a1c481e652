"""Finding the sample period from the first stamps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.errors import InputError
from streamproc.io.formats.reader import Reader
from streamproc.io.grid.interpretation import MOST_SLACK, Period
from streamproc.io.grid.stamps import Stamps
from streamproc.io.timebase import Timebase
from streamproc.io.understanding.decision import Basis, Decision, given
from streamproc.io.understanding.stamp_format import Unusable
from streamproc.io.understanding.time_unit import TICK, decide_time_unit
from streamproc.notice import Notice, Notices
from streamproc.options.reading import TIME_UNITS, ReadOptions

PREVIEW_ROWS = 4096


def _simplest(period: float, spread: float) -> float:
    """The number with the fewest digits, or the inverse of one, within this relative spread."""
    for digits in range(1, 16):
        for simple in (float(f"{period:.{digits}g}"), 1 / float(f"{1 / period:.{digits}g}")):
            if abs(simple / period - 1) <= spread + 1e-14:
                return simple
    return period


def usual_period(ticks: Any, tick: float) -> tuple[float, float]:
    """The period in seconds, and by how many periods a step may be long before it is a gap.

    The period is NaN unless most steps go forward.
    """
    steps = np.diff(ticks).astype(np.float64)
    forward = np.sort(steps[steps > 0])
    if not len(forward) or 3 * len(forward) < len(steps):
        return math.nan, 0.5
    usual = forward[(len(forward) - 1) // 2]
    if np.mean(forward < 0.6 * usual) > 0.1:  # so many samples are lost that gaps are the rule
        short = forward[len(forward) // 20]
        usual = short if np.allclose(forward / short, np.rint(forward / short), 0, 0.1) else usual
    slack = min(MOST_SLACK, max(0.5, 1.25 * (1 - forward[len(forward) // 200] / usual)))
    single = forward[np.abs(forward / usual - 1) < slack]
    misses = np.abs(single - usual)  # a few that stand out make up for late stamps
    single = single[misses <= max(5 * np.quantile(misses, 0.97), 0.25 * usual)]
    runs = 1 + len(forward) - len(single)  # jitter cancels within a run without gaps
    rounding = 0 if ticks.dtype.kind == "i" else np.spacing(np.abs(ticks).max())
    is_only_rounded = len(np.unique(np.rint(1e4 * single / usual))) <= 2
    error = max(3 * single.std(), np.ptp(single) if is_only_rounded else 0) + 3 * rounding
    spread = error * math.sqrt(runs) / len(single) / single.mean()
    if np.ptp(single) > 4 * rounding and not is_only_rounded:
        # Part of real jitter adds up from step to step.
        spread += min(1e-3, single.std() / single.mean() / math.sqrt(len(single)))
    return _simplest(float(single.mean()) * tick, spread), slack


def even_period(ticks: Any, tick: float) -> tuple[float, float] | None:
    """The same, if long steps recur so regularly that they cannot be lost samples.

    That is how coarsely rounded stamps look, and those that a driver hands over in bursts.
    """
    steps = np.diff(ticks).astype(np.float64)
    if len(steps) < 20 or steps.min() < 0 or not steps.any():
        return None
    usual = np.median(steps)
    long = steps[steps > 1.5 * max(usual, steps.min())] if usual else steps[steps > 0]
    short = np.sort(steps)[len(steps) // 25]  # a few that are shorter make up for late stamps
    frequent = short and np.sum(steps > 1.5 * short) >= max(20, len(steps) / 19)
    whole = usual and np.allclose(long / usual, np.rint(long / usual), 0, 0.02)
    if not frequent and (whole or len(long) < (20 if short else 3)):
        return None
    places, elapsed = np.arange(len(ticks)), np.append(0, np.cumsum(steps))
    mean, start = np.polyfit(places, elapsed, 1)
    wander = np.ptp(elapsed - start - mean * places)
    levels = len(np.unique(np.rint(20 * steps / steps.max())))  # plain jitter has many
    if wander > 1.1 * steps.max() or (levels > 6 and steps.max() < 1.9 * mean):
        return None
    return _simplest(mean * tick, wander / elapsed[-1]), max(0.5, 1.1 * steps.max() / mean - 1)


def _stated(reader: Reader, options: ReadOptions) -> tuple[float | None, str]:
    """The period that the user or the file gives, and in words which."""
    if options.dt:
        return options.dt, "as given"
    if reader.hints.dt_line:
        return reader.hints.dt, f"from {reader.hints.dt_line!r} in the header"
    return reader.hints.dt, "from the header" if reader.hints.dt else "assumed"


def _decided(
    period: Period, reader: Reader, options: ReadOptions, notices: Any
) -> Decision[Period]:
    basis = Basis.ASSUMED if period.origin == "assumed" else Basis.INFERRED
    if options.dt:
        basis = Basis.GIVEN
    elif reader.hints.dt and period.origin == _stated(reader, options)[1]:
        basis = Basis.STATED
    return Decision("period", period, basis, period.origin, ("--dt", repr(period.dt)), notices)


def of_all(decisions: list[Decision[Period]]) -> Decision[Any]:
    """The periods of several lanes as one decision. No option can give several periods."""
    notices = list(dict.fromkeys(notice for each in decisions for notice in each.notices))
    distinct = list(dict.fromkeys(each.value.dt for each in decisions))
    first: Decision[Any] = replace(decisions[0], notices=notices)
    return first if len(distinct) == 1 else replace(first, value=distinct, options=())


def without_stamps(reader: Reader, options: ReadOptions) -> Decision[Period]:
    stated, origin = _stated(reader, options)
    if not stated and reader.hints.arrival_dt > 1e-6:
        period = Period(_simplest(reader.hints.arrival_dt, 0.03), "from the times of arrival")
        doubt = Notice("mean-step", f"the period of {period.dt:g} s is {period.origin}; see --dt")
        return _decided(period, reader, options, [doubt])
    return _decided(Period(checks.period(stated or 1.0), origin), reader, options, ())


def unit_of_stamps(
    reader: Reader, options: ReadOptions, stamps: Stamps, ticks: Any
) -> tuple[Decision[str], Timebase]:
    """The unit of stamps that are plain numbers, and their timebase in it."""
    scale, stated = stamps.timebase.scale, _stated(reader, options)[0]
    unit, step = given("time_unit", options.time_unit or ""), math.nan
    if not unit.value:
        values = ticks / scale
        if _look_packed(values):
            raise Unusable(f"the stamps in {stamps.name!r} look like hhmmss or yyyymmdd")
        step = (even_period(ticks, 1 / scale) or usual_period(ticks, 1 / scale))[0]
        first = float(np.median(values[:9]))
        unit = decide_time_unit(reader, stamps.name, first, step, stated, values)
    seconds = (stated or 1.0) / step if unit.value == TICK else TIME_UNITS[unit.value]
    return unit, replace(stamps.timebase, tick=seconds / scale, unit=unit.value)


def _look_packed(values: Any) -> bool:
    """Whether they skip from 59 to 00, and never have 60 to 99 as their last whole digits."""
    steps = np.diff(values)
    if len(steps) < 8 or np.median(steps) >= 40 or not np.all(values % 100 < 60):
        return False
    over = np.diff(values // 100) == 1
    skips = np.abs(steps[over] - 40 - np.median(steps)) <= 0.5 * np.median(steps)
    return bool(skips.any() or (len(values) > 100 and np.ptp(values) > 160))


def from_stamps(
    reader: Reader,
    options: ReadOptions,
    name: str,
    timebase: Timebase,
    ticks: Any,
    usual: Decision[Period] | None,
) -> Decision[Period]:
    """`usual` is the period of another label, for one that has too few rows to show its own."""
    if usual is not None and not len(ticks):
        return usual
    first = _first_sound(ticks)
    if usual is not None and len(ticks) < 3:
        return replace(usual, value=replace(usual.value, first_stamp=first))
    (stated, origin), notices = _stated(reader, options), Notices()
    period, slack = usual_period(ticks, timebase.tick)
    fits = stated and abs(period / stated - 1) <= (0.01 if len(ticks) > 100 else 0.25)
    repeats = bool(len(ticks) > 2 and np.mean(np.diff(ticks) == 0) > 0.2)
    even = None if fits and not repeats else even_period(ticks, timebase.tick)
    if even and not (repeats and not (stated and abs(even[0] / stated - 1) < 0.05)):
        period, slack = even
        fits = stated and abs(period / stated - 1) < (0.05 if repeats else 0.01)
        notices.add(
            "coarse-stamps" if fits else "mean-step",
            f"the stamps in {name!r} are coarse or come in bursts, so their mean step counts; "
            "if samples are lost at regular times instead, give --dt",
        )
    elif (repeats and not options.drop_unordered) or (math.isnan(period) and len(ticks) > 2):
        coarse = "" if options.dt else "--dt if they are only coarse, "
        if np.mean(np.diff(ticks) < 0) > 0.9:
            raise InputError(
                f"{reader.name}: the stamps in {name!r} run backward; put the oldest row first"
            )
        raise InputError(
            f"{reader.name}: many stamps in {name!r} repeat or go backward; give {coarse}"
            "--by COLUMN if several series share the file, or --time none and --dt"
        )
    else:
        repeats = False
    slack = checks.number("slack", reader.hints.slack or slack, 0.5)
    if math.isnan(period):
        period = stated or 1.0
    elif fits:
        period = float(stated or 0)
    elif stated and (options.dt or not reader.hints.dt_line):
        notices.add(
            "period-contradicted",
            f"the period of {stated:.10g} s ({origin}) contradicts the stamps in {name!r}, "
            f"which step by {period:.10g} s; they serve only to find gaps (see --time none)",
        )
    else:
        if stated:
            notices.add(
                "period-contradicted",
                f"the stamps in {name!r} contradict {reader.hints.dt_line!r} in the header; the "
                "period is taken from the stamps, and --dt changes that",
            )
        stated, origin = period, f"from the stamps in {name!r}"
    dt = checks.period(stated or 1.0)
    found = Period(
        dt,
        origin,
        stamped=True,
        step=period,
        slack=slack,
        repeats=repeats,
        timebase=timebase,
        first_stamp=first,
    )
    return _decided(found, reader, options, notices)


def _first_sound(ticks: Any) -> float:
    """The first stamp, or the second if the first is far from it and the third is not."""
    steps = np.diff(ticks[:3]).astype(np.float64)
    is_wild = len(steps) == 2 and steps[1] > 0 and not -100 < steps[0] / steps[1] < 1e4
    return ticks[int(is_wild)].item()


def of_events(
    reader: Reader, options: ReadOptions, name: str, first: float, elapsed: Any, unit: str | None
) -> tuple[Decision[str], Decision[Period]]:
    """For stamps of events, from the `first` and the time `elapsed` since, in the column's unit."""
    step, (stated, origin) = usual_period(elapsed, 1.0)[0], _stated(reader, options)
    if math.isnan(step) and (len(elapsed) > 2 or not stated):
        raise InputError(f"{reader.name}: column {name!r} does not rise as stamps of events do")
    if unit:
        chosen = Decision("time_unit", unit, Basis.STATED, "by the column's type")
    elif options.time_unit:
        chosen = given("time_unit", options.time_unit)
    else:
        chosen = decide_time_unit(reader, name, first, step, stated, elapsed, are_events=True)
    timebase, notices = Timebase(pa.float64(), TIME_UNITS[chosen.value], chosen.value), Notices()
    step *= timebase.tick
    if stated and abs(step / stated - 1) > 0.05:
        text = f"the events in {name!r} are {step:.6g} s apart, and not {stated:.10g} s"
        notices.add("period-contradicted", text)
    if not stated:  # the nominal one, so that the offset from it shows as frequency
        stated, origin = _simplest(step, 1e-4), f"from the events in {name!r}"
    dt = checks.period(stated)
    period = Period(dt, origin, stamped=True, timebase=timebase, first_stamp=first, step=stated)
    return chosen, _decided(period, reader, options, notices)


def steps_are_plain(ticks: Any) -> bool:
    """Whether the first few stamps step so evenly that more would not change the period."""
    steps = np.diff(ticks).astype(np.float64)
    return len(steps) >= 2 and steps.min() > 0 and bool(np.ptp(steps) <= 1e-9 * steps.max())
