"""Automatic smoothers as the axes of one vector."""

import numpy as np
import pytest

import streamproc as sp
from streamproc.operators.smoothers.adaptive.axes import finish_axes, smooth_tracks, update_axes

each_lag = pytest.mark.parametrize("lag", [0, 8, 64, None])


def together(values, times=None, lag=None, cuts=()):
    axes = [sp.AdaptiveSmoother(lag=lag) for _ in values]
    parts = [
        update_axes(axes, values[:, rows], None if times is None else times[rows], None)
        for rows in np.split(np.arange(values.shape[1]), cuts)
    ]
    by_axis = zip(*parts, finish_axes(axes), strict=True)
    return np.array([np.hstack([list(rows) for rows in own])[1:] for own in by_axis]), axes


@each_lag
@pytest.mark.parametrize("count", [1, 2])
def test_short_tracks_have_the_bits_of_a_new_smoother_each(lag, count, rng):
    edges = np.cumsum([0, 5000, 1, 300, 7, 8192, 20, 64, 3, 130, 21, 2500, 40])
    times = np.cumsum(rng.choice([1.0, 1.0, 1.0, 2.5], edges[-1]))
    values = np.round(30 * np.sin(times / 40) + rng.standard_t(2, (count, edges[-1])), 1)
    values[0, rng.random(edges[-1]) < 0.02] = np.nan
    found = smooth_tracks(sp.AdaptiveSmoother(lag=lag), edges, values, times, None)[0]
    for rows in map(slice, edges, edges[1:]):
        alone = together(values[:, rows], times[rows], lag)[0]
        assert np.array_equal(found[..., rows], alone, equal_nan=True)


@each_lag
def test_a_burst_or_a_jump_in_one_axis_is_one_in_all(lag, rng):
    values = np.arange(1500) * np.array([[0.5], [0.2]]) + rng.standard_normal((2, 1500))
    values[:, 500:502] += [[80], [2]]
    values[:, 1000:] += [[-60], [3]]
    found, axes = together(values, lag=lag)
    assert axes[0].counts == axes[1].counts and axes[1].counts["jumps"] == 1
    assert axes[1].counts["wild"] >= 2
    alone = together(values[1:], lag=lag)[0]
    miss, miss_alone = (np.abs(each[-1, 1, 990:1060] - 0.2).max() for each in (found, alone))
    assert miss < miss_alone
    assert np.array_equal(found, together(values, lag=lag, cuts=[1, 501, 1001])[0], equal_nan=True)
