"""The manual's examples run, and print what it shows."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from tests.bags import START, Bag
from tests.places import geodesic, gpx
from tests.support import ROOT, start

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text().replace("\\\n", ""), re.DOTALL)


def commands(code):
    """Each one's words, and the lines of output that are shown below it."""
    for line, shown in re.findall(
        r"(?m)^(?:\$ )?streamproc (.*)\n((?:(?!\$ |streamproc ).*\n)*)", code
    ):
        yield shlex.split(line, comments=True), [s for s in shown.splitlines() if s.strip(". ")]


def is_alike(shown, printed):
    """Machines differ in the last digits, and with them in the width of a column."""
    words, numbers = zip(
        *(
            (
                NUMBER.sub("#", line).split(),
                [float(n.replace(",", "")) for n in NUMBER.findall(line)],
            )
            for line in (shown, printed)
        ),
        strict=True,
    )
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=2e-3, abs=0)


@pytest.fixture
def user_files(cli, rng):
    """The files of the walk-throughs, and others that the examples take a user to have."""
    for name in "clock", "imu", "track":
        [(words, _)] = commands(blocks(ROOT / "docs" / f"{name}.md")[0][1])
        cli(*words)
    t = np.arange(6000) / 100
    phase = (sp.White(1e-10) + sp.PowerLaw(1e-21, 0)).generator(1).generate(20_000)
    np.savetxt("phase.txt", phase)
    np.savetxt("counter.txt", 10e6 + 1e-3 * rng.standard_normal(2000))
    track = 50 * np.sin(t / 3) + sp.Markov(0.3, 0.8).generator(2).generate(len(t))
    np.savetxt(
        "imu.csv", np.c_[t, rng.standard_normal(len(t))], delimiter=",", header="t,gx [deg/s]"
    )
    np.save("iq.npy", np.exp(-3j * t**2) + 0.02 * rng.standard_normal((len(t), 2)) @ [1, 1j])
    np.savetxt("pulse.txt", np.hanning(17))
    np.save(
        "echoes.npy",
        np.tile(np.pad(np.hanning(17), (100, 139)), 9) + 0.01 * rng.standard_normal(2304),
    )
    clocks = 1e-12 * rng.standard_normal((3, 2000)).cumsum(axis=1)
    np.savetxt("pairs.csv", (clocks - np.roll(clocks, -1, axis=0)).T, delimiter=",")
    with Bag(Path(), "ros1", "flight") as bag:
        bag.write_imu(rng.standard_normal((3000, 6)), 100)
        for n, x in enumerate(track[:300]):
            point = bag.make("geometry_msgs/msg/Point", x=x, y=0, z=0)
            bag.write("/position", START + n * 10**8, point)
    latitude, longitude, _ = geodesic(50, 8, 40, 5, np.arange(200.0), noise=1)
    Path("ride.gpx").write_text(gpx([list(zip(range(200), latitude, longitude, strict=True))]))
    spots = np.c_[np.divmod(np.arange(300), 3)[0], np.arange(300) % 3, rng.random((300, 2))]
    np.savetxt("particles.csv", spots, "%g", ",", header="frame,particle,x,y", comments="")
    Path("month").mkdir()
    pq.write_table(pa.table({"time": np.arange(20_000), "phase": phase}), "month/1.parquet")
    shutil.copy(ROOT / "config" / "clock.toml", ".")


def run_piped(words):
    cut = words.index("|")
    with start(*words[:cut]) as first, start(*words[cut + 2 :], stdin=first.stdout) as second:
        assert second.communicate()[0] and second.returncode == 0


@each_page
def test_examples_run(page, user_files, cli, monkeypatch):
    scope = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "toml":
            Path("job.toml").write_text(code)
        for words, shown in commands(code):
            if {"--follow", "watch"} & set(words):  # they never end; the live tests run them
                continue
            if "|" in words:
                run_piped(words)
                continue
            with monkeypatch.context() as patch:
                patch.setattr(sys.stdout, "isatty", lambda shown=shown: bool(shown))
                outcome = cli(*words)
            printed = (outcome.err + outcome.out).splitlines()
            assert printed
            for line in shown if language == "console" else ():
                assert any(is_alike(line, each) for each in printed), line


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in headings]
