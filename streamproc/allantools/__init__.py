"""The names of AllanTools, so that `from streamproc import allantools` moves a script over.

`streamproc.stability` gives true intervals, and is faster still, as it need not overlap fully.
"""

from streamproc import __version__ as __version__
from streamproc.allantools import ci, noise, realtime
from streamproc.allantools.ci import (
    autocorr_noise_id,
    confidence_interval,
    confidence_interval_noiseID,
    edf_greenhall,
    edf_mtotdev,
    edf_simple,
    edf_totdev,
)
from streamproc.allantools.dataset import Dataset, Plot
from streamproc.allantools.deviations import (
    adev,
    frequency2fractional,
    frequency2phase,
    gcodev,
    gradev,
    hdev,
    htotdev,
    mdev,
    mtie,
    mtotdev,
    oadev,
    ohdev,
    pdev,
    phase2frequency,
    phase2radians,
    tdev,
    theo1,
    three_cornered_hat_phase,
    tierms,
    totdev,
    ttotdev,
)
from streamproc.allantools.kasdin import Noise
from streamproc.allantools.realtime import oadev_realtime, ohdev_realtime, tdev_realtime

__all__ = [
    "Dataset",
    "Noise",
    "Plot",
    "adev",
    "autocorr_noise_id",
    "ci",
    "confidence_interval",
    "confidence_interval_noiseID",
    "edf_greenhall",
    "edf_mtotdev",
    "edf_simple",
    "edf_totdev",
    "frequency2fractional",
    "frequency2phase",
    "gcodev",
    "gradev",
    "hdev",
    "htotdev",
    "mdev",
    "mtie",
    "mtotdev",
    "noise",
    "oadev",
    "oadev_realtime",
    "ohdev",
    "ohdev_realtime",
    "pdev",
    "phase2frequency",
    "phase2radians",
    "realtime",
    "tdev",
    "tdev_realtime",
    "theo1",
    "three_cornered_hat_phase",
    "tierms",
    "totdev",
    "ttotdev",
]
