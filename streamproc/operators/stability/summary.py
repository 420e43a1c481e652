"""From the sums of a settled network to deviations, noise types, intervals and drift."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats, text_to_arrow, to_arrow
from streamproc.messages import listing
from streamproc.notice import Notice
from streamproc.operators.stability.engine.network import Network
from streamproc.operators.stability.evidence import Evidence, Model
from streamproc.operators.stability.form_sums import Measured, measure
from streamproc.operators.stability.plan import Cell
from streamproc.operators.stability.scatter import Scatter, unsteady_notices, warm_up_notices
from streamproc.theory.stability import confidence as theory
from streamproc.theory.stability.forms import HYBRID_SWITCH, Form
from streamproc.theory.stability.mixture import Mixture, Terms
from streamproc.theory.stability.statistics import STATISTICS
from streamproc.theory.stability.steadiness import Stretch

if TYPE_CHECKING:
    import pyarrow as pa

# By Monte Carlo, the factor of TheoBR scatters as oadev does at this part of the record.
_LIKE_THE_RATIO = 1 / 40
_FEWEST_SCATTERED = 64  # terms, for a look at the parts of the record
_TONE_SHARE = 0.2  # of a variance, beyond which its steadiness cannot be judged


@dataclass
class Row:
    """One row of the table, with NaN for what does not apply or cannot be known."""

    stat: str
    m: int
    stride: int
    terms: int
    dev: float
    edf: float = math.nan
    alpha: float = math.nan
    model: float = math.nan
    lag: float = math.nan  # tau, in samples
    differs: Stretch | bool | None = None  # the stretch that does; False if none, None if unknown


class Absent(NamedTuple):
    """The taus, in samples, at which a statistic has no row."""

    lost_to_gaps: list[float]
    beyond_the_record: list[float]


def table_of(rows: list[Row], dt: float, confidence: float, units: dict[str, str]) -> "pa.Table":
    import pyarrow as pa

    def integers(name: str) -> "pa.Array":
        return to_arrow(np.array([getattr(row, name) for row in rows], dtype=np.int64))

    names = "dev", "edf", "alpha", "model"
    reals = {name: np.array([getattr(row, name) for row in rows]) for name in names}
    reals["lo"], reals["hi"] = theory.interval(reals["dev"], reals["edf"], confidence)
    columns = {
        "stat": text_to_arrow([row.stat for row in rows]),
        "m": integers("m"),
        "tau": to_arrow(np.array([row.lag * dt for row in rows])),
        "stride": integers("stride"),
        "terms": integers("terms"),
    }
    for name in "dev", "lo", "hi", "edf", "alpha":
        columns[name] = to_arrow(reals[name], null=np.isnan(reals[name]))
    columns["unit"] = text_to_arrow([units[row.stat] for row in rows])
    columns["model"] = to_arrow(reals["model"], null=np.isnan(reals["model"]))
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def misfit_notice(factors: list[int], dt: float) -> Notice:
    taus = listing([f"{m * dt:g}" for m in factors], 6)
    return Notice(
        "model-misfit",
        f"the noise model does not fit at tau = {taus} s; the intervals there are the widest "
        "that any power law gives",
    )


class Summary:
    """`scale` turns the network's units into seconds of phase. The taus are a grid, or a list."""

    has_longest_peaks = False  # whether a grid of MTIE goes on to the whole record

    def __init__(self, network: Network, dt: float, scale: float, is_grid: bool) -> None:
        self._network, self._plan, self.evidence = network, network.plan, Evidence(network)
        self.dt, self.scale, self._is_grid = dt, scale, is_grid
        self._totals, self._measures = self.evidence.totals, dict[Cell, Measured]()
        self._frequency = network.plan.request.frequency
        self._points = network.samples + self._frequency  # of phase
        # What y lacks of the true frequency.
        self._bias = network.slope - network.treatment.nominal
        self._differing: dict[float, Stretch] = {}
        self._estimates_drift = math.isnan(network.plan.request.curvature)

    def frequency_offset(self) -> float:
        y = self._totals[self._plan.mean]
        return (self._bias + y.total / y.terms) * self.scale / self.dt if y.terms else math.nan

    def drift(self) -> float:
        return self.evidence.curvature() * self.scale / self.dt**2

    @cached_property
    def model(self) -> Model | None:
        with np.errstate(all="ignore"):
            return self.evidence.model()

    @property
    def problem(self) -> Notice | None:
        """Where the noise model does not fit."""
        if self.model is None or not (misfits := self.model.selection.misfits):
            return None
        return misfit_notice(misfits, self.dt)

    def table(
        self, confidence: float, alpha: float | None, units: dict[str, str], correct_bias: bool
    ) -> "pa.Table":
        confidence = theory.check_confidence(confidence)
        alpha = None if alpha is None else checks.number("alpha", alpha, -2, 2)
        rows = self.rows(alpha, correct_bias)
        table = table_of(rows, self.dt, confidence, units)
        if not self._network.keeps_parts:
            return table
        self._differing = {r.lag: r.differs for r in rows[::-1] if isinstance(r.differs, Stretch)}
        steady = np.array([row.differs is False for row in rows], bool)
        unknown = np.array([row.differs is None for row in rows], bool)
        return table.append_column("steady", to_arrow(steady, null=unknown))

    def unsteadiness(self) -> Iterator[Notice]:
        """Warnings about the start of the record, and about the rows of the last `table`."""
        if not self._network.keeps_parts:
            return
        octaves = [(m, n) for m, n in self._plan.drift_terms.items() if self._totals[n].terms > 64]
        starts = (Scatter(self._network, node, m, 0.0).warm_up() for m, node in octaves)
        with np.errstate(all="ignore"):
            yield from warm_up_notices(list(filter(None, starts)), self.dt)
        yield from unsteady_notices(self._differing, self.dt)

    def _cells_of(self, stat: str) -> list[Cell]:
        hybrid = self._plan.hybrid
        if hybrid is None or stat != "theoh":
            return [cell for cell in self._plan.cells if cell.stat == stat]
        switch = HYBRID_SWITCH * self._points
        short = [cell for cell in hybrid.short if cell.lag <= switch]
        return short + [cell for cell in hybrid.long if cell.lag > switch]

    def absent(self, stat: str) -> Absent:
        cells = self._cells_of(stat)
        return Absent(
            [cell.lag for cell in cells if self._fits(cell) and not self._has_row(cell)],
            [cell.lag for cell in cells if not self._fits(cell)],
        )

    def _fits(self, cell: Cell) -> bool:
        """Whether a record this long gives the row, gaps aside.

        A grid ends at a quarter of it, but for the statistics that are meant for the longest taus.
        """
        statistic = STATISTICS[cell.stat]
        goes_on = statistic.form or (statistic.peak_to_peak and self.has_longest_peaks)
        if self._is_grid and not goes_on and 4 * cell.m > self._points:
            return False
        return statistic.span(cell.m) <= self._points

    def _has_row(self, cell: Cell) -> bool:
        return bool(self._totals[cell.node].terms) and self._fits(cell)

    def rows(self, alpha: float | None = None, correct_bias: bool = False) -> list[Row]:
        rows = []
        for stat in self._plan.request.stats:
            cells = filter(self._has_row, self._cells_of(stat))
            own = [self.row(cell, alpha, correct_bias and stat != "theoh") for cell in cells]
            rows += self._as_hybrid(own) if stat == "theoh" else own
        return rows

    def bare_rows(self) -> list[Row]:
        """With the deviations alone, for which no model has to be fitted."""
        return [self._bare_row(cell) for cell in self._plan.cells if self._has_row(cell)]

    def deviation(self, stat: str, m: int, correct_bias: bool) -> float:
        """That of one row, or NaN. Only theoh and a correction of bias need the model."""
        if stat == "theoh":
            rows = self._as_hybrid(list(map(self.row, filter(self._has_row, self._cells_of(stat)))))
            return next((row.dev for row in rows if row.m == m), math.nan)
        cell = next(cell for cell in self._cells_of(stat) if cell.m == m)
        if not self._has_row(cell):
            return math.nan
        return (self.row(cell, correct_bias=True) if correct_bias else self._bare_row(cell)).dev

    def _as_hybrid(self, rows: list[Row]) -> list[Row]:
        """Those of theo1 are scaled to oadev by their mean ratio at shorter taus: TheoBR."""
        assert self._plan.hybrid is not None
        last = self._points // 30
        pairs = [pair for pair in self._plan.hybrid.pairs if all(map(self._has_row, pair))]
        found = [map(self._bare_row, pair) for pair in pairs if pair[0].m <= 4.5 * last]
        ratios = {a.m // 3: (a.dev / b.dev) ** 2 for a, b in found if a.dev > 0 and b.dev > 0}
        if last < 3 or not ratios:
            return [replace(row, stat="theoh") for row in rows if row.stat == "oadev"]
        places = np.linspace(3, last, min(last - 2, 1000))
        factor = math.sqrt(np.mean(np.interp(places, list(ratios), list(ratios.values()))))
        m = max(1, round(_LIKE_THE_RATIO * self._points))
        terms = self._points - 2 * m
        mixture = self._mixture(self.model) if self.model else Mixture.of_power_law(-2)
        edf = mixture.expect(Terms("oadev", m, 1, terms, terms, 1, 3)).edf
        for row in (row for row in rows if row.stat == "theo1"):
            row.dev, row.model = row.dev * factor, row.model * factor
            row.edf = 1 / (1 / row.edf + 1 / edf)
        return [replace(row, stat="theoh") for row in rows]

    @cached_property
    def removed_curvature(self) -> float:
        """The second difference of phase that is taken off."""
        curvature = (
            self.evidence.curvature() if self._estimates_drift else self._plan.request.curvature
        )
        return 0.0 if math.isnan(curvature) else curvature

    def _bare_row(self, cell: Cell) -> Row:
        statistic, m, terms = STATISTICS[cell.stat], cell.m, int(self._totals[cell.node].terms)
        # Terms that all lie within one tau are much the same as the drift estimate.
        absorbed = self._estimates_drift and statistic.sees_drift and terms * cell.stride <= m
        if cell.form:
            measured = self._measured(cell)
            terms, variance = measured.terms, measured.mean_square / statistic.divisor(m, self.dt)
            deviation = math.sqrt(max(variance, 0.0)) * self.scale
        else:
            deviation = self._deviation(cell, self.removed_curvature)
        row = Row(cell.stat, m, cell.stride, terms, deviation, lag=cell.lag)
        if absorbed or self._is_rounding(row):
            row.dev = math.nan
        return row

    def _measured(self, cell: Cell) -> Measured:
        if cell not in self._measures:
            self._measures[cell] = measure(
                self._network, self._totals, cell, self.removed_curvature
            )
        return self._measures[cell]

    def row(self, cell: Cell, alpha: float | None = None, correct_bias: bool = False) -> Row:
        row = self._bare_row(cell)
        statistic, m, terms = STATISTICS[cell.stat], cell.m, row.terms
        if cell.form:
            self._add_moments(row, cell, cell.form, alpha, correct_bias)
        elif statistic.has_interval:
            self._add_model(row, cell)
            if alpha is not None or math.isnan(row.edf):
                tried = theory.ALPHAS if alpha is None else [alpha]
                row.edf = min(theory.edf_of_terms(row.stat, terms, m, row.stride, a) for a in tried)
                row.alpha = row.alpha if alpha is None else alpha
        if statistic.has_interval and self._network.keeps_parts and row.dev > 0:
            with np.errstate(all="ignore"):
                self._add_scatter(row, cell, keeps_edf=alpha is not None)
        return row

    def _add_scatter(self, row: Row, cell: Cell, keeps_edf: bool) -> None:
        """Judge the row by its own terms; or failing that, by those of mdev at its octave."""
        if cell.form or self._network.parts_of(cell.node) is None:
            m = 1 << max(0, math.floor(math.log2(row.lag)))
            cell = Cell("mdev", m, 0, self._plan.drift_terms[m])
        if self._totals[cell.node].terms < _FEWEST_SCATTERED:
            return
        scatter = Scatter(
            self._network, cell.node, cell.m, self._shift(cell, self.removed_curvature)
        )
        row.differs = scatter.disagreement(row.edf)
        if row.differs and self._is_mostly_tones(cell):
            row.differs = None  # a part may hold any share of a cycle
        if not keeps_edf:
            row.edf = scatter.edf(row.edf)

    def _is_mostly_tones(self, cell: Cell) -> bool:
        if self.model is None:
            return False
        parts = self.model.mixture.parts(cell.stat, cell.m)
        tones = sum(square for name, square in parts.items() if "tone" in name)
        return tones > _TONE_SHARE * (sum(parts.values()) - parts.get("drift", 0.0))

    def _add_model(self, row: Row, cell: Cell) -> None:
        """The model's deviation and noise type, and its edf unless it does not fit near this m."""
        if self.model is None:
            return
        expected = self._mixture(self.model).expect(
            self.evidence.terms(cell.stat, cell.m, cell.node)
        )
        row.model, row.alpha = (
            self._as_deviation(self.model, cell, expected.mean_square),
            expected.alpha,
        )
        if self._model_fits(row.lag):
            row.edf = expected.edf

    def _model_fits(self, lag: float) -> bool:
        misfits = self.model.selection.misfits if self.model else [lag]
        return not any(m / 2 < lag < 2 * m for m in misfits)

    def _add_moments(
        self, row: Row, cell: Cell, form: Form, alpha: float | None, correct_bias: bool
    ) -> None:
        """The same for a statistic with a form. Without a model, its bias is that of white FM."""
        from streamproc.theory.stability.form_moments import moments, parent_variance

        windows, ends = self._measured(cell).windows, self._measured(cell).ends
        mixture = Mixture.of_power_law(alpha or 0.0)
        if self.model:
            fitted = self._mixture(self.model)
            mean_square, row.edf = moments(fitted, form, windows, ends)
            row.model = self._as_deviation(self.model, cell, mean_square)
            like, m = "mdev" if form.averages_phase else "oadev", round(row.lag)
            row.alpha = fitted.expect(Terms(like, m, m, 1, 1, 1, 1)).alpha
            mixture = fitted if alpha is None else mixture
        if alpha is not None or not self._model_fits(row.lag):
            tried = map(Mixture.of_power_law, theory.ALPHAS if alpha is None else [alpha])
            row.edf = min(moments(each, form, windows, ends).edf for each in tried)
            row.alpha = row.alpha if alpha is None else alpha
        if correct_bias and form.statistic.parent:
            own = moments(mixture, form, windows, ends).mean_square / form.statistic.divisor(
                row.m, 1
            )
            factor = math.sqrt(parent_variance(mixture, form) / own)
            row.dev, row.model = row.dev * factor, row.model * factor

    def _mixture(self, model: Model) -> Mixture:
        """With only the drift that is not removed."""
        curvature = model.mixture.curvature - self.removed_curvature / model.scale
        return replace(model.mixture, curvature=0.0 if self._estimates_drift else curvature)

    def _as_deviation(self, model: Model, cell: Cell, mean_square: float) -> float:
        variance = max(0.0, mean_square) / STATISTICS[cell.stat].divisor(cell.m, self.dt)
        return math.sqrt(variance) * model.scale * self.scale

    def model_parts(self) -> dict[str, Floats]:
        """The taus of the first statistic that has a model, and each part's deviation there."""
        cells = [c for c in self._plan.cells if STATISTICS[c.stat].has_interval and self._fits(c)]
        cells = [
            cell for cell in cells if cell.stat == cells[0].stat and not STATISTICS[cell.stat].form
        ]
        if self.model is None or not cells:
            return {}
        parts = [self._mixture(self.model).parts(cell.stat, cell.m) for cell in cells]
        found = {"tau": np.array([cell.m * self.dt for cell in cells])}
        for name in parts[0]:
            pairs = zip(cells, parts, strict=True)
            found[name] = np.array([self._as_deviation(self.model, c, p[name]) for c, p in pairs])
        return found

    def _deviation(self, cell: Cell, curvature: float) -> float:
        """`curvature` is the second difference of phase that is to be removed."""
        statistic, m, sums = STATISTICS[cell.stat], cell.m, self._totals[cell.node]
        if statistic.peak_to_peak:
            return sums.squares * self.scale
        shift = self._shift(cell, curvature)
        mean_square = (sums.squares + 2 * shift * sums.total) / sums.terms + shift * shift
        return math.sqrt(max(mean_square, 0.0) / statistic.divisor(m, self.dt)) * self.scale

    def _shift(self, cell: Cell, curvature: float) -> float:
        """The node summed its terms less a centre. This moves that to the mean to be removed."""
        statistic, shift = STATISTICS[cell.stat], self._network.centre(cell.node)
        if statistic.sees_drift:
            return float(shift - curvature * cell.m**statistic.order_in_w)
        if statistic.differences == 1 and (self._frequency or statistic.averaged):
            return float(shift + cell.m**statistic.order_in_w * self._bias)  # y lacks that
        return shift

    def _is_rounding(self, row: Row) -> bool:
        """Whether rounding drowns the noise, because the first frequency was far from the rest."""
        statistic, y = STATISTICS[row.stat], self._totals[self._plan.mean]
        if statistic.peak_to_peak or not (statistic.averaged or self._frequency):
            return False  # its terms are no sums of y
        mean_dwarfs_spread = y.total * y.total > 0.99 * y.terms * y.squares
        summed = row.m**2 if statistic.averaged else row.m
        rounding = 2.0**-52 * abs(y.total / (y.terms or 1)) * summed * self.scale
        term = row.dev * math.sqrt(statistic.divisor(row.m, self.dt))
        return mean_dwarfs_spread and rounding > 0.1 * term
