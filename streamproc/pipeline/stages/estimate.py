"""The stages for carrier phase and pulses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import archive
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal, grid_time
from streamproc.messages import listing, plural
from streamproc.notice import tell
from streamproc.operators.base import Snapshot
from streamproc.operators.phase import CarrierPhase
from streamproc.operators.pulse import PulseEstimator
from streamproc.pipeline.stages.base import Output, Stage, skip_to
from streamproc.theory.noise.models import NoiseModel


class _Estimating(Stage):
    """One operator on one or two channels. Its last column is a flag."""

    _complaint: str

    def _begin(self, source: Signal, operator: Any, channels: int, every: int) -> None:
        if len(source.names) != channels:
            wanted = (
                "two columns, I and Q" if channels == 2 else "one column, as its template is real"
            )
            raise InputError(
                f"this estimator takes {wanted}, not {listing(source.names)}; see --column"
            )
        self.source, self.operators, self._flagged = source, [operator], 0
        names = list(operator.update(*[[]] * channels).names[1:])
        units = {name: "rad" for name in names if name.startswith("phase")}
        units |= {name: "s" for name in names if name.startswith("delay")}
        units |= {name: "Hz" for name in names if name.startswith("doppler")}
        self.signal = replace(source, names=names, units=units, dt=source.dt * every, kind=None)
        self.signal.kind_given, self.signal.aliases = False, {}
        self.schema = self.signal.schema()
        self.schema = self.schema.set(len(names), pa.field(names[-1], pa.bool_()))

    def _estimate(self, block: Block) -> list[Any]:
        skip_to(self.operators[0], block.start)
        _, *columns, flags = self.operators[0].update(*block.values)
        self._flagged += int(flags.sum())
        return [*columns, flags.astype(np.float64)]

    def finish(self) -> Output:
        if self._flagged:
            tell("doubtful-rows", self._complaint.format(plural(self._flagged, "row")))
        return iter(())


@dataclass(eq=False)
class PhaseStage(_Estimating):
    """The options of `CarrierPhase`."""

    stored_name, skips_gaps = "PhaseStage", True
    sigma: float | None = None
    wavelength: float | None = None
    _complaint = "a cycle slip is likely in {}; see the slip column"

    def start(self, source: Signal) -> None:
        self._begin(source, CarrierPhase(self.sigma, source.dt, wavelength=self.wavelength), 2, 1)

    def process(self, block: Block) -> Output:
        yield Block(block.start, self._estimate(block), block.stamps, block.rows)


@dataclass(eq=False)
class PulseStage(_Estimating):
    """The options of `PulseEstimator`. A row's time is that of its frame's first sample."""

    stored_name, skips_gaps = "PulseStage", True
    template: Any
    frame: int
    noise: NoiseModel | str | None = None
    doppler: float | None = None
    _complaint = (
        "the SNR is not clear of the threshold in {}, whose sigmas do not hold; see the weak column"
    )

    def start(self, source: Signal) -> None:
        template = np.asarray(self.template)
        if len(source.names) == 2 and template.dtype.kind in "fiu":
            template = template + 0j
        pulse = PulseEstimator(
            template, self.frame, source.dt, noise=self.noise, doppler=self.doppler
        )
        self._begin(source, pulse, 2 if template.dtype.kind == "c" else 1, pulse.frame)
        self._frames = np.empty(0, np.int64)  # the open frame, if its first sample had a stamp
        self._ticks = np.empty(0, np.int64 if source.timebase.exact else np.float64)

    def process(self, block: Block) -> Output:
        size, columns = self.operators[0].frame, self._estimate(block)
        frames = np.arange(block.start // size, block.stop // size)
        if block.stamps is None:
            stamps, rows = grid_time(frames * size, self.source.dt), None
        else:
            opening = block.indices() % size == 0
            known = np.append(self._frames, block.indices()[opening] // size)
            ticks = np.append(self._ticks, block.stamps[opening])
            stamps, rows = ticks[np.isin(known, frames)], np.flatnonzero(np.isin(frames, known))
            self._frames, self._ticks = known[-1:], ticks[-1:]
        if len(frames):
            yield Block(int(frames[0]), columns, stamps, rows)

    def finish(self) -> Output:
        samples, size = self.operators[0].samples, self.operators[0].frame
        if samples < size and not self.stopping():
            raise InputError(
                f"the record has {plural(samples, 'sample')}, less than a frame of {size:,}"
            )
        if samples % size:
            tell(
                "doubtful-rows",
                f"the last {plural(samples % size, 'sample')} fill no frame, and are left out",
            )
        return super().finish()

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {"frames": self._frames, "ticks": self._ticks}

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        self._frames = archive.array(state, "frames", np.int64, 1)
        count = len(self._frames)
        self._ticks = archive.array(state, "ticks", self._ticks.dtype.type, count, count)
