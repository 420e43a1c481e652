"""What scripts use of AllanTools beside its deviations, against the real one."""

import contextlib
import itertools

import allantools as theirs
import numpy as np
import pytest

import streamproc as sp
from streamproc import allantools as ours


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def seeded(make):
    results = []
    for library in ours, theirs:
        np.random.seed(3)
        results.append(make(library))
    return results


def test_edf_greenhall_in_all_its_cases():
    compared = 0
    for d, m, n, *form in itertools.product(
        (1, 2, 3), (1, 2, 20, 40, 200, 1000), (700, 5000), (False, True), (False, True)
    ):
        for alpha in range(2, max(1 - 2 * d, -4), -1):
            with contextlib.suppress(NotImplementedError):
                found = ours.edf_greenhall(alpha, d, m, n, *form)
                assert found == close(theirs.edf_greenhall(alpha, d, m, n, *form), 1e-6)
                compared += 1
    assert compared > 550


@pytest.mark.parametrize("alpha", range(-2, 3))
def test_the_simple_degrees_of_freedom(alpha):
    for name in "edf_simple", "edf_totdev", "edf_mtotdev":
        assert getattr(ours, name)(999, 7, alpha) == close(getattr(theirs, name)(999, 7, alpha))
    assert ours.edf_simple(999, 1, alpha) == close(sp.edf("oadev", 999, 1, 1, alpha), 0.2)


@pytest.mark.parametrize("b", range(-4, 1))
def test_kasdin_noise_its_type_and_its_intervals(b):
    def make(library):
        noise = library.Noise(4096, 1e-20, b)
        noise.generateNoise()
        x, found = (
            noise.time_series,
            [noise.adev(0.5, 8), noise.mdev(0.5, 8), noise.phase_psd_from_qd(0.5)],
        )
        for af in 1, 8:
            found += [
                *library.autocorr_noise_id(x, af),
                *library.autocorr_noise_id(np.diff(x), af, "freq"),
            ]
            for stat in "adev", "mdev", "ohdev":
                found += library.confidence_interval_noiseID(x, 1.0, af, stat, ci=0.95)
        return [*found, *library.ci.confidence_interval(2.0, 7.5), *x[::500]]

    own, real = seeded(make)
    assert own == close(real, 1e-6)
    with pytest.raises(NotImplementedError):
        ours.autocorr_noise_id(np.arange(100.0), 10)


@pytest.mark.parametrize(
    ("name", "more"), [("white", (2, 5)), ("brown", (2, 5)), ("violet", (2, 5)), ("pink", ())]
)
def test_a_seed_gives_the_same_noise_and_spectra(name, more):
    def make(library):
        x = getattr(library.noise, name)(1000, *more)
        return np.concatenate([x, *library.noise.numpy_psd(x, 5), *library.noise.scipy_psd(x, 5)])

    own, real = seeded(make)
    assert own == close(real, 1e-7)


@pytest.mark.parametrize("name", ["oadev_realtime", "ohdev_realtime", "tdev_realtime"])
@pytest.mark.parametrize("method", ["add_phase", "add_frequency"])
@pytest.mark.parametrize("options", [{"afs": [1, 7, 30, 400], "tau0": 0.1}, {"auto_afs": True}])
def test_the_realtime_classes(name, method, options, rng):
    own, real = (getattr(library.realtime, name)(**options) for library in (ours, theirs))
    for value in rng.standard_normal(900):
        getattr(own, method)(value), getattr(real, method)(value)
    assert own.taus() == close(real.taus())
    if "auto_afs" in options:  # theirs misses a term of each new factor
        fixed = getattr(theirs, name)(list(real.afs))
        list(map(fixed.add_phase, real.x))
        real = fixed
    assert own.devs() == close(real.devs())


def test_a_dataset_its_file_and_its_plot(rng, tmp_path):
    data = rng.standard_normal((500, 1))
    own, real = (library.Dataset(data, 2.0, "freq", "decade") for library in (ours, theirs))
    for dataset, name in (own, "own"), (real, "real"):
        assert dataset.compute("mdev").keys() == {"taus", "stat", "stat_err", "stat_n"}
        dataset.write_results(tmp_path / name, header_params={"clock": "A"})
    tables = [np.genfromtxt(tmp_path / name, skip_header=5) for name in ("own", "real")]
    assert np.array_equal(*tables, equal_nan=True)
    plot = ours.Plot(no_display=True)
    plot.plot(own, errorbars=True, grid=True, label="A")
    plot.save(tmp_path / "a.png")
    assert plot.ax.lines[0].get_ydata() == close(real.out["stat"])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    plot.plt.close(plot.fig)
