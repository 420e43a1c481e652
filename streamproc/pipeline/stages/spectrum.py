"""The spectrum stage. Beside each spectrum a bank fits the noise model that is drawn over it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import Floats, as_samples, text_to_arrow, to_arrow
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.io.understanding import kind as kinds
from streamproc.messages import plural
from streamproc.notice import tell, tell_all, warn_unused
from streamproc.operators.anomalies import stepping
from streamproc.operators.spectrum import cascade
from streamproc.operators.spectrum.spectrum import ChannelSpectrum
from streamproc.operators.stability.bank import ChannelBank
from streamproc.options.anomalies import RepairOptions, repaired_types
from streamproc.options.spectrum import MEASURES, SpectrumOptions
from streamproc.pipeline.stages.base import Output, Stage, by_channel, skip_to
from streamproc.pipeline.stages.screening import Screening
from streamproc.theory.noise.shapes import TONE, corner_at
from streamproc.theory.spectrum.conversion import Conversion, conversion
from streamproc.theory.stability.confidence import check_confidence

_TOLD = 8  # channels, and tones of each
_MUCH_MISSING = 0.02


@dataclass(eq=False)
class SpectrumStage(RepairOptions, SpectrumOptions, Stage):
    """Its table is that of `Spectrum`, with `unit` and the noise `model`; or that of the tones."""

    stored_name, skips_gaps = "SpectrumStage", True
    summarises = lists_channels = takes_origins = inspects = True

    def slow_routines(self) -> list[Any]:
        return [cascade.feed, stepping.work] if self.repair else [cascade.feed]

    def start(self, source: Signal) -> None:
        if self.as_ is not None:
            checks.choice("as", self.as_, MEASURES)
        if self.kind is not None:
            checks.choice("kind", self.kind, ("phase", "frequency", "events"))
        checks.flag("tones", self.tones)
        check_confidence(self.confidence)
        self._carrier = checks.optional("nominal", self.nominal) or source.carrier
        self.source, self._kind = (
            source,
            "phase" if self.kind == "events" else self.kind or source.kind,
        )
        self.spectra = [ChannelSpectrum(source.dt) for _ in source.names]
        of_banks = (
            "frequency" if self._reading(n)[0] else "phase" for n in range(len(source.names))
        )
        self._banks = [ChannelBank(0.0, "", dt=source.dt, kind=kind) for kind in of_banks]
        self.operators = [*self.spectra, *self._banks]
        self.schema = self._output().schema
        self.screening, self.spike_advice = None, "--repair takes them out"
        if repairs := repaired_types(self.repair):
            units = {name: source.units.get(name, "") for name in source.names}
            self.screening = Screening(source, self._banks[0].kind or "phase", repairs, units)
            self.spike_advice = None

    @property
    def operator_names(self) -> list[str]:
        return [f"{role} of {name}" for role in ("spectrum", "bank") for name in self.source.names]

    def announce(self) -> None:
        if self.nominal and self.as_ is None:
            warn_unused("nominal", "without --as")

    def process(self, block: Block) -> Output:
        self._take(self.screening.take(block, self.threads) if self.screening else [block])
        return iter(())

    def _take(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self.threads.queue(partial(_update, block.start), self.operators, 2 * block.values)

    def _reading(self, place: int) -> tuple[bool, str]:
        """Whether a channel is a rate, and its unit. Values near --nominal are readings in Hz."""
        name = self.source.names[place]
        unit, origin = self.source.units.get(name, ""), float(self.source.origins.get(name, 0))
        first = self.spectra[place].first_sample + origin
        if (
            not unit
            and self.nominal
            and self._kind != "phase"
            and abs(first / self.nominal - 1) < 0.01
        ):
            unit = "Hz"
        return kinds.is_rate(self._kind, unit), unit

    def _conversion(self, place: int) -> Conversion:
        is_rate, unit = self._reading(place)
        return conversion(self.as_, unit, is_rate, self._carrier)

    def densities_of(self, place: int) -> pa.Table:
        table, converted = self.spectra[place].result(self.confidence), self._conversion(place)
        frequencies = as_samples(table["frequency"])
        for index, name in enumerate(("psd", "lo", "hi"), 1):
            values = converted.of_density(frequencies, as_samples(table[name]))
            table = table.set_column(index, name, to_arrow(values))
        model = converted.of_density(frequencies, self._model(place, frequencies))
        table = table.append_column("unit", text_to_arrow([converted.density_unit] * len(table)))
        return table.append_column("model", to_arrow(model, null=~np.isfinite(model)))

    def _model(self, place: int, frequencies: Floats) -> Floats:
        """The density of the fitted noise, without its tones."""
        bank = self._banks[place]
        is_rate, model = bank.kind == "frequency", bank.summary().model
        if model is None or is_rate != self._reading(place)[0]:
            return np.full(len(frequencies), np.nan)
        s = corner_at(2 * math.pi * frequencies * bank.dt)
        noises = (each for each in model.mixture.components if each.shape.order != TONE)
        spectrum = sum(level * shape.spectrum(s) for level, shape in noises)
        return 2 * bank.dt * model.scale**2 * spectrum * s**is_rate

    def tones_of(self, place: int) -> pa.Table:
        table, converted = self.spectra[place].tones(), self._conversion(place)
        amplitudes = as_samples(table["amplitude"]) * converted.gain(as_samples(table["frequency"]))
        if converted.in_decibels:  # of each sideband
            amplitudes = 20 * np.log10(amplitudes / 2)
        table = table.set_column(1, "amplitude", to_arrow(amplitudes))
        unit = "dBc" if converted.in_decibels else converted.unit
        return table.append_column("unit", text_to_arrow([unit] * len(table)))

    def _of_all(self, table_of: Any) -> pa.Table:
        self.threads.settle()
        return pa.concat_tables(
            by_channel(part.source.names, (table_of(part, n) for n in range(len(part.spectra))))
            for part in self.parts
        )

    def table(self) -> pa.Table:
        """The densities so far."""
        return self._of_all(SpectrumStage.densities_of)

    def tone_table(self) -> pa.Table:
        return self._of_all(SpectrumStage.tones_of)

    def _output(self) -> pa.Table:
        return self.tone_table() if self.tones else self.table()

    def summary_so_far(self) -> pa.Table:
        return self._output()

    def take_the_rest(self) -> Output:
        self._take(self.screening.rest() if self.screening else ())
        return iter(())

    def finish(self) -> Output:
        self.take_the_rest()
        tell_all(self.screening.notices() if self.screening else ())
        output = self._output()
        if not any(len(each.result()) for each in self.spectra) and not self.stopping():
            raise InputError(
                "the record is too short for a spectrum, or has too many gaps: it has "
                f"{plural(self.spectra[0].samples, 'sample')}"
            )
        for place, name in enumerate(self.source.names[:_TOLD]):
            self._describe(place, name)
        yield output

    def _describe(self, place: int, name: str) -> None:
        is_rate, unit = self._reading(place)
        if self.as_:
            own = unit or ("fractions" if is_rate else "seconds")
            tell(
                "kind",
                f"{name}: taken as {'frequency' if is_rate else 'phase'} in {own} (see --kind)",
            )
        bank = self._banks[place]
        if (share := bank.counts["missing"] / max(1, bank.samples)) > _MUCH_MISSING:
            tell(
                "much-missing",
                f"{name}: {share:.0%} of the samples are missing. Short gaps are bridged, which "
                "can move the density by about twice their share; the intervals do not allow "
                "for it",
            )
        found = sorted(self.tones_of(place).to_pylist(), key=lambda row: -row["above_noise"])
        for row in () if self.tones else found[:_TOLD]:
            size = f"{row['amplitude']:.3g} {row['unit']}".strip()
            tell("tone", f"{name}: a tone at {row['frequency']:.6g} Hz, amplitude {size}")
        if len(found) > _TOLD and not self.tones:
            tell("tone", f"{name}: --tones lists all {len(found)} tones")


def _update(start: int, operator: Any, values: Floats) -> None:
    skip_to(operator, start)
    operator.update(values)
