"""The `Spectrum` operator."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats, as_samples, to_arrow
from streamproc.operators.base import NO_OUTPUT, Compiled, Snapshot
from streamproc.operators.spectrum import cascade
from streamproc.operators.spectrum.cascade import WHOLE
from streamproc.operators.spectrum.filters import FACTOR, TAPS
from streamproc.operators.spectrum.periodogram import BINS, new_transform
from streamproc.theory.spectrum import bands, direct
from streamproc.theory.spectrum.bands import HOP, SEGMENT, Estimates
from streamproc.theory.spectrum.tones import Line, lines
from streamproc.theory.stability.confidence import interval

if TYPE_CHECKING:
    import pyarrow as pa

_LOWEST, _HIGHEST = 1 / 16, 1 / 4  # of its own rate, what a level serves
_BORDER = 1.002


class Level(NamedTuple):
    """One rate of the cascade, as `cascade.Level` describes it."""

    samples: int
    settled: int
    segments: int
    sums: Floats
    held: Floats


class Spectrum(Compiled):
    """The one-sided power spectral density, at eight frequencies an octave from 1/T to Nyquist's.

    It takes one pass, and its memory grows with the logarithm of the record. An offset, a slope and
    a parabola in the samples are ignored.

    >>> spectrum = Spectrum(dt=0.01)
    >>> spectrum.update(np.random.default_rng(0).standard_normal(100_000))
    >>> round(spectrum.result()["psd"][-2].as_py(), 2)  # 2·dt for a variance of 1
    0.02
    """

    _push_entry, _run_address = staticmethod(cascade.push), staticmethod(cascade.run.address)

    def __init__(self, dt: float = 1.0) -> None:
        self.dt = checks.period(dt)
        super().__init__(dt=self.dt)

    def update(self, chunk: Any) -> None:
        """Take many samples."""
        self._locked(cascade.run(), self, as_samples(chunk), NO_OUTPUT)

    def skip(self, count: int) -> None:
        """Take `count` missing samples, in a time that hardly grows with it."""
        with self._lock:
            count = self._gap_length(count)
            self._scalars["samples"] += count
            for depth, level in enumerate(self._records):
                # Once all that a level holds is missing, whole hops change only its counts.
                visited = min(count, 2 * WHOLE + count % HOP)
                cascade.settle()(self, depth, np.full(visited, np.nan))
                level["count"] += count - visited
                level["settled"] += count - visited
                if not (count := (count - visited) // FACTOR):
                    break

    def result(self, confidence: float = 0.683) -> "pa.Table":
        """A `pyarrow.Table`: frequency in Hz; psd, lo and hi, in unit²/Hz; and edf."""
        with self._lock:
            parts = [self._estimates(*each) for each in self._served()][::-1]
        frequency, psd, edf = np.concatenate(parts, axis=1)
        low, high = interval(1.0, edf, confidence)
        values = frequency, psd, psd * low**2, psd * high**2, edf
        return _table(("frequency", "psd", "lo", "hi", "edf"), values)

    def tones(self) -> "pa.Table":
        """A `pyarrow.Table` of the lines: frequency, amplitude, and dB `above_noise` in its bin."""
        with self._lock:
            found = [
                (line.frequency / step, line.amplitude, 10 * math.log10(line.rise))
                for level, step, highest in self._served()
                for line in self._lines(level, highest)
            ]
        found.sort()
        kept = found[:1]
        for last, own in pairwise(found):  # two levels may both claim one on their border
            kept += [own] if own[0] > _BORDER**2 * last[0] else []
        return _table(("frequency", "amplitude", "above_noise"), np.reshape(kept, (-1, 3)).T)

    def _levels(self) -> Iterator[Level]:
        cascade.settle()(self, 0, np.empty(0))
        for depth, (record, held) in enumerate(zip(self._records, self._held, strict=True)):
            if record["count"] or not depth:
                counts = (int(record[name]) for name in ("count", "settled", "segments"))
                yield Level._make((*counts, record["sums"][:BINS], held[: record["length"]]))

    def _served(self) -> Iterator[tuple[Level, float, float]]:
        """Each level with its period and top frequency, down to one with all its samples."""
        for depth, level in enumerate(self._levels()):
            yield level, self.dt * FACTOR**depth, _HIGHEST if depth else 0.5
            if level.samples < WHOLE:
                return

    def _estimates(self, level: Level, step: float, highest: float) -> Estimates:
        found = Estimates(*np.empty((3, 0)))
        if level.samples < WHOLE:
            found = direct.estimate(level.held[: level.settled], highest)
        elif level.segments:
            psd = bands.density(level.sums / level.segments, SEGMENT)
            found = bands.in_bands(psd, level.segments, bands.grid(_LOWEST, highest))
        return Estimates(found.frequency / step, found.psd * step, found.edf)

    def _lines(self, level: Level, highest: float) -> Iterator[Line]:
        if level.samples < WHOLE:
            bends = np.diff(direct.longest_run(level.held[: level.settled]), 2)
            if len(bends):
                powers = np.abs(np.fft.rfft(bends * bands.hann(len(bends)))) ** 2
                yield from lines(powers, len(bends), 2.0, 0.0, _BORDER * highest)
        elif level.segments:
            powers, edf = level.sums / level.segments, bands.edf_of_a_bin(level.segments)
            yield from lines(powers, SEGMENT, edf, _LOWEST, _BORDER * highest)

    def _start(self) -> None:
        self._scalars = np.zeros(1, cascade.SCALARS)
        self._scalars["feed"], self._scalars["level"] = cascade.feed(), np.nan
        self._scalars["slope"], self._records = np.nan, np.zeros(cascade.LEVELS, cascade.LEVEL)
        self._held = np.empty((cascade.LEVELS, cascade.ROOM))
        arrays = self._records, self._held, new_transform(), TAPS
        self._bind(cascade.create()((self._scalars, *arrays)))

    def _export(self) -> Snapshot:
        levels = list(self._levels())
        return self._export_scalars("anchor level slope") | {
            "waiting": np.array([each.samples - each.settled for each in levels], np.int64),
            "segments": np.array([each.segments for each in levels], np.int64),
            "sums": np.concatenate([each.sums for each in levels]),
            "held": np.concatenate([each.held for each in levels]),
        }

    def _restore(self, samples: int, state: Snapshot) -> None:
        """The counts follow from `samples`, and from how many wait behind a gap at each level."""
        self._restore_scalars(samples, state, "anchor level slope")
        waiting, count = archive.array(state, "waiting", np.int64, cascade.LEVELS - 1, 1), samples
        segments, levels = archive.exact(state, "segments", waiting), self._records[: len(waiting)]
        for level, held_back, done in zip(levels, waiting, segments, strict=True):
            most = min(count, 2 * cascade.LONGEST_BRIDGED)
            settled = count - checks.integer("waiting", held_back, 0, most)
            level["count"], level["settled"] = count, settled
            level["length"] = count - cascade.first_held(count, settled)
            level["segments"] = checks.integer("segments", done, 0, cascade.segments_in(count))
            count = cascade.outputs_of(settled)
        checks.integer("the samples beyond the last level", count, 0, 0)
        sums = archive.exact(state, "sums", np.empty(len(levels) * BINS))
        levels["sums"][:, :BINS] = sums.reshape(-1, BINS)
        held = archive.exact(state, "held", np.empty(levels["length"].sum()))
        for row, values in zip(
            self._held, np.split(held, np.cumsum(levels["length"])), strict=False
        ):
            row[: len(values)] = values


class ChannelSpectrum(Spectrum):
    """As the pipeline uses it, which shows more than users are promised."""

    @property
    def first_sample(self) -> float:
        return float(self._scalars["level"][0])


def _table(names: tuple[str, ...], columns: Any) -> "pa.Table":
    import pyarrow as pa

    return pa.Table.from_arrays([to_arrow(np.array(each)) for each in columns], list(names))
