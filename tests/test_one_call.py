"""`sp.stability` and its kin, and `streamproc.allantools` beside the real one."""

import inspect

import allantools
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamproc as sp
from streamproc import allantools as ours

DEVIATIONS = [
    n for n in ours.__all__ if "_" not in n and n.endswith(("dev", "theo1", "mtie", "tierms"))
]


@pytest.mark.parametrize("name", [n for n in ours.__all__ if callable(getattr(ours, n))])
def test_the_arguments_and_defaults_are_those_of_allantools(name):
    own, theirs = (inspect.signature(getattr(each, name)).parameters for each in (ours, allantools))
    assert [(n, p.default) for n, p in own.items()] == [(n, p.default) for n, p in theirs.items()]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", DEVIATIONS)
@settings(max_examples=12)
@given(
    count=st.integers(12, 60),
    rate=st.sampled_from([1.0, 0.2, 50]),
    data_type=st.sampled_from(["phase", "freq"]),
    taus=st.sampled_from([None, "all", "decade", "log10", [], [4.2, 2, 2, 1e6], np.arange(1.0, 7)]),
    noise=st.sampled_from(["wp", "wf", "fp", "other"]),
)
def test_each_function_equals_that_of_allantools(name, count, rate, data_type, taus, noise):
    rng = np.random.default_rng(count)
    series = list(5 + rng.standard_normal((1 + (name == "gcodev"), count)))
    taus = type(taus)(np.divide(taus, rate)) if isinstance(taus, list) else taus
    taus = taus / rate if isinstance(taus, np.ndarray) else taus
    options = {"rate": rate, "data_type": data_type, "taus": taus}
    if name == "gradev":
        options |= {"noisetype": noise, "ci": 0.2}
        series[0][3] = np.nan if data_type == "phase" else 5
    found, expected = (getattr(each, name)(*series, **options) for each in (ours, allantools))
    if name == "gradev":  # which mistakes the confidence for the edf, so its ends are made here
        taus, dev, _, terms = expected
        present = count + (1 if data_type == "freq" else -1)
        alpha = {"wp": 2, "wf": 0, "fp": -2}.get(noise)
        edfs = [allantools.edf_simple(present, m, alpha) for m in np.rint(taus * rate)]
        ends = list(map(allantools.confidence_interval, dev, edfs, [0.2] * len(dev)))
        expected = taus, dev, np.transpose(ends), terms
    for own, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, theirs, rtol=1e-9)


def test_the_helpers_equal_those_of_allantools(rng):
    x = 1 + rng.random((3, 200))
    for name, argument in ("frequency2phase", 4), ("phase2frequency", 4), ("phase2radians", 1e7):
        assert getattr(ours, name)(x[0], argument) == pytest.approx(
            getattr(allantools, name)(x[0], argument)
        )
    assert ours.frequency2fractional(x[0]) == pytest.approx(allantools.frequency2fractional(x[0]))
    hats = (
        each.three_cornered_hat_phase(*x, 2.0, "octave", each.mdev) for each in (ours, allantools)
    )
    np.testing.assert_allclose(*hats, rtol=1e-9)
    with pytest.raises(UserWarning, match="too short"):
        ours.adev([1.0, 2.0, 4.0])


def test_one_call_gives_the_command_s_table(cli, rng):
    np.savetxt("x.txt", x := rng.standard_normal(3000).cumsum())
    calls = {
        "stability --stat oadev,theo1 --kind frequency": {
            "stat": "oadev,theo1",
            "kind": "frequency",
        },
        "smooth --window 9 --to 100": {"window": 9, "to": 100},
        "spectrum --as y --threads 1": {"as_": "y", "threads": 1},
    }
    for line, options in calls.items():
        name, *words = line.split()
        expected = cli(name, "x.txt", "--dt", 0.5, *words).table
        for data in "x.txt", x, x.tolist():
            table = getattr(sp, name)(data, dt=0.5, **options)
            assert table.column_names == expected.column_names
            assert table.column(3).to_pylist() == expected.column(3).to_pylist()
        assert sp.plot(table).axes[0].lines and sp.plot(table.to_pandas()).axes[0].lines
    with pytest.raises(sp.InputError, match="windw"):
        sp.smooth(x, windw=5)
    with pytest.raises(sp.InputError, match="plot takes a table"):
        sp.plot({"a": [1]})
