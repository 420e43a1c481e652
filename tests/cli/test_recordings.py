"""Real recordings, against the answers that Stable32 and SciPy give."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.signal import savgol_filter

import streamproc as sp
from tests.support import column

FILES = {
    "gps": ["gps_1pps_phase_data.txt.gz"],
    "ocxo": ["ocxo_frequency.txt", "--kind", "frequency", "--nominal", "10e6"],
    "phase-dat": ["PHASE.DAT"],
}
ALLAN = ["mdev", "tdev", "adev", "oadev", "hdev", "ohdev"]
CASES = [(folder, stat) for folder in FILES for stat in ALLAN]


def compared(cli, recordings, folder, stat):
    answers = np.loadtxt(recordings / folder / f"{stat}.txt")
    name, *flags = FILES[folder]
    taus = ",".join(map(str, answers[:, 1]))
    words = [*flags, "--dt", 1, "--stride", 1, "--stat", stat, "--taus", taus]
    return cli("stability", recordings / folder / name, *words).table, answers


@pytest.mark.parametrize(
    ("folder", "stat"), [*CASES, ("phase-dat", "mtie"), ("phase-dat", "tierms")]
)
def test_stable32_s_tables(folder, stat, cli, recordings):
    table, answers = compared(cli, recordings, folder, stat)
    assert column(table, "terms").tolist() == answers[:, 2].tolist()
    assert column(table, "dev") == pytest.approx(
        answers[:, 5 if stat in ALLAN else 3], rel=1e-4, abs=0
    )


def test_stable32_s_noise_types_and_intervals(cli, recordings):
    table, answers = compared(cli, recordings, "gps", "mdev")
    assert np.abs(column(table, "alpha")[:11] - answers[:11, 3]).max() <= 1
    for alpha in 1, 2:  # Stable32 takes one noise type for each tau
        own = answers[:8][answers[:8, 3] == alpha]
        bank = sp.Stability(taus=own[:, 1], stride=1)
        bank.update(np.loadtxt(recordings / "gps" / FILES["gps"][0]))
        widths = column(bank.result(alpha=alpha), "hi") - column(bank.result(alpha=alpha), "lo")
        assert widths == pytest.approx(own[:, 6] - own[:, 4], rel=0.015, abs=0)


@pytest.mark.parametrize("folder", FILES)
def test_parquet_gives_the_same_table(folder, cli, recordings):
    name, *flags = FILES[folder]
    pq.write_table(pa.table({"col1": np.loadtxt(recordings / folder / name)}), "same.parquet")
    assert (
        cli("stability", "same.parquet", *flags).out
        == cli("stability", recordings / folder / name, *flags).out
    )


def test_stable32_s_own_header(cli, recordings):
    outcome = cli("stability", recordings / "stable32-header" / "stable32gen.DAT", "--stat", "adev")
    row = outcome.table.to_pylist()[2]
    assert (row["terms"], row["dev"]) == (2046, pytest.approx(2.4080e-01, rel=1e-4))
    assert "from the header" in outcome.err


def test_smoothing_the_gps_record_is_savgol(cli, recordings):
    path = recordings / "gps" / FILES["gps"][0]
    table, x = cli("smooth", path, "--dt", 1, "--window", 101).table, np.loadtxt(path)
    for order, name in enumerate(table.column_names[1:]):
        expected = savgol_filter(x, 101, 2, order)
        np.testing.assert_allclose(
            table[name], expected, rtol=0, atol=1e-9 * np.abs(expected).max()
        )


def test_uneven_smoothing_of_the_motion_record_is_least_squares(cli, recordings):
    path = recordings / "motion" / "freiburg1_xyz-groundtruth.txt"
    table, (t, x) = cli("smooth", path, "--uneven", "--window", 21).table, np.loadtxt(path)[:, :2].T
    found = np.array([column(table, name) for name in table.column_names[:4]]).T
    assert found[:, 0].tolist() == t.tolist()
    for row, first in enumerate(np.clip(np.arange(len(t)) - 10, 0, len(t) - 21)):
        fit = np.polyfit(t[first : first + 21] - t[row], x[first : first + 21], 2)
        assert found[row, 1:] == pytest.approx(fit[::-1] * [1, 1, 2], abs=1e-9)


def test_the_motion_record_tunes_itself(cli, recordings):
    path = recordings / "motion" / "freiburg1_xyz-groundtruth.txt"
    outcome = cli("smooth", path, "--column", "tx", "--noise", "auto", "--window", "auto")
    residuals = column(outcome.table, "tx_position") - np.loadtxt(path)[:, 1]
    assert "choice" in outcome.codes and 5e-5 < np.nanstd(residuals) < 4e-4
