"""In words: how a recording was understood, and what its clocks have met."""

from collections.abc import Container, Iterator

from streamproc.arrays import is_numeric
from streamproc.io.checks.inspection import JUMP, ROUNDING, Alarm
from streamproc.io.checks.symptoms import EVENTS
from streamproc.io.grid.lane import Lane
from streamproc.io.ledger import Reason, describe_left_out
from streamproc.io.recording import Recording
from streamproc.messages import listing, plural
from streamproc.notice import Notice, tell, tell_all, warn_unused

_TOLD = 8  # labels whose findings are told, unless they deserve a warning
_REASONS = {
    "--wrap": "if the values roll over",
    "--missing": "if that value marks a gap",
    "--kind": "if the values are time stamps",
}
_OF_THE_GRID = {"gaps", "late-stamps", "jitter", "jitter-or-gaps", "mean-step"}  # codes


def announce(recording: Recording, of_options: bool = True) -> None:
    """Say what was understood."""
    source, reader = recording.source, recording.source.first
    if source.paths:
        names = [n for s in recording.signals for n in s.names if n not in s.low_parts.values()]
        tell("format", f"{source.name} ({reader.format}): {listing(names)}")
    tell_all(
        [*reader.notices, *(notice for each in recording.decisions for notice in each.notices)]
    )
    if recording.lanes[0].spec.period.origin == "assumed":
        tell("period-assumed", "sample period 1 s is assumed, as no time stamps give one; see --dt")
    elif source.paths:
        tell("period", f"sample period {_periods(recording)}")
    if len(source.paths) > 1 and not recording.signals[0].stamped:
        tell(
            "file-order",
            "files are joined end to end: without stamps, continuity cannot be checked",
        )
    remarks = [scaling.remark for lane in recording.lanes for scaling in lane.scalings]
    for remark in list(filter(None, remarks))[:_TOLD]:
        tell("unit-unknown", remark)
    if of_options:
        _warn_of_unused_options(recording)


def _periods(recording: Recording) -> str:
    periods = [lane.spec.period for lane in recording.lanes]
    distinct = list(dict.fromkeys(f"{period.dt:.10g}" for period in periods))
    return f"{listing(distinct)} s, {periods[0].origin}"


def _warn_of_unused_options(recording: Recording) -> None:
    recording.source.warn_of_unused_options()
    given, reader = recording.options.given(), recording.source.first
    stamps = recording.interpretation.stamps
    if "date_order" in given and not (
        stamps and stamps.form in ("dots", "year last", "short year")
    ):
        warn_unused("date_order", "without dates such as 01/02/2024")
    if recording.options.kind == "events":
        if recording.options.time is not None:
            warn_unused("time", "on events, which are their own stamps")
    elif stamps is None:
        for name in {"time_unit", "drop_unordered"} & set(given):
            warn_unused(name, "without time stamps")
        if (
            "bad_rows" in given
            and not reader.is_from_instrument
            and "bad_rows" not in reader.options_used
        ):
            warn_unused("bad_rows", f"on {reader.format} without time stamps")
    else:
        if "time_unit" in given and not stamps.needs_unit:
            warn_unused("time_unit", f"on the stamps in {stamps.name!r}, which have their own")
        if "blank_lines" in given and "blank_lines" in reader.options_used:
            warn_unused("blank_lines", "with time stamps, which show the gaps")


def findings(recording: Recording, on_grid: Container[int] | None = None) -> Iterator[Notice]:
    """What the stamps have shown. `on_grid` has the lanes whose grid is used, unless all are."""
    for place, lane in enumerate(recording.lanes):
        owner = (lane.spec.label or lane.spec.names[0]) if len(recording.lanes) > 1 else None
        for notice in _of_lane(lane):
            matters = on_grid is None or place in on_grid or notice.code not in _OF_THE_GRID
            if matters and (notice.is_warning or place < _TOLD):
                yield notice.about(owner)
    left_out = recording.lanes.left_out()
    if (count := left_out[Reason.FILTERED]) and recording.options.where:
        yield Notice("rows-filtered", f"left out {plural(count, 'row')} {Reason.FILTERED}")
    yield from describe_left_out(left_out)


