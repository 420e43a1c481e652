"""What the scatter among parts of a record says about the mean square of its terms."""

import math
from dataclasses import dataclass

import numpy as np

from streamproc.arrays import Floats
from streamproc.theory import special

_FEWEST_PARTS = 8
_MOST_COMPARED = 16  # parts, for steadiness
_LEAST_FREEDOM = 4  # of a part
_RISK = 1e-6  # of calling Gaussian terms unsteady
_DIFFERS = 1.5  # the least ratio of two parts' deviations that is worth a word
_SIGMAS = 1.5  # by which the scatter must exceed that of Gaussian terms to count
_WARMER = 3.0  # how many times the deviation of the rest a record must start with


@dataclass(frozen=True)
class Stretch:
    """From one term to before another, the deviation is `ratio` times that of the usual part."""

    first: int
    stop: int
    ratio: float


@dataclass(frozen=True)
class Parts:
    """The count, sum and sum of squares of the terms in each part, and the term that it ends at."""

    counts: Floats
    totals: Floats
    squares: Floats
    ends: Floats

    def merged(self, number: int) -> "Parts":
        """At most so many parts, which hold about equally many terms."""
        before = np.cumsum(self.counts) - self.counts / 2
        groups = np.minimum(number * before // self.counts.sum(), number - 1)
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        sums = np.add.reduceat([self.counts, self.totals, self.squares], starts, axis=1)
        ends = self.ends[np.append(starts[1:], len(groups)) - 1]
        counts, totals, squares = sums[:, sums[0] > 0]
        return Parts(counts, totals, squares, ends[sums[0] > 0])

    def edf(self, gaussian: float, independent: float) -> float:
        """The edf of the whole: that of `gaussian` terms, unless the parts scatter plainly more.

        `independent` is about how many terms tell something new, so that parts hold several.
        """
        parts = self.merged(min(len(self.counts), int(independent / _LEAST_FREEDOM)) or 1)
        number, total = len(parts.counts), parts.squares.sum()
        if number < _FEWEST_PARTS or not 0 < total < math.inf:
            return gaussian
        shares = parts.counts / parts.counts.sum()
        scatter = np.sum((parts.squares / total - shares) ** 2) / (1 - shares @ shares)
        if scatter * gaussian / 2 <= 1 + _SIGMAS * math.sqrt(2 / number + 12 / independent):
            return gaussian
        return max(1.0, float(f"{2 / scatter:.2g}"))  # which is all the digits that it has

    def disagreement(self, independent: float) -> Stretch | bool | None:
        """The stretch that differs most, by Bartlett's test; False for none, and None if unknown.

        Each part's own mean is taken off, so that a drift does not count.
        """
        parts = self.merged(min(_MOST_COMPARED, int(independent / _LEAST_FREEDOM)) or 1)
        if len(parts.counts) < _FEWEST_PARTS // 2:
            return None
        variances = np.maximum(parts.squares - parts.totals**2 / parts.counts, 0) / parts.counts
        if not 1e-12 * parts.squares.sum() / parts.counts.sum() < variances.mean() < math.inf:
            return None
        freedom = np.maximum(1, independent * parts.counts / parts.counts.sum() - 1)
        logs = np.log(np.maximum(variances / np.average(variances, weights=freedom), 1e-12))
        statistic = -(freedom @ logs) / (1 + np.mean(1 / freedom) / 3)
        limit = 2 * special.gammainccinv((len(logs) - 1) / 2, _RISK)
        if statistic <= limit or np.ptp(logs) < 2 * math.log(_DIFFERS):
            return False
        return parts._around_the_oddest((logs - np.median(logs)) / 2)

    def _around_the_oddest(self, logs: Floats) -> Stretch:
        oddest = first = last = int(np.argmax(np.abs(logs)))
        is_odd = np.append(logs / logs[oddest] > 0.5, False)
        while is_odd[first - 1]:
            first -= 1
        while is_odd[last + 1]:
            last += 1
        start = self.ends[first - 1] if first else 0
        return Stretch(int(start), int(self.ends[last]), math.exp(logs[oddest]))

    def warm_up(self, independent: float) -> Stretch | None:
        """The first parts, if their terms lean far to one side and then die away."""
        parts = self.merged(min(2 * _MOST_COMPARED, int(independent / 2)) or 1)
        number, means = len(parts.counts), parts.totals / parts.counts
        if number < _FEWEST_PARTS:
            return None
        later = slice(number // 2, None)
        usual = parts.totals[later].sum() / parts.counts[later].sum()
        spread = parts.squares[later].sum() / parts.counts[later].sum() - usual * usual
        if not spread > 1e-12 * usual * usual:
            return None
        leans = (means - usual) / math.sqrt(spread)
        limit = _WARMER * (1 + 16 / independent)
        if abs(leans[0]) < limit or leans[1] / leans[0] < 0.1 or np.abs(leans).argmax() > 0:
            return None
        settled = int(np.argmax(leans * np.sign(leans[0]) < 0.5))
        if np.abs(leans[settled:]).max() > 0.7 * abs(leans[0]) or not settled:
            return None
        return Stretch(0, int(parts.ends[settled]), abs(float(leans[0])))
