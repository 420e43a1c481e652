"""In words: how a recording was understood, and what its clocks have met."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from streamproc.arrays import is_numeric
from streamproc.io.channels.inspection import JUMP, ROUNDING, Alarm
from streamproc.io.channels.lane import Lane
from streamproc.io.channels.symptoms import EVENTS
from streamproc.io.recording import Recording
from streamproc.io.rows.ledger import Reason, describe_left_out
from streamproc.messages import listing, log, plural, warn_unused

_TOLD = 8  # labels whose findings are told, unless they deserve a warning
_REASONS = {
    "--wrap": "if the values roll over",
    "--missing": "if that value marks a gap",
    "--kind": "if the values are time stamps",
}


class Finding(NamedTuple):
    text: str
    is_serious: bool = False
    concerns_grid: bool = False  # whether it matters only where the samples are put on a grid


def announce(recording: Recording, of_options: bool = True) -> None:
    """Say what was understood."""
    source, reader = recording.source, recording.source.first
    if source.paths:
        names = [name for signal in recording.signals for name in signal.names]
        log.info(f"{source.name} ({reader.format}): {listing(names)}")
    for note in reader.notes:
        log.info(note)
    if recording.lanes[0].series.period.origin == "assumed":
        log.warning("sample period 1 s is assumed, as no time stamps give one; see --dt")
    elif source.paths:
        log.info(f"sample period {_periods(recording)}")
    if len(source.paths) > 1 and not recording.signals[0].stamped:
        log.info("files are joined end to end: without stamps, continuity cannot be checked")
    remarks = [scaling.remark for lane in recording.lanes for scaling in lane.scalings]
    for warning in [*reader.warnings, *list(filter(None, remarks))[:_TOLD]]:
        log.warning(warning)
    if of_options:
        _warn_of_unused_options(recording)


def _periods(recording: Recording) -> str:
    periods = [lane.series.period for lane in recording.lanes]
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
        if "bad_rows" in given and "bad_rows" not in reader.options_used:
            warn_unused("bad_rows", f"on {reader.format} without time stamps")
    else:
        if "time_unit" in given and not stamps.needs_unit:
            warn_unused("time_unit", f"on the stamps in {stamps.name!r}, which have their own")
        if "blank_lines" in given and "blank_lines" in reader.options_used:
            warn_unused("blank_lines", "with time stamps, which show the gaps")


def findings(recording: Recording, on_grid: Container[int] | None = None) -> Iterator[Finding]:
    """`on_grid` has the lanes whose grid is used, unless all are."""
    for place, lane in enumerate(recording.lanes):
        owner = f"{lane.series.label or lane.series.names[0]}: " if len(recording.lanes) > 1 else ""
        for finding in _of_lane(lane):
            matters = on_grid is None or place in on_grid or not finding.concerns_grid
            if matters and (finding.is_serious or place < _TOLD):
                yield finding._replace(text=owner + finding.text)
    left_out = recording.left_out()
    if left_out[Reason.FILTERED] and recording.options.where:
        yield Finding(f"left out {plural(left_out[Reason.FILTERED], 'row')} {Reason.FILTERED}")
    yield from (Finding(sentence, True) for sentence in describe_left_out(left_out))


def _of_lane(lane: Lane) -> Iterator[Finding]:
    tally, period = lane.clock.tally, lane.series.period
    if tally.gaps:
        yield Finding(
            f"{plural(tally.index - tally.rows, 'sample')} missing in {plural(tally.gaps, 'gap')} "
            f"between stamps; the longest lasts {tally.longest_gap * period.step:.6g} s",
            concerns_grid=True,
        )
    if tally.late:
        text = f"kept {plural(tally.late, 'row')} with late or repeated stamps"
        yield Finding(
            f"{text}, as the count of rows shows that no sample was lost", True, concerns_grid=True
        )
    if tally.rollovers:
        yield Finding(f"the stamps roll over {plural(tally.rollovers, 'time')}, and are carried on")
    if tally.restarts:
        text = f"the stamps start again {plural(tally.restarts, 'time')}"
        yield Finding(f"{text}; each pause is of unknown length, and counts as one sample", True)
    if lane.carried.flips:
        yield Finding(
            f"a quaternion changes its sign {plural(lane.carried.flips, 'time')}, which is undone"
        )
    if tally.steps and tally.longest_step - tally.shortest_step > 1e-3:
        shortest, longest = tally.shortest_step * period.step, tally.longest_step * period.step
        text = f"the stamps jitter, with steps from {shortest:.4g} to {longest:.4g} s"
        if tally.shortest_step < 0.5 and tally.gaps:
            text += "; if late ones are mistaken for gaps, give --time none"
        yield Finding(text, tally.shortest_step < 0.5 and not period.repeats, concerns_grid=True)
    if tally.steps > 10 and abs(tally.step_total / tally.steps - 1) > 5e-3 and not period.repeats:
        mean = period.step * tally.step_total / tally.steps
        yield Finding(
            f"the mean step is {mean:.6g} s, not {period.step:.6g} s; see --dt and --time",
            True,
            concerns_grid=True,
        )


def report(recording: Recording, on_grid: Container[int]) -> None:
    for finding in findings(recording, on_grid):
        (log.warning if finding.is_serious else log.info)(finding.text)


def alarms(recording: Recording, advice: dict[str, str | None], final: bool) -> Iterator[str]:
    """What looks wrong in the samples. `advice` has each channel that matters; see `Stage`."""
    found = [a for lane in recording.lanes for a in lane.inspected.alarms if a.channel in advice]
    if recording.options.kind == "events":
        found = [a._replace(cure="") if a.cure == EVENTS else a for a in found]
    jumps = [a for a in found if a.symptom == JUMP and (a.cure or advice[a.channel] is not None)]
    for alarm in jumps[:_TOLD]:
        cure = alarm.cure and f"{_REASONS[alarm.cure.split()[0]]}, give {alarm.cure}"
        yield "; ".join(filter(None, [_jump(alarm), cure, advice[alarm.channel]]))
    if not final:
        return
    if len(jumps) > _TOLD:
        yield f"a few steps also dwarf the rest in {listing([a.channel for a in jumps[_TOLD:]])}"
    if rounded := [alarm for alarm in found if alarm.symptom == ROUNDING]:
        cure = f"; {_REASONS['--kind']}, give {EVENTS}" if rounded[0].cure else ""
        yield (
            f"{listing([alarm.channel for alarm in rounded])}: the noise is no larger than the "
            f"rounding of the values, to {rounded[0].size:.2g}, so short times show only that{cure}"
        )
    constants = [
        n for lane in recording.lanes if lane.clock.tally.rows > 3 for n in lane.inspected.constants
    ]
    if constants := [name for name in constants if name in advice]:
        yield f"{listing(constants)}: constant throughout; --column picks other channels"


def _jump(alarm: Alarm) -> str:
    return (
        f"{alarm.channel}: a few steps dwarf the rest; the first, at row {alarm.row:,}, is "
        f"{float(f'{alarm.size:.2g}'):,.6g} times the usual change"
    )


def describe(recording: Recording) -> dict[str, str]:
    """The facts of what has been read, by label."""
    reader, signal, whole = recording.source.first, recording.signals[0], recording.interpretation
    stamps = "none"
    if whole.stamps:
        unit = f", in {signal.timebase.unit}" if is_numeric(signal.timebase.kind) else ""
        stamps = f"{whole.stamps.name} ({signal.timebase.kind}{unit})"
    duration = max(lane.clock.tally.index * lane.series.period.dt for lane in recording.lanes)
    no_gaps = "none" if signal.stamped else "none seen, without stamps"
    so_far = "" if recording.options.to is None else " read; it stops soon after --to"
    facts = {
        "input": recording.source.name,
        "format": reader.format,
        "columns": listing(reader.schema.names, 50),
        "rows": f"{recording.rows:,}{so_far}",
        "time column": stamps,
        "label column": whole.label,
        "sample period": _periods(recording),
        "duration": f"{duration:.10g} s{so_far}",
        "kind": signal.kind or "not stated",
        "gaps": "; ".join(finding.text for finding in findings(recording)) or no_gaps,
    }
    return {label: text for label, text in facts.items() if text}
