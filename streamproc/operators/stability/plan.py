"""Turning a request for statistics into a graph of nodes.

Greenhall's term for the modified Allan variance is the third difference, at lag m, of w, the
running sum of phase. w is never formed, because float64 would round the noise away. Let y be the
frequency. Then that term is the first difference, at lag m, of y summed twice over m samples. The
double sum at 2m is a three-tap filter of the one at m, so an octave costs one pass at its own
stride, and no sum ever grows.

The terms of unaveraged phase come from single sums of y, or straight from the phase where that is
given, because there a gap between a term's samples does not spoil it.

State files hold the nodes' names, so the names must stay as they are. A node is built from those
that are there already, so the order of the statistics is part of the request. In the names:

- `sum1` and `sum2` are y summed once and twice, and `sum0` is phase, picked at the stride.
- `halfway` is a double sum that has been through the first of its two moving sums.
- `modified` are the terms of mdev, `modified3` those with three differences, and `difference2` and
  the like those of unaveraged phase.
- `phase` is summed from frequency input.
- `thin` marks a node that is `sampled`.
"""

from dataclasses import dataclass
from functools import lru_cache

from streamproc.operators.stability import nodes
from streamproc.operators.stability.nodes import (
    BlockSum,
    Frequency,
    Input,
    MovingSum,
    Node,
    PairSum,
    Peak,
    Pick,
    Range,
    Squares,
    StepPeak,
    TriangleSum,
)
from streamproc.theory.stability import statistics
from streamproc.theory.stability.forms import HYBRID_PAIRS, Form, form_of
from streamproc.theory.stability.statistics import STATISTICS, Statistic
from streamproc.theory.stability.taus import GRIDS, default_stride, ladder_stride

INPUT = 0  # the index of the node that holds the samples
_ONCE = 2**62  # a stride at which there is no second term


@dataclass(frozen=True)
class Request:
    stats: tuple[str, ...]
    m_values: tuple[int, ...]
    stride: int | None  # the most that is allowed, or None for the automatic one
    frequency: bool  # whether the samples are frequency, and not phase
    curvature: float  # the second difference of phase that a known drift makes; NaN if unknown
    theo_factors: tuple[int, ...] = ()  # the m of Theo1 for the same taus
    is_fine_grid: bool = False  # whether there are too many taus to probe each
    spans_gaps: bool = False  # whether MTIE takes the samples that a window of phase has


@dataclass(frozen=True)
class Cell:
    """One row of the table, and the node that sums its terms."""

    stat: str
    m: int
    stride: int
    node: int
    form: Form | None = None  # unless its terms are plain differences
    opening: int = 0  # for totdev, the node of the terms at the start

    @property
    def lag(self) -> float:
        """Tau, in samples."""
        return self.m * (statistics.THEO_TAU if self.stat == "theo1" else 1)


@dataclass(frozen=True)
class Hybrid:
    """What theoh is made of. The `pairs` have one tau each, and show the bias of theo1."""

    short: list[Cell]
    long: list[Cell]
    pairs: list[tuple[Cell, Cell]]


