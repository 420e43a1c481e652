"""The run behind `info`, and its decisions as plain data."""

from dataclasses import replace
from typing import Any

from streamproc.pipeline.job import Job
from streamproc.pipeline.run import Run
from streamproc.pipeline.stages.passing import DescribeStage


class Description(Run):
    """It goes on past bad rows and troubled stamps. `output` gets a row for each channel."""

    def __init__(self, job: Job, output: Any, decides_kind: bool) -> None:
        bad_rows = "skip" if job.options.bad_rows == "error" else job.options.bad_rows
        job.options, job.describes = replace(job.options, bad_rows=bad_rows), True
        self._stage, self._has_events = DescribeStage(decides_kind), job.options.kind == "events"
        super().__init__(job.add(self._stage, output=output))

    def decisions(self) -> dict[str, Any]:
        """What was decided and noticed, and the options that would leave nothing to guess."""
        kind = self._stage.parts[0].kind
        made = [
            *self.recording.decisions,
            replace(kind, value="events") if self._has_events else kind,
        ]
        decisions = [each.as_data() for each in made]
        return {
            "decisions": decisions,
            "notices": list(map(dict, self.listener.notices)),
            "options": [word for each in decisions for word in each["options"]],
        }
