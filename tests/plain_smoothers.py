"""The two methods of the automatic smoother in plain NumPy, one reading and one matrix at a time.

They take the tuned constants from the product. They leave out what only troubled data brings into
play: wild readings, jumps, long gaps and rounding.
"""

from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import legendre

from streamproc.operators.smoothers.adaptive.causal import bank, gate, stepping, weights
from streamproc.operators.smoothers.adaptive.centred import choice, motion, tables
from streamproc.theory.smoothing.candidates import DEGREES, WINDOWS


class Fit:
    """Least squares under the taper, by polynomials that QR makes orthonormal."""

    def __init__(self, t, x, sigmas):
        self.middle, self.half = (t[0] + t[-1]) / 2, (t[-1] - t[0]) / 2
        roots = np.sqrt(1 - np.linspace(-1, 1, len(t) + 2)[1:-1] ** 2) / sigmas
        design = legendre.legvander((t - self.middle) / self.half, min(8, len(t) - 1))
        q, r = np.linalg.qr(design * roots[:, None])
        self.series = np.pad(np.linalg.inv(r), (0, 9 - len(r)))
        self.sizes = np.pad(q.T @ (roots * x), (0, 9 - len(r)))
        self.noises = np.pad(roots**2 @ q**2, (0, 9 - len(r)), constant_values=1)

    def basis(self, time):
        """By output and order."""
        u = (time - self.middle) / self.half
        derivatives = [legendre.legder(self.series, k, 1 / self.half) for k in range(3)]
        return np.array([legendre.legval(u, series) for series in derivatives])


