"""Keeping the live page up to date with a run."""

import time
from dataclasses import replace

from streamproc.io import account
from streamproc.messages import plural, printable
from streamproc.notice import tell
from streamproc.pipeline.run import Run
from streamproc.report.markup import Part
from streamproc.report.server import Server
from streamproc.report.views.compose import Subject, compose

_SECONDS = 1.0  # between updates
_IDLE = 4  # times as long as an update takes is left to the measurement


class Publisher:
    """An `Observer`. It works on the run's thread, so the server never touches an operator."""

    def __init__(self, server: Server, subject: Subject) -> None:
        self._server, self._subject = server, subject
        self._parts: list[Part] = []
        self._due, self._rows, self._has_failed = 0.0, 0, False

    def progress(self, run: Run) -> None:
        started = time.monotonic()
        if started >= self._due and run.rows != self._rows:
            self.publish(run, ended=False)
            self._due = started + max(_SECONDS, (1 + _IDLE) * (time.monotonic() - started))

    def input_over(self, run: Run) -> None:
        pass

    def fail(self, error: Exception) -> None:
        """The page keeps its last curves, and says why no more come."""
        self._server.publish(self._parts, f"The run has failed: {printable(str(error))}", True)

    def publish(self, run: Run, ended: bool) -> None:
        self._rows, heard = run.rows, list(run.listener.notices)
        found = [notice for notice in account.findings(run.recording) if notice.is_warning]
        found += [n for part in self._subject.stage.parts for n in part.anomaly_notices()]
        subject = replace(self._subject, notices=[*heard, *found])
        status = f"{'The run has ended' if ended else 'Live'}: {plural(run.rows, 'row')}."
        try:
            self._parts = compose([subject])
            self._server.publish(self._parts, status, ended)
        except Exception as error:  # whatever the page lacks, the measurement must go on
            if not self._has_failed:
                tell("page-incomplete", f"the page cannot be brought up to date for now: {error}")
            self._has_failed = True
