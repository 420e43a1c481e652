"""What releases stored still opens: 0.1 wrote `fixtures/v1-more`, 0.2 `v2`, and 0.3 `v3`."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import streamproc as sp
from tests.operators.catalogue import OPERATORS, stream
from tests.pipeline.test_checkpoint import LINES
from tests.support import ROOT, column

FOLDER = ROOT / "tests" / "fixtures" / "v1-more"


def test_pickles_open():
    things = pickle.loads((FOLDER / "things.pickle").read_bytes())
    assert things["noise"] == sp.White(0.5) + sp.Markov(1.0, 0.8) + sp.PowerLaw(1.0, -1)
    assert things["fit"].params == pytest.approx([2, 0.5], abs=0.1)
    assert things["rows"].acceleration == pytest.approx([2] * 5)
    assert things["functions"][:5] == [sp.edf, sp.fit, sp.fit_noise, sp.read, sp.load]
    for name, operator in things["operators"].items():
        assert repr(operator) == repr(OPERATORS[name]()) and operator.samples == 600
    old, new = things["operators"]["stability-screened"], OPERATORS["stability-screened"]()
    old.update(stream("")[600:]), new.update(stream(""))
    assert column(old.result(), "dev") == pytest.approx(column(new.result(), "dev"), rel=1e-12)


CHECKPOINTS = {
    "v1-more/stability": "stability --stat mdev,adev --max-tau 8 --remove-drift --confidence 0.9",
    "v1-more/rolling": "stability --every 20 --span 50 --taus 1,2",
    "v1-more/uneven": "smooth --window 11 --uneven --noise white:sigma=1 --column x --time-unit s",
    "v2/totals": "stability --stat totdev,theo1,mhdev --max-tau 12 --where x>0.01 --scale 2",
    "v2/densities": "spectrum --from 5 --wrap 360",
    "v2/chosen": "smooth --at end",
    "v2/mended": "smooth --window 11 --outliers 5",
    "v3/automatic": "smooth --lag 64",
    "v3/stamped": "smooth --at end --uneven",
    "v3/repaired": "stability --repair --stat oadev",
    "v3/sliding": "stability --every 20 --span 50 --taus 1,2",
    "v3/found": "anomalies",
}


@pytest.mark.parametrize("stored", CHECKPOINTS)
def test_checkpoints_resume(stored, cli):
    words, name = CHECKPOINTS[stored], Path(stored).name
    for path in FOLDER.parent.glob(f"{stored}*"):
        shutil.copy(path, ".")
    Path("log.csv").write_bytes("".join(LINES).encode())
    resumed = cli(*words.split(), "log.csv", "--checkpoint", name)
    fresh = cli(*words.split(), "log.csv").table
    assert "after row 199" in resumed.err and resumed.table.column_names == fresh.column_names
    for key in {"time", "terms", "dev", "psd", "x_velocity"} & set(fresh.column_names):
        found, expected = column(resumed.table, key), column(fresh, key)
        if (name, key) == ("chosen", "x_velocity"):  # the stored rows are that release's estimates
            assert len(found) == len(expected) and np.isfinite(found[8:199]).all()
            found, expected = found[199:], expected[199:]
        np.testing.assert_allclose(found, expected, 1e-9, 1e-12)


FLEET = [
    "time,craft,lat,lon\n",
    *(
        f"{i // 2},{'AB'[i % 2]},{50 + i % 2 + 1e-4 * i},{8 + i * i % 13 / 1e6}\n"
        for i in range(400)
    ),
]
PLACES = {"places": "smooth --at end", "objects": "smooth --long"}


@pytest.mark.parametrize("name", PLACES)
def test_checkpoints_of_places_resume(name, cli):
    for path in FOLDER.parent.glob(f"v3/{name}*"):
        shutil.copy(path, ".")
    Path("log.csv").write_bytes("".join(FLEET).encode())
    resumed = cli(*PLACES[name].split(), "log.csv", "--checkpoint", name)
    fresh = cli(*PLACES[name].split(), "log.csv").table
    assert "after row 199" in resumed.err and resumed.table.column_names == fresh.column_names
    for key in (key for key in fresh.column_names if key.endswith(("time", "speed", "heading"))):
        np.testing.assert_allclose(column(resumed.table, key), column(fresh, key), 1e-6)


def test_a_state_file_of_channels_resumes():
    block = np.c_[stream("")[:600], stream("")[600:0:-1]]
    fresh = sp.Channels(sp.QuadraticSmoother(21), 2)
    fresh.update(block[:300])
    stored = sp.load(FOLDER.parent / "v3" / "channels.state")
    found, expected = (each.update(block[300:]).velocity for each in (stored, fresh))
    np.testing.assert_allclose(found, expected, 1e-9, 1e-12)
