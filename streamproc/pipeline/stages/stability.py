"""The stability stage."""

from dataclasses import dataclass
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
from streamproc.operators.stability.bank import ChannelBank
from streamproc.operators.stability.coefficients import COLUMNS
from streamproc.operators.stability.rolling import ChannelRolling
from streamproc.options.declare import values_of
from streamproc.options.stability import StabilityOptions, TableOptions, kind_of, stat_names
from streamproc.pipeline.stages import hat, inertial, remarks
from streamproc.pipeline.stages.base import Output, Stage, by_channel, skip_to
from streamproc.pipeline.stages.in_time_order import in_time_order
from streamproc.pipeline.stages.rest import Scatter

if TYPE_CHECKING:
    from streamproc.pipeline.stages.masking import Judge

_DESCRIBED, _CHECKED = 8, 64  # channels whose offset and drift are told, and whose rest is checked
_TABLES_AT_ONCE = 512


@dataclass(eq=False)
class StabilityStage(TableOptions, StabilityOptions, Stage):
    """The options of `Stability` and `RollingStability`. With `coefficients` it gives those."""

    stored_name, skips_gaps = "StabilityStage", True
    prints_coefficients = False  # whether the caller will ask for them beside the deviations
    lists_channels = takes_origins = inspects = True

    @property
    def rolling(self) -> bool:
        return self.every is not None or self.span is not None

    def start(self, source: Signal) -> None:
        self._start_stability(source, None, self.nominal)

    def _start_stability(self, source: Signal, guessed: str | None, nominal: float | None) -> None:
        """A subclass may have `guessed` the kind, and the nominal frequency."""
        self._nominal = nominal
        checks.flag("coefficients", self.coefficients)
        if self.rolling and self._wants_coefficients():
            raise InputError("coefficients describe the whole record, so not with every or span")
        if checks.flag("hat", self.hat) and self._wants_coefficients():
            raise InputError("--hat gives no noise model, and so no coefficients")
        self.source, self.summarises, self._checked = source, not self.rolling, False
        self.spike_advice = None if self.outliers else "--outliers 5 drops spikes and steps"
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
        options.update(dt=source.dt, kind=self._kind, nominal=nominal)
        self.banks: list[ChannelBank] = []  # the operators, unless they are rolling ones
        if self.rolling:
            every: Any = self.span if self.every is None else self.every
            options.update(confidence=self.confidence, alpha=self.alpha)
            self.operators = [
                ChannelRolling(self._zero(name), self._units[name], every, self.span, **options)
                for name in self._fed.names
            ]
        else:
            self.operators = self.banks = [
                ChannelBank(self._zero(n), self._units[n], **options) for n in self._fed.names
            ]
        for bank in self.banks:
            bank.is_judged = self._judge is not None
        has_coefficients = is_rate and self._wants_coefficients()
        self.scatters = [Scatter() for _ in self.banks[:_CHECKED] if has_coefficients]
        empty = self._result(self.operators[0])
        if self.coefficients:
            empty = pa.Table.from_batches([], pa.schema(COLUMNS.items()))
        elif self._judge:
            empty = self._judge.judged("", empty)
        self.schema = by_channel([""], [empty]).schema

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
        named = dict(zip(self._fed.names, tables, strict=True))
        if self.hat:
            named = dict(zip(hat.CLOCKS, hat.clock_tables(tables, self.confidence), strict=True))
        if self._judge:
            named = {name: self._judge.judged(name, table) for name, table in named.items()}
        return named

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
        if not self.kind_decision.is_guess or self._assumes_phase():
            tell_all(self.kind_decision.notices)

    def process(self, block: Block) -> Output:
        if self.gaps == "error" and self.source.live:  # keep what comes before the refusal
            whole = np.isfinite(block.values).all(axis=0)
            if first_gap := int(np.argmin(whole)):
                yield from self._process(block.part(0, first_gap))
                block = block.part(first_gap, len(block))
        yield from self._process(block)

    def _process(self, block: Block) -> Output:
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
            self.threads.queue(*self._work_on(block))
            return
        size = self._every * max(1, _TABLES_AT_ONCE // len(self.operators))
        for start in range(0, len(block), size):
            tables = self.threads.each(*self._work_on(block.part(start, start + size)))
            if any(map(len, tables)):
                yield self._given_out(in_time_order(self._joined(tables)))

    def _work_on(self, block: Block) -> tuple[Any, ...]:
        return partial(self._update, block.start), self._fed.names, self.operators, block.values

    @property
    def _every(self) -> int:
        """The samples between two tables."""
        return round(self.operators[0].every / self.source.dt)

    @property
    def tables_due_until(self) -> float | None:
        return self.operators[0].samples * self.source.dt if self.rolling else None

    def _assumes_phase(self) -> bool:
        return self.kind_decision.is_guess

    def _update(self, start: int, name: str, operator: Any, values: Floats) -> Any:
        try:
            skip_to(operator, start)
            return operator.update(values)
        except InputError as error:
            raise InputError(f"channel {name!r}: {error}") from None

    def _result(self, operator: Any) -> pa.Table:
        self.threads.settle()
        return operator.result() if self.rolling else operator.result(self.confidence, self.alpha)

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
        tables = list(map(self._result, self.operators))
        samples = self.operators[0].samples
        if not self.span and not any(map(len, tables)) and not self.stopping():
            raise self._too_short(samples)
        for place, bank in enumerate(self.banks[: len(self.source.names)]):
            name = self.source.names[place]
            remarks.describe(name, bank, tables[place], self.alpha, place < _DESCRIBED)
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
        if self.kalibr:
            self._write_kalibr()
        if self.coefficients:
            yield self.coefficient_table()
        elif not (self.rolling and samples % self._every == 0):
            yield self._given_out(self._joined(tables))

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
