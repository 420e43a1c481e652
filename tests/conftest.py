import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from streamproc.notice import Listener
from tests.support import Outcome

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

_approx = pytest.approx


def _relative_approx(expected, rel=None, abs=None, nan_ok=False):
    """Pytest's own absolute tolerance of 1e-12 would pass nearly any deviation of a clock."""
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    return _approx(expected, rel, abs, nan_ok)


pytest.approx = _relative_approx


@pytest.fixture(scope="session")
def recordings():
    """The folder of third-party recordings, which is kept beside the project and not in it."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "recordings"
    folder = Path(os.environ.get("STREAMPROC_RECORDINGS", beside)).resolve()
    if not folder.is_dir():
        pytest.skip("the third-party recordings are absent; docs/validation.md lists them")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Run a command in this process, inside a scratch folder."""
    from streamproc.cli import execute

    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        capfd.readouterr()
        with Listener().listening() as heard:
            code = execute([str(word) for word in words])
        out, err = capfd.readouterr()
        assert status in (code, None), err
        return Outcome(out, err, frozenset(notice.code for notice in heard.notices))

    return run