class Plan:
    """The `nodes`, each after its source, with their `names`. Two that are alike are one.

    Beside the `cells` that were asked for, three things are always summed:

    - `mean`: y, for the frequency offset.
    - `drift_terms[m]`: the terms of mdev at each octave, which give the drift and the noise model.
    - `probes[m]`: the first three differences of phase at stride m. They help the noise model.

    The `parted` nodes also keep their sums over parts of the record.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.nodes: list[Node] = []
        self.strides: list[int] = []  # the samples between a node's outputs
        self.reaches: list[int] = []  # the samples that one of its outputs depends on
        self._indices: dict[str, int] = {}
        self._y = self._add("input", Input(INPUT))
        if not request.frequency:
            self._y = self._add("frequency", Frequency(INPUT))
        self.mean = self._add("mean", Squares(self._y))
        self.cells = [cell for stat in request.stats for cell in self._cells(stat)]
        self.hybrid = self._hybrid() if "theoh" in request.stats else None
        self.drift_terms = {m: self._drift_terms(m) for m in GRIDS["octave"]}
        self.probes = {
            m: [self._plain_terms(order, m, m, sampled=True) for order in (1, 2, 3)]
            for m in (GRIDS["octave"] if request.is_fine_grid else request.m_values)
            if m <= request.m_values[-1]
        }
        self.names = list(self._indices)
        watched = {*self.drift_terms.values(), *(cell.node for cell in self.cells)}
        self.parted = [n for n in sorted(watched) if isinstance(self.nodes[n], Squares)]

    def _add(self, name: str, node: Node) -> int:
        if name not in self._indices:
            stride = self.strides[node.source] if self.nodes else 1
            reach = self.reaches[node.source] if self.nodes else 1
            self._indices[name] = len(self.nodes)
            self.nodes.append(node)
            self.strides.append(stride * node.factor)
            self.reaches.append(reach + (node.span - 1) * stride)
        return self._indices[name]

    def _cells(self, stat: str) -> list[Cell]:
        factors = self.request.theo_factors if stat == "theo1" else self.request.m_values
        return [self._cell(stat, m) for m in factors if stat != "theoh"]

    def _hybrid(self) -> Hybrid:
        pairs = [(self._cell("oadev", 3 * i), self._cell("theo1", 4 * i)) for i in self._paired()]
        return Hybrid(self._cells("oadev"), self._cells("theo1"), pairs)

    def _paired(self) -> list[int]:
        """No longer than the longest tau, whose samples are kept anyway."""
        longest = max(self.request.theo_factors, default=0)
        return [i for i in HYBRID_PAIRS if 4 * i <= max(longest, 12)]

    def _cell(self, stat: str, m: int) -> Cell:
        statistic, form = STATISTICS[stat], form_of(stat, m, self.request.stride)
        if form is None:
            stride = default_stride(stat, m, self.request.stride)
            if self.request.is_fine_grid and self.request.stride is None and statistic.averaged:
                stride = ladder_stride(m) or stride
            return Cell(stat, m, stride, self._terms(statistic, m, stride))
        if statistic.form == statistics.TOTAL:
            inner = self._plain_terms(2, m, form.stride)
            return Cell(stat, m, form.stride, inner, form, self._windows(form))
        return Cell(stat, m, form.stride, self._windows(form), form)

    def _windows(self, form: Form) -> int:
        statistic, block, lag, frequency = (
            form.statistic,
            form.block,
            form.lag,
            self.request.frequency,
        )
        kind: type[nodes.Windows]
        factor = form.stride // block
        if statistic.form == statistics.TOTAL:
            kind, length, factor = nodes.Opening, 2 * lag + 1 - frequency, _ONCE // block
            source = self._summed(1, block, block) if frequency else self._phase(block)
        elif statistic.form == statistics.PARABOLIC:
            # The published programs leave out the last window, so this one is a sample longer.
            kind, length = nodes.Parabolic, 2 * lag - (block > 1)
            source = self._summed(2, block, block)
        elif statistic.averaged:
            kind, length = nodes.ModifiedMirrored, 3 * lag - 1
            source = self._summed(2, block, block)
        else:
            kind = nodes.Theo if statistic.form == statistics.THEO else nodes.HadamardMirrored
            length = statistic.span(lag)
            source = self._summed_phase(block) if frequency else self._phase(block)
        node = kind(source, factor, length, lag, block, form.is_exact, frequency)
        return self._add(_name(kind.__name__, form.m, form.stride), node)

    def _summed_phase(self, stride: int) -> int:
        source = self._summed(1, stride, stride)
        return self._add(_name("phase", stride, stride), nodes.Phase(source))

    def _terms(self, statistic: Statistic, m: int, stride: int) -> int:
        if statistic.peak_to_peak:
            peaks, troughs = self._peak(m, 1), self._peak(m, -1)
            return self._add(f"range m={m}", Range(peaks, troughs=troughs))
        if statistic.averaged:
            return self._averaged_terms(statistic.differences, m, stride)
        return self._plain_terms(statistic.differences, m, stride)

    def _drift_terms(self, m: int) -> int:
        stride = default_stride("mdev", m)
        for each in stride, 1:  # mdev's own will do, if it was asked for
            if index := self._indices.get(_name("modified", m, each)):
                return index
        return self._averaged_terms(2, m, stride, sampled=True)

    def _averaged_terms(self, differences: int, m: int, stride: int, sampled: bool = False) -> int:
        """The squares of a difference of phase summed over m samples.

        The first difference of that sum is y summed twice, so one difference fewer is left to take.
        """
        # Only a second difference of phase turns a linear drift into a constant.
        kind = "modified" if differences == 2 else f"modified{differences}"
        centre = self.request.curvature * m**3 if differences == 2 else 0.0
        node = Squares(
            self._summed(2, m, stride),
            order=differences - 1,
            lag=m // stride,
            centre=centre,
            sampled=sampled,
        )
        return self._add(_name(kind, m, stride, sampled), node)

    def _plain_terms(self, differences: int, m: int, stride: int, sampled: bool = False) -> int:
        """The squares of a difference of phase."""
        order, slope_gain = differences, 0
        if self.request.frequency:  # the first difference of phase is y summed once
            source, order = self._summed(1, m, stride), differences - 1
        else:
            source = self._phase(stride, sampled)
            if differences == 1 and sampled:  # only its variance is wanted, so take off its mean
                slope_gain = m
        centre = self.request.curvature * m**2 if differences == 2 else 0.0
        node = Squares(
            source,
            order=order,
            lag=m // stride,
            centre=centre,
            slope_gain=slope_gain,
            sampled=sampled,
        )
        return self._add(_name(f"difference{differences}", m, stride, sampled), node)

    def _phase(self, stride: int, sampled: bool = False) -> int:
        """Every so many samples of phase input.

        Strides 2 and 4 would be most of the work of picking, so for `sampled` readers they are
        picked in part, and stride 8 does without them.
        """
        if stride == 1:
            return INPUT
        sampled = sampled and stride in (2, 4)
        name = _name("sum0", stride, stride, sampled)
        if name in self._indices:
            return self._indices[name]
        if sampled or stride == 8:
            return self._add(name, Pick(INPUT, factor=stride, sampled=sampled))
        if stride % 2 == 0:
            return self._add(name, Pick(self._phase(stride // 2), factor=2))
        finer = _shared_divisor(stride)
        return self._add(name, BlockSum(self._phase(finer), factor=stride // finer, times=0))

    def _summed(self, times: int, m: int, stride: int) -> int:
        """y summed over m samples, once or twice, at a stride that divides m."""
        name = _name(f"sum{times}", m, stride)
        if m == 1:
            return self._y
        if name in self._indices:
            return self._indices[name]
        if finer := self._stride_to_double(times, m, stride):
            doubling = PairSum if times == 1 else TriangleSum
            source = self._summed(times, m // 2, finer)
            return self._add(name, doubling(source, factor=stride // finer, lag=m // 2 // finer))
        if m == stride:
            finer = _shared_divisor(m)
            source = self._summed(times, finer, finer)
            return self._add(name, BlockSum(source, factor=m // finer, times=times))
        source = self._summed(times, stride, stride)
        if times == 2:
            source = self._add(f"{name} halfway", MovingSum(source, length=m // stride))
        return self._add(name, MovingSum(source, length=m // stride))

    def _stride_to_double(self, times: int, m: int, stride: int) -> int | None:
        """The stride of the sums over m/2 from which those over m follow, if there are such."""
        if m % 2:
            return None
        has_finer = _name(f"sum{times}", m // 2, stride // 2) in self._indices
        if stride % 2 == 0 and (has_finer or m == stride):
            return stride // 2
        return stride if (m // 2) % stride == 0 else None

    def _peak(self, m: int, sign: int) -> int:
        """The largest of sign·phase over m + 1 samples, from two shorter windows that cover it."""
        name = f"{'peak' if sign > 0 else 'trough'} m={m}"
        if name in self._indices:
            return self._indices[name]
        spans_gaps = self.request.spans_gaps
        if m > 1:
            part = 1 << ((m - 1).bit_length() - 1)  # the largest power of two below m
            return self._add(
                name, Peak(self._peak(part, sign), lag=m - part, spans_gaps=spans_gaps)
            )
        if self.request.frequency:
            return self._add(name, StepPeak(INPUT, sign=sign))
        return self._add(name, Peak(INPUT, sign=sign, spans_gaps=spans_gaps))


def _name(kind: str, m: int, stride: int, sampled: bool = False) -> str:
    name = f"{kind} m={m} stride={stride}"
    return f"{name} thin" if sampled else name


def _shared_divisor(m: int) -> int:
    """A divisor of an odd m that other taus of a decade grid are likely to need too."""
    return next((m // prime for prime in (5, 3) if m % prime == 0), 1)


plan = lru_cache(maxsize=16)(Plan)
