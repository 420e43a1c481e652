"""The kinds of node in a plan, each with its formula.

A node reads one sequence `a`, the outputs of its `source`. Its output k is formed from the `span`
inputs that start at j = factor·k. A missing input is NaN, and spoils just the outputs that use it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Node:
    source: int  # the index in the plan of the node that it reads
    factor: int = 1  # the inputs by which one output is ahead of the one before

    @property
    def span(self) -> int:
        return 1


@dataclass(frozen=True)
class Input(Node):
    """The samples: phase, or frequency less `slope`, which is the stream's first frequency."""


@dataclass(frozen=True)
class Frequency(Node):
    """a[j + 1] − a[j] − slope: the frequency y of phase input, with its first value taken off."""

    lag = 1

    @property
    def span(self) -> int:
        return 2


@dataclass(frozen=True)
class Pick(Node):
    """a[j]: every `factor`-th input."""

    sampled: bool = False  # whether only `sampled` Squares read it, so that the rest is not needed


@dataclass(frozen=True)
class PairSum(Node):
    """a[j] + a[j + lag]: from sums over m samples to sums over 2m."""

    lag: int = 1

    @property
    def span(self) -> int:
        return self.lag + 1


@dataclass(frozen=True)
class TriangleSum(Node):
    """a[j] + 2·a[j + lag] + a[j + 2·lag]: from double sums over m samples to those over 2m."""

    lag: int = 1

    @property
    def span(self) -> int:
        return 2 * self.lag + 1


@dataclass(frozen=True)
class MovingSum(Node):
    """a[j] + ... + a[j + length − 1]."""

    length: int = 1

    @property
    def span(self) -> int:
        return self.length


@dataclass(frozen=True)
class BlockSum(Node):
    """The inputs summed over `factor` of them, `times` over: 0 is a[j], and 2 weights 1, 2, ... 1.

    It takes each input as it comes, so it needs no history however large the factor.
    """

    times: int = 1

    @property
    def span(self) -> int:
        return self.times * (self.factor - 1) + 1


@dataclass(frozen=True)
class Peak(Node):
    """The larger of sign·a[j] and sign·a[j + lag]."""

    lag: int = 1
    sign: int = 1
    spans_gaps: bool = False  # whether one of the two is enough

    @property
    def span(self) -> int:
        return self.lag + 1


@dataclass(frozen=True)
class StepPeak(Node):
    """`Peak` at lag 1 of the phase that frequency inputs add up to."""

    sign: int = 1


@dataclass(frozen=True)
class Phase(Node):
    """a[0] + ... + a[j − 1]. It is missing after a missing input, and then starts again from 0."""

    @property
    def span(self) -> int:
        return 0


@dataclass(frozen=True)
class Squares(Node):
    """No outputs, but the count, sum and sum of squares of the terms that are not missing.

    Term j is the `order`-th difference of a at `lag`, less `centre` and `slope_gain`·slope.
    """

    order: int = 0  # at most 3
    lag: int = 0
    centre: float = 0.0  # NaN stands for the first term
    slope_gain: int = 0  # m for a first difference of phase, whose mean is about m·slope
    sampled: bool = False  # whether a fair sample of the terms of a long record is enough

    @property
    def span(self) -> int:
        return self.order * self.lag + 1


@dataclass(frozen=True)
class Range(Node):
    """No outputs, but the count and the largest of a[j] + b[j], where b is from `troughs`."""

    troughs: int = 0  # the index of the Peak with sign −1


@dataclass(frozen=True)
class Windows(Node):
    """No outputs, but three sums over the windows that are not missing, as `forms` defines them.

    They are the count; the terms times those that a unit of drift would give; and their squares.
    """

    length: int = 1  # of a window, in inputs
    lag: int = 1  # m, in inputs
    block: int = 1  # the samples between inputs
    is_exact: bool = True  # whether all of a window's terms are taken
    is_frequency: bool = False  # whether the stream's samples are

    @property
    def span(self) -> int:
        return self.length


class Opening(Windows):
    """The terms of totdev that reach before the first sample, from phase or from its steps."""


class ModifiedMirrored(Windows):
    """Those of mtotdev, from the steps between sums of phase over a block."""


class Parabolic(Windows):
    """That of pdev, from the same."""


class HadamardMirrored(Windows):
    """Those of htotdev, from phase."""


class Theo(Windows):
    """Those of theo1, from phase."""
