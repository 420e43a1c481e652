"""The three-cornered hat, and masks."""

import re
from pathlib import Path

import allantools
import numpy as np
import pytest

import streamproc as sp
from streamproc.theory.stability.masks import MASKS
from tests.support import codes, column


def differences(rng, levels, count, counters=0.0):
    clocks = np.array(levels)[:, None] * rng.standard_normal((3, count)).cumsum(axis=1)
    found = clocks - np.roll(clocks, -1, axis=0) + counters * rng.standard_normal(clocks.shape)
    return dict(zip(("ab", "bc", "ca"), found, strict=True))


def test_three_clocks_that_differ_tenfold_behind_noisy_counters(rng):
    data = differences(rng, [1, 3, 10], 400_000, counters=3)
    table = sp.stability(data, "oadev", hat=True, taus=[1, 4, 16], confidence=0.999)
    truth = np.repeat([1, 3, 10], 3) / np.sqrt(column(table, "tau"))
    assert table["channel"].to_pylist() == list("AAABBBCCC")
    assert column(table, "dev") == pytest.approx(truth, rel=0.25)
    assert (column(table, "lo") < truth).all() and (truth < column(table, "hi")).all()
    peer = allantools.gcodev(data["ab"], data["ca"], taus=[1, 4, 16])[1]
    assert column(table, "dev")[:3] == pytest.approx(peer, rel=1e-9)


def test_the_intervals_cover_and_a_negative_variance_is_an_upper_limit(rng):
    hits, negatives = [], 0
    for _ in range(40):
        table = sp.stability(differences(rng, [1, 5, 5], 500), "oadev", hat=True, taus=[1, 16])
        truth = np.repeat([1, 5, 5], 2) / np.sqrt(column(table, "tau"))
        dev, lo, hi = (column(table, name) for name in ("dev", "lo", "hi"))
        assert (lo <= dev).all() and (dev < hi).all()
        hits.append((lo <= truth) & (truth <= hi))
        negatives += np.sum(dev == 0)
    assert negatives > 5 and 0.6 < np.mean(hits) < 0.85


def test_a_gap_in_one_difference_is_a_gap_in_all(rng):
    data = differences(rng, [1, 2, 3], 3000)
    data["ab"][100:200] = np.nan
    alike = {name: np.where(np.isnan(data["ab"]), np.nan, each) for name, each in data.items()}
    assert sp.stability(data, hat=True) == sp.stability(alike, hat=True)
    rolling = sp.stability(data, hat=True, every=1000, taus=[1])
    assert rolling["channel"].to_pylist() == list("ABC") * 3


def test_differences_that_do_not_close_are_a_warning(rng, caplog):
    data = differences(rng, [1, 1, 1], 3000)
    sp.stability(data, hat=True)
    assert "hat-open" not in codes(caplog)
    sp.stability(data | {"ca": -data["ca"]}, hat=True)
    assert "hat-open" in codes(caplog)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["ab", "bc"]}, "needs three channels"),
        ({"stats": "mtie"}, "cannot separate mtie"),
        ({"outliers": 5}, "alike"),
        ({"coefficients": True}, "no coefficients"),
    ],
)
def test_an_impossible_hat_is_refused(options, message, rng):
    with pytest.raises(sp.InputError, match=message):
        sp.stability(differences(rng, [1, 1, 1], 100), hat=True, **options)


@pytest.mark.parametrize("stat", ["mtie", "tdev"])
@pytest.mark.parametrize("name", MASKS)
def test_the_standard_masks_equal_those_of_allantools(name, stat):
    limit = MASKS[name][stat]
    taus = np.geomspace(0.1, min(limit.end, 3e6), 300)
    peer = getattr(allantools.mask, f"{name.replace('-a', 'A').replace('-b', 'B')}_{stat}")
    assert limit.at(taus) == pytest.approx([peer(tau) for tau in taus], rel=1e-9, abs=0)


def test_a_mask_gives_limits_a_margin_and_a_status(cli, rng):
    np.savetxt("x.txt", 2 * rng.standard_normal(3000), header="x [ns]")
    out = cli("stability", "x.txt", "--dt", 1, "--mask", "prtc-a", "--plot", "x.png")
    rows = {(row["stat"], row["tau"]): row for row in out.table.to_pylist()}
    assert {stat for stat, _ in rows} == {"mtie", "tdev"} and rows["tdev", 1]["unit"] == "ns"
    assert rows["tdev", 1]["limit"] == pytest.approx(3) and rows["tdev", 1]["passes"]
    assert rows["tdev", 128]["passes"] and rows["tdev", 256]["passes"] is None
    assert "tdev passes prtc-a up to 128 s; the least margin is 3" in out.err
    assert "to judge tdev beyond tau = 128 s" in out.err
    failed = cli("stability", "x.txt", "--dt", 1, "--si", "--mask", "prtc-b", status=3)
    assert re.search("tdev fails prtc-b at [23] of 10 taus", failed.err)
    Path("run.toml").write_text(
        '[[stage]]\noperator = "stability"\nmask = "eprtc"\noutput = "t.csv"'
    )
    cli("run", "run.toml", "x.txt", status=3)


def test_a_mask_of_one_s_own(cli, rng):
    np.savetxt("y.txt", 1e-11 * rng.standard_normal(3000))
    Path("mask.csv").write_text("stat,tau [s],limit\noadev,2,1e-10\noadev,200,1e-14\n")
    words = "stability", "y.txt", "--kind", "frequency", "--taus", "1,2,20,200", "--mask"
    table = cli(*words, "mask.csv", status=3).table
    assert table["passes"].to_pylist() == [None, True, False, False]
    assert column(table, "limit")[1:] == pytest.approx([1e-10, 1e-12, 1e-14], abs=0)
    Path("mask.csv").write_text("stat,tau,limit\noadev,2,-1\n")
    assert "a limit in mask.csv" in cli(*words, "mask.csv", status=2).err
    assert "prc, prtc-a" in cli(*words, "g811", status=2).err


@pytest.mark.parametrize(
    ("header", "words", "message"),
    [
        ("gx [deg/s]", ["--kind", "frequency"], "'gx' is a rate in deg/s"),
        ("", ["--kind", "frequency"], "is a rate, too large"),
        ("x [rad]", [], "--carrier"),
        ("", ["--dt", 1e-5], "too short to judge the mask"),
    ],
)
def test_an_impossible_mask_is_refused(header, words, message, cli, rng):
    np.savetxt("x.txt", rng.standard_normal(500), header=header)
    assert message in cli("stability", "x.txt", "--mask", "prc", *words, status=2).err


def test_mtie_is_judged_beyond_a_quarter_of_the_record(cli):
    np.savetxt("a.txt", 1e-10 * np.arange(3000))  # 100 ns are passed after 1,000 s
    judged = cli("stability", "a.txt", "--dt", 1, "--mask", "prtc-a", status=3).table
    assert [row["tau"] for row in judged.to_pylist() if row["passes"] is False] == [
        1000,
        1024,
        2048,
    ]
    assert cli("stability", "a.txt", "--stat", "mtie").table["tau"][-1].as_py() == 512
