"""Finding lone spikes in a stretch of samples, for the fixed windows."""

import numpy as np

from streamproc.arrays import Floats

SPIKE_REACH = 40  # the samples on each side that `spike_sizes` looks at


def spike_sizes(x: Floats, sigmas: float) -> Floats:
    """What takes each lone spike back to where its neighbours put it; 0 for all other samples."""
    from scipy.ndimage import maximum_filter1d, median_filter

    if len(x) < 24:
        return np.zeros(len(x))
    with np.errstate(all="ignore"):
        bends = np.diff(x, 2)
    known = np.abs(bends) < 1e140
    bends = np.where(known, bends, 0.0)
    misses = known * (bends - median_filter(bends, 9, mode="mirror"))
    sizes = np.abs(misses)
    usual = median_filter(
        np.where(known, np.abs(np.diff(bends, append=0)), np.inf), 61, mode="mirror"
    )
    limit = sigmas * 1.4826 / 1.83 * usual  # a bend's steps are 1.83 times its own size
    is_spike = (sizes > limit) & (limit > 0) & (sizes == maximum_filter1d(sizes, 3))
    return np.pad(np.where(is_spike, -misses / 2, 0.0), 1)
