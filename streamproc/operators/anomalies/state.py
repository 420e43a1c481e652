"""The compiled state of `AnomalyDetector`. Places count the samples from the start, from 0."""

from typing import Annotated, Any

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import pointer, shifted

SPIKE, BURST, STEP, JUMP, STUCK = range(5)  # the order of `options.anomalies.TYPES`

BLOCK = 64  # samples that are taken together
LONGEST_BURST = 512
REACH = 4096  # the samples on each side from which a size is measured
HOLD = 8192  # how far back a sample can still be repaired
KEPT = REACH + HOLD + 3 * LONGEST_BURST  # the samples that stay when room is made
SLIDE = 8192  # and those that go
ROOM = KEPT + SLIDE
LAG = LONGEST_BURST + 4 * BLOCK  # the most by which judging is behind the samples
MARGIN = 64  # of missing samples before the first place, so that a look back needs no test

OCTAVES = 9  # from averages over 4 samples to those over 1,024
LONGEST_TICK = 512  # the samples between two looks at the octaves
TAIL = 24  # the older entries that each octave keeps
MOST_PENDING = 16
LISTED = 4096  # the latest anomalies


class Detector(jit.Record):
    samples: int
    frequency: int  # whether the samples are frequency
    repairs: (
        int  # a bit for each type that the second copy is rid of, and one more; or 0 for no copy
    )
    work: int  # the address of that routine
    pauses: int  # whether it may stop early

    # Places, from the latest to the earliest.
    admitted: int  # the samples before it have been corrected, and checked for being stuck
    judged: int  # and for sudden anomalies
    averaged: int  # and for those that show in the octaves
    released: int  # and have been handed on
    origin: int  # that of the first sample that is kept
    is_stale: int  # whether samples have changed since `sums` were worked out

    # For `bends`.
    squares: float  # the sum of the squares of the recent bends that are not next to nothing
    weight: float  # how many those are
    share: float  # their part among all bends
    idle: int  # the samples since there last was one
    unlearnt: int  # those that have come since the last try to tell the usual one
    calm_from: int  # the place from which sudden anomalies are sought again

    # For `stuck`.
    repeated: float  # the last reading
    run: int  # how often it has come in a row
    longest_run: int  # among those that were no anomaly
    stuck_size: float  # NaN unless the run is one

    found: int  # anomalies so far

    # What is taken off each copy: an offset, a slope, and the place from which the slope counts.
    corrections: Annotated[Floats, 2, 3]
    # For each octave: its terms' mean, variance and weight, their count, and the mean square bend.
    noise: Annotated[Floats, OCTAVES, 5]
    # Steps and jumps whose sizes will be measured again: the place, the type, and the age then.
    pending: Annotated[Floats, MOST_PENDING, 3]

    pushed: Annotated[Floats, 1]
    fitted: Annotated[Floats, 12]  # see `fitting`
    sums: Annotated[Floats, OCTAVES + 1, TAIL + LONGEST_TICK // 2 + 16]  # see `octaves`
    values: Annotated[Floats, 2, MARGIN + ROOM + BLOCK]  # the clean copy, and a partly repaired one
    filtered: Annotated[Floats, 2 * REACH + 4 * LONGEST_BURST, 5]  # room for `fitting`
    listed: Annotated[Floats, LISTED, 5]  # the place, type, size, length and place of finding


DETECTOR = jit.dtype_of(Detector)
RECORD = jit.records(DETECTOR).dtype


class DetectorState(jit.StateType):
    pass


STATE = jit.define_state(DetectorState, scalars=jit.records(DETECTOR))


@jit.entry(jit.records(DETECTOR))
def create(scalars: Any) -> Any:
    return jit.assemble(STATE, (scalars,))


@jit.inline
def copy_of(own: Detector, which: int) -> Any:
    """A pointer that a place indexes."""
    return shifted(pointer(own.values), which * (MARGIN + ROOM + BLOCK) + MARGIN - own.origin)


@jit.inline
def clean(own: Detector) -> Any:
    return shifted(pointer(own.values), MARGIN - own.origin)


@jit.inline
def copies(own: Detector) -> int:
    return 2 if own.repairs else 1


@jit.inline
def frozen_at(averaged: int, lag: int) -> int:
    """The place before which nothing changes any more. The hold grows with the record.

    With a `lag`, `averaged` is a place that the octaves are less than that behind.
    """
    averaged = max(0, averaged - lag) // LONGEST_TICK * LONGEST_TICK if lag else averaged
    return max(0, averaged - min(HOLD, max(4 * BLOCK, averaged // 2)))


@jit.inline
def frozen(own: Detector) -> int:
    return frozen_at(own.averaged, 0)


@jit.inline
def frequency_at(own: Detector, place: int) -> float:
    x = clean(own)
    return x[place] if own.frequency else x[place] - x[place - 1]


@jit.inline
def bend_at(own: Detector, place: int) -> float:
    return frequency_at(own, place) - frequency_at(own, place - 1)
