"""The stability stage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.exact import WIDE
from streamproc.files import replacing
from streamproc.io.blocks import Block, Signal
from streamproc.io.understanding.decision import Basis
from streamproc.io.understanding.kind import FIRST_VALUES, decide_kind, doubts_of_phase
from streamproc.messages import plural
from streamproc.notice import Notice, tell, tell_all
from streamproc.operators.anomalies import stepping
from streamproc.operators.base import Snapshot
from streamproc.operators.stability.bank import ChannelBank
from streamproc.operators.stability.coefficients import COLUMNS
from streamproc.operators.stability.compensated import CompensatedBank
from streamproc.operators.stability.rolling import ChannelRolling, rows
from streamproc.options.anomalies import RepairOptions, repaired_types
from streamproc.options.declare import values_of
from streamproc.options.stability import StabilityOptions, TableOptions, kind_of, stat_names
from streamproc.pipeline.stages import corrections, hat, inertial, remarks
from streamproc.pipeline.stages.base import Output, Stage, by_channel, skip_to
from streamproc.pipeline.stages.in_time_order import in_time_order
from streamproc.pipeline.stages.rest import Scatter
from streamproc.pipeline.stages.screening import Screening
from streamproc.theory.stability.statistics import STATISTICS

if TYPE_CHECKING:
    from streamproc.pipeline.stages.masking import Judge

_DESCRIBED, _CHECKED = 8, 64  # channels whose offset and drift are told, and whose rest is checked
_TABLES_AT_ONCE = 512


@dataclass(eq=False)
class StabilityStage(RepairOptions, TableOptions, StabilityOptions, Stage):
    """The options of `Stability` and `RollingStability`. With `coefficients` it gives those."""

    stored_name, skips_gaps = "StabilityStage", True
    prints_coefficients = False  # whether the caller will ask for them beside the deviations
    lists_channels = takes_origins = inspects = True
    _screens = _has_corners = True

    @property
    def companion(self) -> Any:
        return self.compensate

    @property
    def rolling(self) -> bool:
        return self.every is not None or self.span is not None

    def slow_routines(self) -> list[Any]:
        is_plain = not any(STATISTICS[name].form for name in stat_names(self.stats))
        has_quick_tables = self.rolling and is_plain and str(self.taus) in ("octave", "decade")
        return [stepping.work, rows.fill] if has_quick_tables else [stepping.work]

    def start(self, source: Signal) -> None:
        self._start_stability(source, None, self.nominal)

    def _start_stability(self, source: Signal, guessed: str | None, nominal: float | None) -> None:
        """A subclass may have `guessed` the kind, and the nominal frequency."""
        self._nominal, self.spike_advice = nominal, None
        checks.flag("coefficients", self.coefficients)
        if self.rolling and self._wants_coefficients():
            raise InputError("coefficients describe the whole record, so not with every or span")
        if checks.flag("hat", self.hat) and self._wants_coefficients():
            raise InputError("--hat gives no noise model, and so no coefficients")
        self._given, self.summarises, self._checked = source, not self.rolling, False
        self.source = source = source.with_first(len(source.names) - bool(source.companion))
        self.kind_decision = decide_kind(
            source, self.kind or ("frequency" if self.kalibr else None), self.nominal
        )
        decided = self.kind_decision
        kind = guessed if guessed and decided.basis != Basis.GIVEN else decided.value
        self._kind = kind_of("phase" if kind == "events" else kind, nominal)
        is_rate = self._kind == "frequency" and not self._nominal
        self._units = inertial.channel_units(source, self.unit if is_rate else None)
        if self.kalibr and not (is_rate and source.label is None):
            raise InputError("--kalibr is for the rates of one IMU: no phase, --nominal or labels")
        if self.kalibr:
            inertial.check_for_kalibr(source, self._units)
        self._judge = None
        options = values_of(StabilityOptions, self)
        if self.mask is not None:
            self._judge = self._new_judge(is_rate)
            asked = () if self.stats is StabilityOptions.stats else stat_names(self.stats)
            options["stats"] = list(dict.fromkeys([*asked, *self._judge.limits]))
        self._stats, self._fed = stat_names(options["stats"]), source
        if self.hat:
            self._fed = hat.hat_signal(source, StabilityOptions(**options))
            self._units |= dict.fromkeys(self._fed.names, self._units[source.names[0]])
        self.needs_all_channels = self.hat
        if self.compensate is not None:
            corrections.check_compensation(self, self._stats)
        self._gate = 1.0
        if self.gate is not None:
            self._gate = corrections.gate_in_periods(self, self._stats, self._kind, source.dt)
        self._options = options | {"dt": source.dt, "kind": self._kind, "nominal": nominal}
        self._make_operators()
        has_coefficients = is_rate and self._wants_coefficients()
        self.scatters = [Scatter() for _ in self.banks[:_CHECKED] if has_coefficients]
        empty = self._result(self.operators[0])
        if self.coefficients:
            empty = pa.Table.from_batches([], pa.schema(COLUMNS.items()))
        elif self._judge:
            empty = self._judge.judged("", empty)
        self.schema = by_channel([""], [empty]).schema
        if self._screens:  # last, since a first run is compiling the detector meanwhile
            units = dict.fromkeys(source.names, "") if nominal else self._units
            repairs, scale = repaired_types(self.repair), 1 / (nominal or 1)
            self.screening = Screening(self._given, self._kind, repairs, units, scale)

    def _make_operators(self) -> None:
        corners = None
        if self._judge:
            corners = self._judge.corners if self._has_corners else ()
        options: dict[str, Any] = self._options | {"corners": corners}
        channels = [(self._zero(name), self._units[name]) for name in self._fed.names]
        self.banks: list[ChannelBank] = []  # the operators, unless they are rolling ones
        if self.rolling:
            every: Any = self.span if self.every is None else self.every
            options.update(confidence=self.confidence, alpha=self._interval_alpha)
            self.operators = [ChannelRolling(*c, every, self.span, **options) for c in channels]
        else:
            bank = ChannelBank if self.compensate is None else CompensatedBank
            self.operators = self.banks = [bank(*channel, **options) for channel in channels]

    @property
    def _interval_alpha(self) -> float | None:
        """Dead time turns phase noise into white frequency noise."""
        return min(self.alpha, 0.0) if self.alpha and self._gate < 1 else self.alpha

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {"has_corners": self._has_corners}

    def restore(self, state: Snapshot) -> None:
        if self._judge and not state.get("has_corners"):
            self._has_corners = False
            self._make_operators()
            text = "the checkpoint is from a release that did not judge a mask at its corners"
            tell("mask-unjudged", f"{text} or across gaps; a new checkpoint would")
        super().restore(state)

    def _wants_coefficients(self) -> bool:
        return bool(self.coefficients or self.prints_coefficients or self.kalibr)

    def _new_judge(self, is_rate: bool) -> "Judge":
        from streamproc.pipeline.stages.masking import Judge

        unit_of = dict.fromkeys(self.source.names, "") if self._nominal else self._units
        if self.hat:
            unit_of = unit_of | dict.fromkeys(hat.CLOCKS, unit_of[self.source.names[0]])
        return Judge(self.mask, unit_of, is_rate)

    @property
    def operator_names(self) -> list[str]:
        return self._fed.names

    def _shown(self, tables: list[pa.Table]) -> dict[str, pa.Table]:
        """The operators' tables as the user gets them, by channel or by clock."""
        if self._gate < 1:
            tables = [self._without_dead_time(table) for table in tables]
        named = dict(zip(self._fed.names, tables, strict=True))
        if self.hat:
            named = dict(zip(hat.CLOCKS, hat.clock_tables(tables, self.confidence), strict=True))
        if self._judge:
            named = {name: self._judge.judged(name, table) for name, table in named.items()}
        return named

    def _without_dead_time(self, table: pa.Table) -> pa.Table:
        assert self.alpha is not None
        return corrections.without_dead_time(table, self._gate, self.alpha)

    def _joined(self, tables: list[pa.Table]) -> pa.Table:
        named = self._shown(tables)
        return by_channel(named, named.values())

    def _given_out(self, table: pa.Table) -> pa.Table:
        self.has_failed |= bool(self._judge) and False in table["passes"].to_pylist()
        return table

    def unit_of(self, channel: str) -> str:
        return self._units[channel]

    def table_of_channel(self, place: int) -> pa.Table:
        table = self._result(self.operators[place])
        return self._judge.judged(self._fed.names[place], table) if self._judge else table

    def verdicts(self, label: str, table: pa.Table) -> list[Notice]:
        """Those of the mask, if there is one."""
        return list(self._judge.verdicts(label, table)) if self._judge else []

    def limits_at(self, channel: str, stat: str, taus: Floats) -> Floats:
        """For a picture: the mask, in the unit of a channel's rows."""
        part = next(each for each in self.parts if each.hat or channel in each.source.names)
        assert part._judge is not None
        return part._judge.limits_at(channel, stat, taus)

    def _zero(self, name: str) -> float:
        """The value of a channel that means no frequency, rounded only at the end."""
        if self._kind == "phase":
            return 0.0
        nominal = checks.exact(self._nominal) if checks.optional("nominal", self._nominal) else 0
        return float(WIDE.subtract(nominal, self.source.origins.get(name, 0)))

    def announce(self) -> None:
        tell_all(remarks.notices_of_options(self, self._stats, self._kind, self._nominal))
        if self._judge:
            tell_all(self._judge.notices_of_period(self.source.dt))
        if self._gate < 1:
            text = f"each reading covers {self._gate:.1%} of its period; the rows are corrected"
            tell("dead-time", f"{text} to what readings with no dead time would give")
        if self.screening and self.screening.repairs and self.source.live:
            tell("delay", "--repair holds back the latest samples, from 1,000 at first to 9,500")
        if not self.kind_decision.is_guess or self._assumes_phase():
            tell_all(self.kind_decision.notices)

    def process(self, block: Block) -> Output:
        for each in self.screening.take(block, self.threads) if self.screening else [block]:
            yield from self._take(each)

    def take_the_rest(self) -> Output:
        for block in self.screening.rest() if self.screening else ():
            yield from self._take(block)

    def anomaly_notices(self) -> list[Notice]:
        return list(self.screening.notices(bool(self.outliers))) if self.screening else []

    def _take(self, block: Block) -> Output:
        if self.gaps == "error" and self.source.live:  # keep what comes before the refusal
            whole = np.isfinite(block.values).all(axis=0)
            if first_gap := int(np.argmin(whole)):
                yield from self._process(block.part(0, first_gap))
                block = block.part(first_gap, len(block))
        yield from self._process(block)

    def _process(self, block: Block) -> Output:
        beside = block.values[len(self.source.names) :]
        block = replace(block, values=block.values[: len(self.source.names)])
        if not self._checked and self._assumes_phase():
            tell_all(
                doubts_of_phase(self.source, self.source.whole(block.part(0, FIRST_VALUES)).values)
            )
        if not self._checked and self._judge:
            self._judge.check_samples(self.source.names, self.source.whole(block).values)
        self._checked, block = True, hat.hat_block(block) if self.hat else block
        for scatter, values in zip(self.scatters, block.values, strict=False):
            scatter.take(values)
        if not self.rolling:
            self.threads.queue(*self._work_on(block, *beside))
            return
        size = self._every * max(1, _TABLES_AT_ONCE // len(self.operators))
        for start in range(0, len(block), size):
            tables = self.threads.each(*self._work_on(block.part(start, start + size)))
            if any(map(len, tables)):
                yield self._given_out(in_time_order(self._joined(tables)))

    def _work_on(self, block: Block, companion: Floats | None = None) -> tuple[Any, ...]:
        update = partial(self._update, block.start, companion)
        return update, self._fed.names, self.operators, block.values

    @property
    def _every(self) -> int:
        """The samples between two tables."""
        return round(self.operators[0].every / self.source.dt)

    @property
    def tables_due_until(self) -> float | None:
        return self.operators[0].samples * self.source.dt if self.rolling else None

    def _assumes_phase(self) -> bool:
        return self.kind_decision.is_guess

    def _update(self, start: int, companion: Any, name: str, operator: Any, values: Floats) -> Any:
        try:
            skip_to(operator, start)
            if companion is None:
                return operator.update(values)
            return operator.update_with(values, companion)
        except InputError as error:
            raise InputError(f"channel {name!r}: {error}") from None

    def _result(self, operator: Any) -> pa.Table:
        self.threads.settle()
        return operator.result(*(() if self.rolling else (self.confidence, self._interval_alpha)))

    def table(self) -> pa.Table:
        """The deviations so far."""
        return pa.concat_tables(
            part._joined(list(map(part._result, part.operators))) for part in self.parts
        )

    def summary_so_far(self) -> pa.Table | None:
        if self.rolling:
            return None
        try:
            return self.coefficient_table() if self.coefficients else self.table()
        except InputError:  # there are too few taus for coefficients as yet
            return None

    def coefficient_table(self) -> pa.Table:
        if self.copies:
            return pa.concat_tables(part.coefficient_table() for part in self.parts)
        channels = zip(self.source.names, self.banks, strict=True)
        self.threads.settle()
        tables = (bank.coefficients(self._units[n], self.confidence) for n, bank in channels)
        return by_channel(self.source.names, tables)

    def finish(self) -> Output:
        yield from self.take_the_rest()
        yield from self._last_tables()

    def _last_tables(self) -> Output:
        tell_all(self.anomaly_notices())
        tables = list(map(self._result, self.operators))
        samples = self.operators[0].samples
        if not self.span and not any(map(len, tables)) and not self.stopping():
            raise self._too_short(samples)
        for place, bank in enumerate(self.banks[: len(self.source.names)]):
            name = self.source.names[place]
            remarks.describe(name, bank, tables[place], self.alpha, place < _DESCRIBED)
            if isinstance(bank, CompensatedBank):
                tell_all(self._dependence_of(name, bank), name)
        for name, scatter in zip(self.source.names, self.scatters, strict=False):
            if warning := scatter.warning():
                tell("not-at-rest", f"{name}: {warning}")
        if self.hat and hat.fails_to_close(tables):
            tell(
                "hat-open",
                "the three differences are far from adding up to zero; unless the counters' noise "
                "drowns the clocks, they are not A-B, B-C and C-A, and the result is wrong",
            )
        if self._judge and not self.rolling:
            self._judge.tell(self._shown(tables), samples * self.source.dt, self.stopping())
            self._judge.tell_of_gaps(self._fed.names, self.banks)
        if self._judge and self.rolling and self.has_failed:
            tell("mask-failed", f"some of the tables fail {self._judge.name}")
        if self.kalibr:
            self._write_kalibr()
        if self.coefficients:
            yield self.coefficient_table()
        elif not (self.rolling and samples % self._every == 0):
            yield self._given_out(self._joined(tables))

    def _dependence_of(self, name: str, bank: CompensatedBank) -> Iterator[Notice]:
        column = str(self._given.companion)
        unit = "Hz" if self._nominal else self._units[name]
        per = f"{unit} per {self._given.units.get(column) or 'unit'}".strip()
        return corrections.dependence_notices(bank.dependence(), column, per, self.source.dt)

    def _write_kalibr(self) -> None:
        channels = zip(self.source.names, self.banks, strict=True)
        tables = {
            name: bank.coefficients(confidence=0.95) for name, bank in channels if self._units[name]
        }
        with replacing(self.kalibr) as file:
            file.write(inertial.kalibr_text(tables, self._units, self.source).encode())

    def model_parts(self) -> dict[str, dict[str, Floats]]:
        """For a picture: by channel, the taus of the first statistic and each part's deviations."""
        banks = (pair for p in self.parts for pair in zip(p.source.names, p.banks, strict=True))
        shown = islice(banks, 0 if self.hat or self.mask else _DESCRIBED)
        return {name: bank.summary().model_parts() for name, bank in shown}

    def _too_short(self, samples: int) -> InputError:
        text = f"the record is too short for any tau asked for: it has {plural(samples, 'sample')}"
        if self.banks and (missing := self.banks[0].counts["missing"]):
            text += f", of which {missing:,} are missing"
        if self.outliers and samples < 32:
            text += ", and outlier rejection needs 32"
        return InputError(text)
