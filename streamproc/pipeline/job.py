"""What is to be done: the inputs, the stages, and where their tables go."""

import copy
import os
from dataclasses import MISSING, dataclass, fields, replace
from importlib import import_module
from typing import Any

from streamproc import checks
from streamproc.errors import InputError
from streamproc.files import PathLike
from streamproc.io.sinks.sink import CallbackSink, FileSink, MemorySink, Sink
from streamproc.io.template import read_template
from streamproc.options.reading import ReadOptions, allowed_codes
from streamproc.pipeline.driver import Step
from streamproc.pipeline.stages.base import Stage

STAGES = {
    "stability": "stability.StabilityStage",
    "smooth": "smooth.SmoothStage",
    "spectrum": "spectrum.SpectrumStage",
    "anomalies": "anomalies.AnomalyStage",
    "phase": "estimate.PhaseStage",
    "pulse": "estimate.PulseStage",
    "copy": "passing.CopyStage",
}


@dataclass
class _Planned:
    name: str
    stage: Stage
    input: str | None
    columns: Any
    outputs: list[Any]


class Job:
    """It can be run many times. The arguments are those of `Pipeline`."""

    def __init__(self, inputs: Any, **options: Any) -> None:
        options = {"from_" if key == "from" else key: value for key, value in options.items()}
        checks.keys("the input", options, [field.name for field in fields(ReadOptions)])
        self.inputs, self.options = inputs, ReadOptions(**options)
        self.other_inputs: list[PathLike] = []  # such as a config, which no output may replace
        self.other_outputs: list[PathLike] = []  # such as a plot, which the caller writes
        self.describes = False  # whether to go on without stamps that cannot be used
        self._planned: list[_Planned] = []

    def add(
        self,
        operator: str | Stage,
        *,
        name: str | None = None,
        input: str | None = None,
        columns: Any = None,
        output: Any = None,
        **options: Any,
    ) -> "Job":
        if isinstance(operator, Stage):
            stage = operator.with_options(options)
        else:
            stage = self._new_stage(operator, options)
        names = [planned.name for planned in self._planned]
        name = str(name or (operator if isinstance(operator, str) else type(stage).__name__))
        if name in names:
            raise InputError(f"two stages are called {name!r}; give each a name of its own")
        if input is not None and input not in names:
            raise InputError(
                f"input {input!r} is no earlier stage{checks.suggestion(input, names)}"
            )
        if not isinstance(output, list | tuple):
            output = [] if output is None else [output]
        if getattr(stage, "kind", None) == "events":  # which is a way to read the input
            if input is not None:
                raise InputError("only the input can hold events, and not another stage's output")
            self.options = replace(self.options, kind="events")
        if input is None and stage.companion is not None:
            if self.options.companion not in (None, stage.companion):
                raise InputError("all stages must name the same column as accuracy or compensate")
            if self.options.reference is not None:
                raise InputError("--accuracy and --compensate do not work with --reference")
            self.options = replace(self.options, companion=stage.companion)
        if checks.flag("long", getattr(stage, "long", False)):
            self._mix_labels(input)
        if kalibr := getattr(stage, "kalibr", None):
            if not isinstance(kalibr, str | os.PathLike):
                raise InputError(f"kalibr must be a path, not {kalibr!r:.60}")
            self.other_outputs.append(kalibr)
        if isinstance(mask := getattr(stage, "mask", None), str | os.PathLike) and os.path.isfile(
            mask
        ):
            self.other_inputs.append(mask)
        self._planned.append(_Planned(name, stage, input, columns, list(output)))
        return self

    def _mix_labels(self, input: str | None) -> None:
        if input is not None:
            raise InputError("--long takes the input itself, and not another stage's output")
        options = self.options
        if options.wrap or options.from_ or options.to or options.reference is not None:
            raise InputError("--long does not work with --wrap, --from, --to or --reference")
        if options.kind == "events":
            raise InputError("--long does not work with --kind events")
        self.options = replace(options, mixes_labels=True)

    def expecting(self, strict: bool, allow: Any) -> "Job":
        """The same job, strict if either is, and allowing these codes too."""
        job, codes = copy.copy(self), [*(self.options.allow or ()), *(allowed_codes(allow) or ())]
        is_strict = checks.flag("strict", strict) or self.options.strict
        job.options = replace(self.options, strict=is_strict, allow=codes)
        return job

    def _new_stage(self, operator: str, options: dict[str, Any]) -> Stage:
        place = STAGES[checks.choice("operator", operator, STAGES)]
        known = ["name", "input", "columns", "output"]
        options = {"as_" if key == "as" else key: value for key, value in options.items()}
        if operator == "smooth":
            known.insert(0, "uneven")
            is_uneven = checks.flag("uneven", options.get("uneven", False))
            if options.get("window") is None:
                place = "adaptive.AdaptiveStage"
            else:
                place = "uneven.UnevenStage" if is_uneven else place
                options.pop("uneven", None)
        module, name = place.split(".")
        kind = getattr(import_module(f"streamproc.pipeline.stages.{module}"), name)
        checks.keys(operator, options, [field.name for field in fields(kind)] + known)
        for field in fields(kind):
            if field.default is MISSING and field.name not in options:
                raise InputError(f"{operator} needs the option {field.name!r}")
        if isinstance(options.get("template"), str | os.PathLike):
            self.other_inputs.append(options["template"])
            options["template"] = read_template(options["template"])
        return kind(**options)

    def steps(self) -> list[Step]:
        """The steps of one run, with new sinks. A last stage without an output keeps its table."""
        if not self._planned:
            raise InputError("the pipeline has no stage")
        feeding, steps = {planned.input for planned in self._planned}, []
        for planned in self._planned:
            sinks = [_sink(output) for output in planned.outputs]
            if not sinks and planned.name not in feeding:
                sinks.append(MemorySink())
            steps.append(Step(planned.name, planned.stage, planned.input, planned.columns, sinks))
        return steps


def _sink(output: Any) -> Sink:
    if isinstance(output, Sink):
        return output
    if callable(output):
        return CallbackSink(output)
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"an output must be a path or a function, not {output!r:.60}")
    return FileSink(output)