@cache
def even_fit(window):
    return Fit(np.arange(window) - window // 2, np.zeros(window), np.ones(window))


@cache
def gains(window, offset=0):
    """Of white noise on even steps, by output and degree."""
    return np.cumsum(even_fit(window).basis(offset) ** 2, axis=1)[:, list(DEGREES)]


def power_of_two(most):
    return 2 ** max(0, int(np.log2(most)))


class Centred:
    def __init__(self, t, x, sigmas):
        self.t, self.x, self.sigmas = t, x, sigmas
        self.windows = [window for window in WINDOWS if len(self.centres(window))]
        self.fit, self.choose = cache(self.fit), cache(self.choose)

    def centres(self, window):
        every = np.arange(window // 2, len(self.x) - window // 2)
        return every[every % power_of_two(window / 4) == 0]

    def inside(self, window, centre):
        return int(np.clip(centre, window // 2, len(self.x) - 1 - window // 2))

    def fit(self, window, centre):
        part = slice(centre - window // 2, centre + window // 2 + 1)
        return Fit(self.t[part], self.x[part], self.sigmas[part])

    def spectrum(self, window, moment):
        """The mean squared size of each order, and the number of windows that it rests on."""
        centres, cell = self.centres(window), power_of_two(max(16, window / 2))
        distances = np.abs(centres // cell * cell + cell // 2 - moment)
        nearness = np.maximum(0, 1 - distances / int(max(2.5 * window, 80)))
        squares = [self.fit(window, centre).sizes ** 2 for centre in centres]
        means = nearness @ squares / nearness.sum() / even_fit(window).noises
        return means, nearness.sum() * power_of_two(window / 4) / window

    def find_motion(self, spectra):
        """The noise floor, and by band the variance of the faster motion: sure, and in doubt."""
        bands = np.r_[spectra[3, 8], spectra[3:, 7:].mean(axis=1)]
        windows, floor = np.array(self.windows[2:]), bands[:4].min()
        gain = np.array([gains(window)[:, -1] for window in windows])
        colour = gain[:, 1] ** -tables.COLOUR
        allowed = np.maximum(bands, floor / 2)
        allowed *= 1 + tables.SOFTENING * (7 / windows) ** tables.SOFTENING_POWER
        allowed *= (bands / (motion.FLAT * floor)).clip(1, motion.LENIENCY)
        risen = bands - motion.RISE * colour * np.minimum.accumulate(allowed / colour)
        slower = np.array([bands[k : k + 9].min() for k in range(len(bands))])
        peak = bands - motion.PEAK * np.maximum(np.minimum.accumulate(bands), slower).clip(floor)
        sure = np.maximum(np.outer(risen, motion.RISE_COST), motion.PEAK_COST * peak[:, None])
        doubted = (bands - motion.COLOURED * floor)[:, None]
        sums = (np.cumsum(gain * each.clip(0), axis=0) for each in (sure, doubted))
        return floor, *(np.vstack([np.zeros((3, 3)), each]) for each in sums)

    def choose(self, moment):
        """By level, output and degree: the weight and the noise. And the overlooked variance."""
        spectra, coverage = map(
            np.array, zip(*(self.spectrum(w, moment) for w in self.windows), strict=True)
        )
        floor, erased, doubtful = self.find_motion(spectra)
        errors, noises, overlooked = np.full((3, len(self.windows) - 1, 3, 3), np.inf)
        for level, window in enumerate(self.windows[:-1]):
            centre = self.inside(window, moment)
            pace = (window // 2 / self.fit(window, centre).half) ** np.array([0, 2, 4])
            for row, degree in enumerate(d for d in DEGREES if d < window):
                is_exact, odd = degree + 1 == window, np.array(choice.ODD_SHARE)
                near, longer = (
                    odd * each[degree + 1] + (1 - odd) * each[degree + 2]
                    for each in spectra[[level + is_exact, level + 1]]
                )
                noise = np.maximum(
                    near + choice.LONGER_SHARE * (longer - near), choice.FLOOR * floor
                )
                noise *= 1 + choice.LUCK / coverage[level]
                gain = gains(window, moment - centre)[:, row]
                growth = np.maximum(1, gain / (1.5 * gains(window)[:, row]))
                likeness = [gains(w)[1, -1] / gains(window)[1, row] for w in WINDOWS[2:]]
                band = min(2 + np.argmin(np.abs(np.log(likeness))), len(self.windows))
                error = noise * gain / growth**choice.END_RELIEF * (choice.EXACT if is_exact else 1)
                error += erased[band]
                errors[level, :, row] = error * pace * np.power(choice.DEGREE_BONUS, row)
                caution = choice.STATED + np.divide(choice.STATED_SHORT, window)
                caution *= choice.STATED_EXACT if is_exact else 1
                noises[level, :, row] = noise * caution / growth**choice.STATED_END_RELIEF
                missed = (
                    choice.STATED_ERASED * erased[band] + choice.STATED_DOUBTFUL * doubtful[band]
                )
                overlooked[level, :, row] = missed * pace * self.sigmas[moment] ** 2
        for row, best in enumerate(errors[:, 1].argmin(axis=0)):
            errors[:best, 0, row] = np.inf
            errors[best:, 2, row] *= 1 + choice.TIE * np.arange(len(errors) - best) ** 2
        shares = (
            (errors.min(axis=(0, 2), keepdims=True) / errors) ** 2.5 - choice.LEAST_SHARE
        ).clip(0)
        shares /= shares.sum(axis=(0, 2), keepdims=True)
        noises, overlooked = (
            np.where(shares > 0, each, 0) * shares for each in (noises, overlooked)
        )
        return shares, noises, overlooked.sum(axis=(0, 2))

    def row(self, reading):
        last, near_ends = len(self.x) - 1, np.array([0, 2, 4, 8, 16])
        moments = np.unique(np.r_[0:last:32, near_ends, last - near_ends])
        place = np.interp(reading, moments, np.arange(len(moments)))
        pair = zip(
            *(self.choose(moments[k]) for k in (int(place), int(np.ceil(place)))), strict=True
        )
        shares, noises, variances = (a + place % 1 * (b - a) for a, b in pair)
        outputs = np.zeros(3)
        for level, window in enumerate(self.windows[:-1]):
            stride = power_of_two(window / 6)
            for knot in reading // stride * stride + np.array([0, stride]):
                fit, part = (
                    self.fit(window, self.inside(window, knot)),
                    1 - abs(reading - knot) / stride,
                )
                basis = fit.basis(self.t[reading])
                values, gain = (
                    np.cumsum(each, axis=1)[:, list(DEGREES)]
                    for each in (basis * fit.sizes, basis**2)
                )
                outputs += part * (shares[level] * values).sum(axis=1)
                variances = variances + part * (noises[level] * gain).sum(axis=1)
        return np.r_[outputs, np.sqrt(variances)]


class Member:
    """A textbook Kalman filter, which carries a copy of each earlier state to smooth it."""

    def __init__(self, ladder, bandwidth, first, second):
        self.ladder, self.bandwidth, n = ladder, bandwidth, ladder.trend
        self.reading, self.outputs = (
            np.eye(ladder.states)[0],
            np.eye(3, ladder.states) * (np.arange(3) < n)[:, None],
        )
        self.process, self.white, self.power, self.decay = bandwidth ** (2 * n), 1.0, 0.0, 0.0
        if ladder.extra == bank.MARKOV:
            rho, self.white = bank.CORRELATION, bank.WHITE_SHARE
            self.process *= self.white + (1 - rho**2) / abs(1 - rho * np.exp(1j * bandwidth)) ** 2
            self.power, self.decay = 1.0, -np.log(rho)
        elif ladder.extra == bank.OSCILLATION:
            self.process *= bank.TREND_SHARE**4
            self.power, self.decay = bank.OSCILLATION_POWER, bank.DAMPING * bandwidth
            self.outputs[:, 2:] = [[1, 0], [0, bandwidth], [-(bandwidth**2), 0]]
        self.state = np.r_[second, second - first, np.zeros(ladder.states - 2)]
        self.spread = np.diag(
            [self.white + self.power] + [1e8] * (n - 1) + [self.power] * ladder.extra
        )
        if ladder.extra:
            self.reading[n] = 1
            self.spread[0, n] = self.spread[n, 0] = -self.power

    def model(self, step):
        """The transition and the process noise."""
        n, extra = self.ladder.trend, self.ladder.extra
        move, noise = np.zeros((2, n + extra, n + extra))
        for i, j in np.ndindex(n, n):
            move[i, j] = step ** (j - i) / factorial(j - i) if j >= i else 0
            power = 2 * n - 1 - i - j
            noise[i, j] = (
                self.process * step**power / (power * factorial(n - 1 - i) * factorial(n - 1 - j))
            )
        angle, fading = (
            self.bandwidth * step * (extra == bank.OSCILLATION),
            np.exp(-self.decay * step),
        )
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        move[n:, n:] = fading * turn[:extra, :extra]
        noise[n:, n:] = self.power * (1 - fading**2) * np.eye(extra)
        return move, noise

    def predict(self, step):
        (move, noise), size = self.model(step), self.ladder.states
        whole = np.eye(len(self.state))
        whole[:size, :size] = move
        self.state, self.spread = whole @ self.state, whole @ self.spread @ whole.T
        self.spread[:size, :size] += noise
        return self.reading @ self.state[:size]

    def correct(self, miss, lag):
        """Return the variance of the miss. The state then ends with `lag` + 1 sets of outputs."""
        size = self.ladder.states
        shared = self.spread[:, :size] @ self.reading
        variance = self.reading @ shared[:size] + self.white
        self.state = self.state + shared * miss / variance
        self.spread = (self.spread + self.spread.T) / 2 - np.outer(shared, shared) / variance
        same = np.eye(len(self.state))
        kept = np.vstack([same[:size], self.outputs @ same[:size], same[size : size + 3 * lag]])
        self.state, self.spread = kept @ self.state, kept @ self.spread @ kept.T
        return variance


def causal(t, x, lag=0):
    """Position, velocity and their errors, `lag` readings before the last.

    The steps must be uneven, so that every reading is scored, and stay near the first on average.
    """
    period = t[1] - t[0]
    members = [
        Member(ladder, bandwidth, x[0], x[1])
        for ladder in bank.LADDERS
        for bandwidth in np.geomspace(ladder.slowest, ladder.fastest, 8)
    ]
    prior = np.repeat([ladder.prior for ladder in bank.LADDERS], 8)
    weight = prior = prior / prior.sum()
    level, miss_square = None, 0.0
    for count in range(2, len(x)):
        step = (t[count] - t[count - 1]) / period
        forecasts = np.array([member.predict(step) for member in members])
        miss, allowance = (
            x[count] - weight @ forecasts,
            1 + gate.STRETCH * (max(1, step) ** 1.5 - 1),
        )
        limit = gate.CLIP * allowance * np.sqrt(miss_square) if count >= 12 else np.inf
        misses = x[count] - miss + np.clip(miss, -limit, limit) - forecasts
        variances = np.array(
            [m.correct(each, lag) for m, each in zip(members, misses, strict=True)]
        )
        if count < 5:
            continue
        miss_square += ((min(abs(miss), limit) / allowance) ** 2 - miss_square) * max(
            gate.MISS_RATE, 1 / (count - 4)
        )
        squares = misses**2 / variances
        if level is None:
            level, squares = squares, 0 * squares
        level = np.minimum(level, weights.MOST_NOISE * weight @ level)
        cost = np.log(level * variances) + (weights.TAIL + 1) * np.log1p(
            squares / level / weights.TAIL
        )
        mixed = weight + stepping.MIXING * (prior - weight)
        weight = mixed ** (1 - weights.FORGETTING) * np.exp(-weights.TEMPER * (cost - cost.min()))
        weight /= weight.sum()
        level = level + (squares - level) * max(weights.NOISE_RATE, 1 / (count - 3))
    now = np.array([np.diag(m.spread)[m.ladder.states + 1] for m in members])
    share = weight * (level * now) ** -weights.PREFERENCE
    share /= share.sum()
    outputs = np.array([member.state[-3:-1] for member in members])
    spreads = level[:, None] * [np.diag(member.spread)[-3:-1] for member in members]
    spreads[[m.ladder.extra == bank.OSCILLATION for m in members], 1] *= weights.STATED_OSCILLATION
    blend = share @ outputs
    cautions = weights.STATED[:2] + np.outer(
        [m.bandwidth for m in members], weights.STATED_FAST[:2]
    )
    stated = np.exp(weight @ np.log(cautions * spreads))
    stated += weights.STATED_DISTANCE[:2] * (share @ np.abs(outputs - blend)) ** 2
    return np.r_[blend, np.sqrt(stated)] / period ** np.array([0, 1, 0, 1])
