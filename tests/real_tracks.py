"""Real tracks from the third-party recordings, each with a truth that was measured another way."""

import csv
from dataclasses import dataclass, field

import numpy as np

import streamproc as sp
from tests.support import column


@dataclass
class RealTrack:
    name: str
    t: np.ndarray
    x: np.ndarray
    truth: np.ndarray
    output: str = "velocity"
    was_seen: bool = True  # while the smoother's constants were fitted
    peers: dict = field(default_factory=dict)  # the published error of the best, for each `at`

    def estimates(self, at):
        """The output and its stated error, as the command gives them."""
        table = sp.smooth({"time_s": self.t, "x": self.x}, at=at)
        return column(table, f"x_{self.output}"), column(table, f"x_{self.output}_error")

    def scored(self, at):
        """The rows that count: a causal estimate is given time to start."""
        return np.s_[min(128, len(self.t) // 2) if at == "end" else 0 :]


def _columns(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).T


def real_tracks(recordings):
    scored = recordings / "tracks" / "scored"
    with open(scored / "peers.tsv") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            peers = {"center": float(row["its error"]), "end": float(row["causal Kalman error"])}
            name = row["file"].removesuffix(".csv").replace("_", " ")
            yield RealTrack(name, *_columns(scored / row["file"]), row["output"], peers=peers)
    yield RealTrack("car", *_columns(recordings / "tracks" / "car_gnss.csv"))
    yield from _hand_tracks(recordings / "containers" / "broad_14.hdf5")


def _hand_tracks(path):
    """The last spell of movement in a BROAD trial: motion capture, with an IMU as the truth."""
    import h5py
    from scipy.spatial.transform import Rotation

    with h5py.File(path) as file:
        dt, names = 1 / file.attrs["sampling_rate"], ("opt_pos", "opt_quat", "imu_acc", "imu_gyr")
        position, quaternion, force, rate = (file[name][41_300:47_200] for name in names)
    turned = Rotation.from_quat(quaternion, scalar_first=True)
    acceleration = turned.apply(force) - np.mean(turned.apply(force), axis=0)
    angle = np.cumsum((turned * turned[np.r_[0, : len(turned) - 1]].inv()).as_rotvec(), axis=0)
    t = dt * np.arange(len(angle))
    for axis, every in enumerate((1, 3, 10)):
        rows, hertz = np.s_[::every, axis], f"{1 / (dt * every):.0f} Hz"
        moving = position[rows], acceleration[rows], "acceleration"
        yield RealTrack(f"hand {hertz}", t[::every], *moving, was_seen=False)
        turning = angle[rows], turned.apply(rate)[rows]
        yield RealTrack(f"hand turning {hertz}", t[::every], *turning, was_seen=False)