def _of_lane(lane: Lane) -> Iterator[Notice]:
    tally, period = lane.clock.tally, lane.spec.period
    if tally.gaps:
        yield Notice(
            "gaps",
            f"{plural(tally.index - tally.rows, 'sample')} missing in {plural(tally.gaps, 'gap')} "
            f"between stamps; the longest lasts {tally.longest_gap * period.step:.6g} s",
        )
    if tally.late:
        text = f"kept {plural(tally.late, 'row')} with late or repeated stamps"
        yield Notice("late-stamps", f"{text}, as the count of rows shows that no sample was lost")
    if tally.rollovers:
        times = plural(tally.rollovers, "time")
        yield Notice("rollover", f"the stamps roll over {times}, and are carried on")
    if tally.restarts:
        text = f"the stamps start again {plural(tally.restarts, 'time')}"
        yield Notice(
            "restart", f"{text}; each pause is of unknown length, and counts as one sample"
        )
    if lane.carried.flips:
        times = plural(lane.carried.flips, "time")
        yield Notice("quaternion-sign", f"a quaternion changes its sign {times}, which is undone")
    if tally.steps and tally.longest_step - tally.shortest_step > 1e-3:
        shortest, longest = tally.shortest_step * period.step, tally.longest_step * period.step
        text = f"the stamps jitter, with steps from {shortest:.4g} to {longest:.4g} s"
        if tally.shortest_step < 0.5 and tally.gaps:
            text += "; if late ones are mistaken for gaps, give --time none"
        is_serious = tally.shortest_step < 0.5 and not period.repeats
        yield Notice("jitter-or-gaps" if is_serious else "jitter", text)
    if tally.steps > 10 and abs(tally.step_total / tally.steps - 1) > 5e-3 and not period.repeats:
        mean = period.step * tally.step_total / tally.steps
        text = f"the mean step is {mean:.6g} s, not {period.step:.6g} s; see --dt and --time"
        yield Notice("mean-step", text)


def alarms(recording: Recording, advice: dict[str, str | None], final: bool) -> Iterator[Notice]:
    """What looks wrong in the samples. `advice` has each channel that matters; see `Stage`."""
    found = [a for lane in recording.lanes for a in lane.inspected.alarms if a.channel in advice]
    if recording.options.kind == "events":
        found = [a._replace(cure="") if a.cure == EVENTS else a for a in found]
    longitudes = {signal.place.longitude for signal in recording.signals if signal.place}
    found = [a for a in found if not (a.channel in longitudes and a.cure.startswith("--wrap"))]
    jumps = [a for a in found if a.symptom == JUMP and (a.cure or advice[a.channel] is not None)]
    for alarm in jumps[:_TOLD]:
        cure = alarm.cure and f"{_REASONS[alarm.cure.split()[0]]}, give {alarm.cure}"
        text = "; ".join(filter(None, [_jump(alarm), cure, advice[alarm.channel]]))
        yield Notice("wild-steps", text, cure=alarm.cure or advice[alarm.channel])
    if not final:
        return
    if len(jumps) > _TOLD:
        others = listing([alarm.channel for alarm in jumps[_TOLD:]])
        yield Notice("wild-steps", f"a few steps also dwarf the rest in {others}")
    if rounded := [alarm for alarm in found if alarm.symptom == ROUNDING]:
        cure = f"; {_REASONS['--kind']}, give {EVENTS}" if rounded[0].cure else ""
        yield Notice(
            "rounding",
            f"{listing([alarm.channel for alarm in rounded])}: the noise is no larger than "
            f"the rounding of the values, to {rounded[0].size:.2g}, so short times show only "
            f"that{cure}",
        )
    constants = [
        n for lane in recording.lanes if lane.clock.tally.rows > 3 for n in lane.inspected.constants
    ]
    if constants := [name for name in constants if name in advice]:
        yield Notice(
            "constant", f"{listing(constants)}: constant throughout; --column picks other channels"
        )


def _jump(alarm: Alarm) -> str:
    return (
        f"{alarm.channel}: a few steps dwarf the rest; the first, at row {alarm.row:,}, is "
        f"{float(f'{alarm.size:.2g}'):,.6g} times the usual change"
    )


def describe(recording: Recording) -> dict[str, str]:
    """The facts of what has been read, by label."""
    reader, signal, interpretation = (
        recording.source.first,
        recording.signals[0],
        recording.interpretation,
    )
    stamps = "none"
    if interpretation.stamps:
        unit = f", in {signal.timebase.unit}" if is_numeric(signal.timebase.kind) else ""
        stamps = f"{interpretation.stamps.name} ({signal.timebase.kind}{unit})"
    no_gaps = "none" if signal.stamped else "none seen, without stamps"
    so_far = "" if recording.options.to is None else " read; it stops soon after --to"
    facts = {
        "input": recording.source.name,
        "format": reader.format,
        "columns": listing(reader.schema.names, 50),
        "rows": f"{recording.rows:,}{so_far}",
        "time column": stamps,
        "label column": interpretation.label,
        "sample period": _periods(recording),
        "duration": f"{recording.lanes.duration:.10g} s{so_far}",
        "kind": signal.kind or "not stated",
        "gaps": "; ".join(finding.text for finding in findings(recording)) or no_gaps,
    }
    return {label: text for label, text in facts.items() if text}
