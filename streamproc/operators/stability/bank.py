"""The `Stability` operator."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats, as_samples
from streamproc.errors import InputError
from streamproc.notice import Notice
from streamproc.operators.base import Compiled, Snapshot
from streamproc.operators.stability import interpolation
from streamproc.operators.stability.coefficients import coefficient_table, noise_model
from streamproc.operators.stability.engine import current, intake
from streamproc.operators.stability.engine.network import Network, Treatment
from streamproc.operators.stability.factors import checked_taus, factors_of
from streamproc.operators.stability.lookup import Lookup
from streamproc.operators.stability.plan import Request, plan
from streamproc.operators.stability.summary import Summary
from streamproc.options.declare import values_of
from streamproc.options.stability import (
    GAP_POLICIES,
    StabilityOptions,
    TableOptions,
    kind_of,
    stat_names,
)
from streamproc.theory.noise.models import NoiseModel
from streamproc.theory.stability.levels import bracketed
from streamproc.theory.stability.statistics import STATISTICS

if TYPE_CHECKING:
    import pyarrow as pa

MAX_BRIDGE = 2**24  # the longest gap that is interpolated, in samples


@dataclass(eq=False, repr=False)
class Stability(StabilityOptions, Compiled):
    """Deviations of the Allan family at all taus, in one pass, with confidence intervals.

    - `stats`: names such as mdev, oadev and mtie; `streamproc stability --help` lists them all.
    - `taus`: "octave", "decade", "dense", "all" or seconds. `max_tau` caps a grid.
    - `stride`: "auto", or the most samples between terms; 1 is full overlap.
    - `kind`: "phase" or "frequency". `nominal` is for frequency readings in Hz.
    - `gaps`: "skip", "error", or "interpolate" those that last up to `max_gap` seconds.
    - `outliers`: drop samples that jump by more than this many robust standard deviations.
    - `remove_drift`: True to estimate linear frequency drift, or its known rate per second.
    - `correct_bias`: scale the total deviations and theo1 to estimate their parent deviations.

    >>> bank = Stability(stats=["adev"], taus=[1.0], kind="frequency")
    >>> bank.update([1.0, -1.0, 1.0, -1.0])
    >>> bank.result().select(["m", "terms", "dev"]).to_pylist()
    [{'m': 1, 'terms': 3, 'dev': 1.4142135623730951}]
    """

    dt: float = 1.0

    _push_entry, _run_address = staticmethod(intake.push), staticmethod(intake.run)
    _reserves_rings = _warns = _links = _keeps_parts = True
    _corners = cast(tuple[float, ...] | None, None)  # the taus at which a mask bends
    _input_unit, _latest_samples, _gap_weight = "", 0, 0.0
    _latest = cast(Summary | None, None)

    def __post_init__(self) -> None:
        stats = self.stats = stat_names(self.stats)
        self.dt, self.nominal = checks.period(self.dt), checks.optional("nominal", self.nominal)
        self.kind = kind_of(self.kind, self.nominal)
        self._zero = getattr(self, "_zero", self.nominal or 0.0)  # what means no frequency
        self._check_treatment(stats)
        most = None
        if not (isinstance(self.stride, str) and self.stride == "auto"):
            most = self.stride = checks.integer("stride, if not 'auto',", self.stride)
        self.max_tau = checks.duration("max_tau", self.max_tau)
        self.taus = checked_taus(self.taus, self.dt)
        factors = factors_of(self.taus, self.max_tau, self.dt, stats, self._corners or ())
        # What turns the units of the graph into seconds of phase.
        self._scale = 1.0 if self.kind == "phase" else self.dt / (self.nominal or 1.0)
        curvature = math.nan
        if self.remove_drift is not True:
            curvature = self.remove_drift * self.dt**2 / self._scale
        is_frequency, is_fine = self.kind == "frequency", self.taus in ("dense", "all")
        request = Request(
            stats, factors.usual, most, is_frequency, curvature, factors.theo, is_fine
        )
        self._plan = plan(
            replace(request, spans_gaps=self._corners is not None and not is_frequency)
        )
        self._lookup = Lookup(self._plan, self.correct_bias)
        others = values_of(StabilityOptions, self)
        del others["stats"]
        if not checks.flag("correct_bias", self.correct_bias):
            del others["correct_bias"]  # so that the state file is as it always was
        Compiled.__init__(self, stats=list(stats), dt=self.dt, **others)

    def _check_treatment(self, stats: tuple[str, ...]) -> None:
        checks.choice("gaps", self.gaps, GAP_POLICIES)
        self.max_gap = checks.duration("max_gap", self.max_gap)
        if self.max_gap is not None and self.gaps != "interpolate":
            raise InputError("max_gap applies only when gaps is 'interpolate'")
        if self.outliers is not None:
            self.outliers = checks.number("outliers", self.outliers, 1)
        if not isinstance(self.remove_drift, bool):
            self.remove_drift = checks.number("remove_drift", self.remove_drift)
        if self.remove_drift and any(STATISTICS[stat].differences < 2 for stat in stats):
            raise InputError("drift cannot be removed from mtie or tierms; compute them separately")

    def update(self, chunk: Any) -> None:
        """Take many samples."""
        samples = as_samples(chunk)
        with self._lock:
            self._admit(samples)
            self._network.take(samples)

    @property
    def _looks_at_samples(self) -> bool:
        return self.gaps != "skip"

    def _admit(self, samples: Floats) -> None:
        if self.gaps == "error" and not np.isfinite(samples).all():
            self._refuse_gap(int(np.argmin(np.isfinite(samples))))
        if self.gaps == "interpolate" and self.kind == "frequency":
            edges = np.flatnonzero(np.diff(np.isfinite(samples), prepend=True, append=True))
            self._weigh_gaps(edges[1::2] - edges[::2])

    def deviation(self, m: int, stat: int | str = 0) -> float:
        """The deviation so far at tau = m·dt, or NaN before its first term. It fits no model.

        `stat` is a place in `stats`, or from Python also a name. This works inside `@njit` too.
        """
        row = self._lookup.find(m, stat)
        if row.is_compiled:
            return self._locked(current.deviation(), self, row.m, row.place)
        with self._lock:
            return self._summary().deviation(row.stat, row.m, self.correct_bias)

    def skip(self, count: int) -> None:
        """Take `count` missing samples, in a time that does not grow with it."""
        with self._lock:
            count = self._gap_length(count)
            if count and self.gaps == "error":
                self._refuse_gap(0)
            self._weigh_gaps(np.array([count]))
            self._network.skip(count)

    def result(
        self, confidence: float = TableOptions.confidence, alpha: float | None = None
    ) -> "pa.Table":
        """A `pyarrow.Table`: stat, m, tau, stride, terms, dev, lo, hi, edf, alpha, unit, model,
        and whether the record is steady at that tau.

        The intervals come from one noise model of the whole record, and are wider where the terms
        scatter more than Gaussian ones. With `alpha` they are those of Gaussian noise of that type.
        The stream may go on.
        """
        with self._lock:
            table = self._summary().table(
                confidence, alpha, deviation_units(self, self._input_unit), self.correct_bias
            )
            if self._warns:
                self._warn_once(self._cautions(alpha))
            return table

    def _warn_once(self, cautions: Iterable[Notice]) -> None:
        for caution in cautions:
            self._warns = False
            caution.tell()

    def _cautions(self, alpha: float | None) -> Iterator[Notice]:
        uses_model = alpha is None and any(STATISTICS[stat].has_interval for stat in self.stats)
        if uses_model and (problem := self._summary().problem):
            yield problem
        yield from self._summary().unsteadiness()
        yield from self._gap_cautions()

    def _gap_cautions(self) -> Iterator[Notice]:
        if self.kind == "frequency" and (filled := self._network.counts()["interpolated"]):
            weight = max(self._gap_weight, interpolation.weight_of(np.ones(1)) * filled)
            yield from interpolation.bias_notices(self._summary(), weight)

    def _weigh_gaps(self, lengths: Any) -> None:
        filled = lengths[lengths <= self._network.treatment.longest_gap].astype(np.float64)
        self._gap_weight += interpolation.weight_of(filled)

    def noise(self) -> NoiseModel:
        """The fitted model of the samples: of phase, or of fractional frequency or the rate.

        If it does not fit, a `UserWarning` says where.
        """
        with self._lock:
            summary = self._summary()
            if summary.problem:
                warnings.warn(summary.problem.text.partition(";")[0], stacklevel=2)
            return noise_model(summary, self.kind == "frequency")

    def coefficients(
        self, unit: str | None = None, confidence: float = TableOptions.confidence
    ) -> "pa.Table":
        """A `pyarrow.Table` of the model's power-law levels and the Allan deviation's minimum.

        For a rate in `unit` it adds noise density, bias instability and rate random walk. A level
        that the record cannot resolve has the value 0, and `hi` is its upper limit.
        """
        with self._lock:
            is_rate = self.kind == "frequency" and not self.nominal
            return coefficient_table(self._summary(), unit, is_rate, confidence)

    @property
    def frequency_offset(self) -> float:
        """The mean fractional frequency, or the mean rate."""
        with self._lock:
            return self._summary().frequency_offset()

    @property
    def drift(self) -> float:
        """The linear change of fractional frequency, or of the rate, per second."""
        with self._lock:
            return self._summary().drift()

    @property
    def counts(self) -> dict[str, int]:
        """How many samples came `missing`, were `dropped` as outliers, and were `interpolated`."""
        with self._lock:
            self._network.settle()
            return self._network.counts()

    def _summary(self) -> Summary:
        """The same one until more samples come, since its model takes a while to fit."""
        self._network.settle()
        if self._latest is None or self._latest_samples != self.samples:
            self._latest = Summary(self._network, self.dt, self._scale, isinstance(self.taus, str))
            self._latest_samples = self.samples
        return self._latest

    def _refuse_gap(self, offset: int) -> None:
        raise InputError(
            f"sample {self.samples + offset + 1:,} is missing, and gaps is 'error'; "
            "'skip' or 'interpolate' would go on"
        )

    def _start(self) -> None:
        longest = min(MAX_BRIDGE, (self.max_gap or math.inf) / self.dt + 1e-9)
        treatment = Treatment(
            nominal=self._zero,
            strict=self.gaps == "error",
            longest_gap=int(longest) if self.gaps == "interpolate" else 0,
            threshold=self.outliers or 0.0,
        )
        self._network = Network(self._plan, treatment, self._reserves_rings)
        if self._keeps_parts:
            self._network.keep_parts()
        if self._links:
            self._network.link()
        self._scalars = self._network.scalars
        self._scalars["dt"], self._scalars["scale"] = self.dt, self._scale
        self._scalars["corrects_bias"] = self.correct_bias
        self._latest, self._gap_weight = None, 0.0
        self._bind(self._network.handle)

    def _export(self) -> Snapshot:
        return self._network.export()

    def _restore(self, samples: int, state: Snapshot) -> None:
        self._network.restore(samples, state)
        self._latest = None


class ChannelBank(Stability):
    """A `Stability` as the pipeline uses it, which shows more than users are promised.

    There may be thousands, and none is pushed to, so each takes its memory as the record grows.
    Its samples may lack an origin, so `zero` says which of them would mean no frequency.
    Under a mask, a grid also has the mask's `corners`, and MTIE spans gaps and the whole record.
    """

    _reserves_rings = _warns = False

    def __init__(
        self, zero: float, unit: str, corners: tuple[float, ...] | None = None, **options: Any
    ) -> None:
        self._zero, self._input_unit, self._corners = zero, unit, corners
        super().__init__(**options)

    @property
    def network(self) -> Network:
        return self._network

    @property
    def units(self) -> dict[str, str]:
        """That of each statistic."""
        return deviation_units(self, self._input_unit)

    def cautions(self, alpha: float | None) -> list[Notice]:
        with self._lock:
            return list(self._cautions(alpha))

    def _summary(self) -> Summary:
        summary = super()._summary()
        summary.has_longest_peaks = self._corners is not None and self._keeps_parts
        return summary

    def summary(self) -> Summary:
        with self._lock:
            return self._summary()


def deviation_units(bank: Stability, unit: str) -> dict[str, str]:
    """The unit of each statistic for samples in `unit`; empty for a pure ratio."""
    if bank.nominal or unit in ("", "s" if bank.kind == "phase" else ""):
        rate, time = "", "s"
    else:
        rate, time = (f"{unit}/s", unit) if bank.kind == "phase" else (unit, f"{bracketed(unit)}*s")
    return {stat: rate if each.per_tau else time for stat, each in STATISTICS.items()}
