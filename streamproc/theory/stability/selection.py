"""Choosing the parts of a noise model from a curve, in the manner of wavelet moments.

It starts with the five power laws. A Markov part, a low-pass filter or a tone joins them only if it
lowers the deviance by more than chance would, and a part that adds too little is then dropped.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamproc.arrays import Floats
from streamproc.theory.noise.components import Component
from streamproc.theory.noise.shapes import TONE, Shape, corner_at
from streamproc.theory.stability.curve import Curve, Fit

POWER_LAWS = tuple(Shape(sums) for sums in (0.0, 0.5, 1.0, 1.5, 2.0))

MOST_EDF = 4000.0  # where parts are added, each point is allowed 2% of model error in variance
MOST_ADDED = 4
_WORTH = {0: 7.0, 1: 14.0, TONE: 18.0}  # the fall in deviance that pays for a part, by its order
_WORTH_A_FILTER = 16.0
_TRIED = 3  # families that get a full fit, of those that promise most
_ZOOM = np.linspace(-1, 1, 17)
MISFIT = 16.0, 0.15  # the deviance of a point, and its share of error in variance


@dataclass(frozen=True)
class Selection:
    """`shapes` are the power laws and then the added parts, with levels of 0 for dropped ones."""

    curve: Curve
    shapes: list[Shape]
    responses: Floats
    fit: Fit

    @property
    def components(self) -> tuple[Component, ...]:
        pairs = zip(self.fit.levels.tolist(), self.shapes, strict=True)
        return tuple(Component(level, shape) for level, shape in pairs if level > 0)

    @cached_property
    def misfits(self) -> list[int]:
        """The values of m at which the model does not fit."""
        fitted = self.fit.fitted
        bad = (self.curve.deviances(fitted) > MISFIT[0]) & (np.abs(np.log(fitted)) > MISFIT[1])
        return sorted({int(m) for m in self.curve.m[bad]})

    @property
    def cost(self) -> float:
        return self.fit.deviance + sum(worth(shape) for _, shape in self.components)

    def with_part(self, shape: Shape, response: Floats) -> "Selection":
        responses = np.vstack([self.responses, response])
        fit = self.curve.fit(responses, self.fit)
        return Selection(self.curve, [*self.shapes, shape], responses, fit)

    def without(self, place: int) -> "Selection":
        """With the last word on one part: a power law stays listed, but at 0."""
        kept = (self.fit.levels > 0) & (np.arange(len(self.shapes)) != place)
        fit = self.curve.fit(self.responses[kept], self.fit._replace(levels=self.fit.levels[kept]))
        levels = np.zeros(len(kept))
        levels[kept] = fit.levels
        return Selection(self.curve, self.shapes, self.responses, fit._replace(levels=levels))


def worth(shape: Shape) -> float:
    """The fall in deviance that pays for a part."""
    return _WORTH.get(shape.order, _WORTH_A_FILTER)


def _power_laws(curve: Curve) -> Selection:
    responses = np.array([curve.response(shape) for shape in POWER_LAWS])
    return Selection(curve, list(POWER_LAWS), responses, curve.fit(responses))


def select(curve: Curve, is_rate: bool) -> Selection:
    """If the samples were a rate, that is what any filter has acted on."""
    best = plain = _power_laws(curve)
    if plain.fit.deviance > min(_WORTH[1], _WORTH_A_FILTER):
        richer = _enriched(_power_laws(curve.capped(MOST_EDF)), is_rate)
        if len(richer.shapes) > len(POWER_LAWS) or plain.fit.deviance > 2 * len(plain.curve):
            best = richer
    return _pruned(best)


def _pruned(best: Selection) -> Selection:
    while True:
        present = np.flatnonzero(best.fit.levels)
        noises = [place for place in present if best.shapes[place].order != TONE]
        trials = [best.without(place) for place in _weakest(best, present) if noises != [place]]
        simpler = min(trials, key=lambda trial: trial.cost, default=best)
        if simpler.cost >= best.cost or all(s.order == TONE for _, s in simpler.components):
            return best
        best = simpler


def _weakest(best: Selection, present: Any) -> list[int]:
    """The parts whose loss may cost so little that it is worth a fit to see."""
    shares = best.fit.levels[present, None] * best.responses[present] / best.fit.fitted
    information = (shares * best.curve.edf / 2) @ shares.T + 1e-9 * np.eye(len(present))
    costs = 1 / np.diag(np.linalg.pinv(information, hermitian=True))
    return [
        int(p) for p, cost in zip(present, costs, strict=True) if cost < 2 * worth(best.shapes[p])
    ]


def corner_families(longest: float, is_rate: bool) -> Iterator[tuple[Shape, Floats]]:
    """Each with the logarithms of the angles at which its corner is first tried."""
    slowest = -math.log(min(longest, 2.0**30))
    for sums in 0, 1:
        yield Shape(sums, 1), np.arange(math.log(2), slowest + 0.3, -0.5)
        fastest = math.log(0.1 if is_rate and not sums else 2.8)  # a slow one stands for vibration
        for order in (2,) if is_rate and not sums else (2, 3, 4):
            yield Shape(sums, order), np.arange(fastest, max(slowest, -4.0), -0.25)
    yield Shape(0, TONE), np.arange(math.log(3.1), max(slowest + 2, -12.0), -0.02)


def _enriched(best: Selection, is_rate: bool) -> Selection:
    curve = best.curve
    families = [
        (shape, logs) for shape, logs in corner_families(curve.m.max(), is_rate) if len(logs) > 1
    ]
    grids = [curve.response(_at(shape, logs)) for shape, logs in families]
    while len(best.shapes) - len(POWER_LAWS) < min(MOST_ADDED, len(np.unique(curve.m)) // 3):
        if best.fit.deviance < _WORTH[1]:
            break
        misses = [_misses(best, grid) for grid in grids]
        trials = []
        for place in np.argsort([each.min() for each in misses])[:_TRIED]:
            shape, logs = families[place]
            trials.append(_refined(best, shape, logs, misses[place]))
        trial = min(trials, key=lambda each: each.fit.deviance + worth(each.shapes[-1]))
        has_noise = any(shape.order != TONE for _, shape in trial.components)
        if trial.fit.deviance + worth(trial.shapes[-1]) > best.fit.deviance or not has_noise:
            break
        best = trial
    return best


def _at(shape: Shape, logs: Floats) -> Shape:
    return shape._replace(corner=corner_at(np.minimum(np.exp(logs), 3.14)))


def _refined(best: Selection, shape: Shape, logs: Floats, misses: Floats) -> Selection:
    """With the best of a family. A tone's curve has many lobes, so several are followed."""
    step, followed = abs(logs[1] - logs[0]), 4 if shape.order == TONE else 1
    for _ in range(3 if shape.order == TONE else 1):
        logs = (logs[np.argsort(misses)[:followed], None] + step * _ZOOM).ravel()
        responses = best.curve.response(_at(shape, logs))
        misses, step = _misses(best, responses), step / 8
    place = int(np.argmin(misses))
    found = shape._replace(corner=float(_at(shape, logs).corner[place]))
    return best.with_part(found, responses[place])


def _misses(best: Selection, candidates: Floats) -> Floats:
    """For each candidate, about the least deviance with it added.

    All are solved at once. Levels that come out negative are set to zero, a few times over.
    """
    scale = np.sqrt(best.curve.edf) / np.sqrt(np.clip(best.fit.fitted, 0.5, 2))
    fixed = np.broadcast_to(best.responses, (len(candidates), *best.responses.shape))
    rows = np.concatenate([fixed, candidates[:, None]], axis=1) * scale
    rows /= rows.max(axis=2, keepdims=True) + 1e-300
    gram, wanted = rows @ rows.transpose(0, 2, 1), rows @ scale
    free, unit = np.ones(wanted.shape), np.eye(wanted.shape[1])
    for _ in range(4):
        masked = gram * free[:, None] * free[:, :, None] + 1e-9 * unit
        levels = np.linalg.solve(masked, (wanted * free)[..., None])[..., 0]
        free *= levels > np.minimum(0.5 * levels.min(axis=1, keepdims=True), 0)
    fitted = np.maximum(np.einsum("ck,ckp->cp", np.maximum(levels, 0), rows) / scale, 1e-100)
    return best.curve.deviances(fitted).sum(axis=1)
