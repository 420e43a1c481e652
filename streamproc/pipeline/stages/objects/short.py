"""Many short tracks in one call, each with the rows that a stage of its own would give."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from streamproc.arrays import Floats, Integers
from streamproc.operators.smoothers.adaptive.axes import smooth_tracks
from streamproc.operators.smoothers.adaptive.smoother import COLUMNS, AdaptiveSmoother
from streamproc.operators.smoothers.uneven import fit_uneven
from streamproc.pipeline.stages.adaptive import AdaptiveStage
from streamproc.pipeline.stages.motion.referee import VERDICTS, error_of, new_referee
from streamproc.pipeline.stages.motion.stage import MotionStage
from streamproc.pipeline.stages.objects.pool import Tracks
from streamproc.pipeline.stages.smoothing import SmoothingStage
from streamproc.pipeline.stages.uneven import UnevenStage


def can_be_batched(stage: SmoothingStage) -> bool:
    """Whether its rows are at the input's own times, and it chooses nothing for a whole track."""
    if isinstance(stage, UnevenStage):
        if "auto" in (stage.window, stage.noise):
            return False
        is_at_a_row = stage.at == "end" or (isinstance(stage.at, str) and stage.window % 2)
        return bool(is_at_a_row and stage.step == 1 and stage.outliers is None)
    return isinstance(stage, AdaptiveStage) and stage.step == 1


class ShortTracks:
    """`model` has been started, and takes nothing. `found` counts wild readings and jumps."""

    def __init__(self, model: SmoothingStage | MotionStage) -> None:
        self._model = model
        self._motion = model.motion if isinstance(model, MotionStage) else None
        self._inner = inner = model.inner if isinstance(model, MotionStage) else model
        self.found = Counter[str]()
        self.window: int = inner.window or 0
        if isinstance(inner, AdaptiveStage):
            self.delay, self.first_row = inner.operators[0].delay, 0
        else:
            self.delay = 0 if inner.at == "end" else self.window // 2
            self.first_row = self.window - 1 if inner.at == "end" else 0  # of a track, to be given

    def smooth(self, tracks: Tracks, are_counted: bool) -> list[Floats]:
        """The output's columns, for every row."""
        edges, inner, motion = tracks.edges, self._inner, self._motion
        firsts = np.repeat(tracks.ticks[edges[:-1]], np.diff(edges))
        seconds = (tracks.ticks - firsts) * inner.source.timebase.tick
        values: Any = dict(zip(self._model.source.names, tracks.values, strict=True))
        if motion:
            values, frames, _ = motion.prepare(values, tracks.owners, np.empty(0))
        if isinstance(inner, AdaptiveStage):
            columns = self._automatically(inner, edges, values, seconds, are_counted)
        else:
            columns = self._with_window(edges, values, tracks.ticks)
        if not (motion and isinstance(self._model, MotionStage)):
            return columns
        smoothed, errors = dict(zip(inner.output.names, columns, strict=True)), dict[str, Floats]()
        for group in motion.sources:
            if stated := self._model.stated:
                errors |= {name: smoothed[f"{name}_velocity{stated}"] for name in group}
                continue
            referee = new_referee(inner, inner.source.dt)
            by_axis = smooth_tracks(referee, edges, [values[n] for n in group], seconds, None)[0]
            for name, estimates in zip(group, by_axis, strict=True):
                verdicts = [estimates[COLUMNS.index(column)] for column in VERDICTS]
                errors[name] = error_of(smoothed[f"{name}_velocity"], verdicts)
        return motion.columns(smoothed, errors, frames)

    def _automatically(
        self, stage: AdaptiveStage, edges: Integers, values: Any, seconds: Floats, counted: bool
    ) -> list[Floats]:
        new: AdaptiveSmoother = stage.operators[0]
        bounds = edges[np.unique(np.searchsorted(edges, np.linspace(0, edges[-1], 3)))]
        halves = list(map(slice, bounds, bounds[1:]))

        def smooth(group: Sequence[str], sigmas: Floats | None) -> Floats:
            def half(rows: slice, times: Floats) -> Any:
                own_edges = edges[(edges >= rows.start) & (edges <= rows.stop)] - rows.start
                own_sigmas = None if sigmas is None else sigmas[rows]
                axes = [values[name][rows] for name in group]
                return smooth_tracks(new, own_edges, axes, times, own_sigmas)

            outs, counts = zip(
                *stage.threads.each(half, halves, [seconds[h] for h in halves]), strict=True
            )
            if counted and group[0] not in stage.unlisted:
                self.found.update(
                    dict(zip(("wild", "jumps"), np.sum(counts, 0).tolist(), strict=True))
                )
            return np.concatenate(outs, axis=-1)

        by_group = map(smooth, stage.groups, stage.sigmas_of_groups(values))
        named = dict(zip(chain(*stage.groups), chain(*by_group), strict=True))
        return [column for name in stage.channels for column in named[name]]

    def _with_window(self, edges: Integers, values: Any, ticks: Any) -> list[Floats]:
        """A track that is shorter than the window has NaN."""
        inner, window, lengths = self._inner, self.window, np.diff(edges)
        starts, stops = np.repeat(edges[:-1], lengths), np.repeat(edges[1:], lengths)
        anchors = np.flatnonzero(stops - starts >= window)
        firsts = np.clip(
            anchors + self.delay + 1 - window, starts[anchors], stops[anchors] - window
        )
        steps, rows = (
            np.diff(ticks) * inner.source.timebase.tick,
            (firsts, anchors, np.zeros(len(anchors))),
        )
        noise = inner.operators[0].noise

        def fit(samples: Floats) -> Floats:
            out = np.full((6 if noise else 3, len(samples)), np.nan)
            out[:, anchors] = fit_uneven(steps, samples, window, rows, noise, inner.source.dt)[
                : len(out)
            ]
            return out

        return list(chain(*inner.threads.each(fit, [values[name] for name in inner.source.names])))
