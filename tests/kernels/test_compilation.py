"""The disk cache and the vector code, in processes of their own."""

import os
import shutil
import subprocess
import sys

import numba
import pytest

import streamproc as sp
from streamproc.kernels.cache import DIGEST
from tests.support import ROOT, start

DRAW = """
import logging, streamproc as sp
logging.basicConfig(level="INFO")
print(sp.MarkovNoise(1.0, 0.5, seed=1).next())
"""


@pytest.fixture
def run(tmp_path):
    """Draw with a copy of the package; give the number, and whether anything was compiled."""
    shutil.copytree(
        ROOT / "streamproc", tmp_path / "streamproc", ignore=shutil.ignore_patterns("__pycache__")
    )

    def draw(first="", **settings):
        env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        done = subprocess.run(
            [sys.executable, "-c", first + DRAW],
            cwd=tmp_path,
            env=env | settings,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return float(done.stdout), "compiling" in done.stderr

    return draw


def test_the_cache_is_used_survives_damage_and_notices_an_edit_to_a_callee(run, tmp_path):
    first, compiled = run()
    assert compiled and run() == (first, False)
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:-99] + bytes(99))
    assert run() == (first, True)
    callee = tmp_path / "streamproc" / "kernels" / "random.py"
    callee.write_text(callee.read_text().replace("_SCALES = _EDGES", "_SCALES = -_EDGES"))
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    assert run(full_disk) == (-first, True)
    assert run() == (-first, True)
    assert len(list(tmp_path.rglob("*.nbc"))) == 2 and not list(tmp_path.rglob("*.tmp"))


def test_each_kind_of_cpu_has_its_own_files(run, tmp_path):
    assert run()[1] and run(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")[1] and not run()[1]
    names = [path.name for path in tmp_path.rglob("*.nbc")]
    assert len(names) == 4 and sum("generic" in name for name in names) == 2
    assert all(numba.__version__ in name and DIGEST in name for name in names)


def test_without_numba_s_private_parts_it_compiles_plainly(run, tmp_path):
    value, _ = run("import numba.core.caching as c; del c.CompileResultCacheImpl")
    assert value == sp.MarkovNoise(1.0, 0.5, seed=1).next() and not list(tmp_path.rglob("*.nbc"))


AHEAD = """
import logging, sys
from streamproc.kernels import ahead
from streamproc.operators.anomalies import stepping
import streamproc as sp
ahead.usable_cores, ahead.is_allowed, sys.executable = lambda: 2, True, sys.argv[1]
ahead.expect([stepping.run])
sp.MarkovNoise(1.0, 0.5, seed=1).next()
logging.basicConfig(level="INFO")
assert stepping.run()
"""


@pytest.mark.parametrize("helper_works", [True, False])
def test_an_expected_routine_is_compiled_by_a_helper_or_else_here(helper_works, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", AHEAD, sys.executable if helper_works else "absent"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert ("compiling" in done.stderr) != helper_works


def test_a_disabled_compiler_is_named():
    process = start("simulate", "--samples", 5, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert b"error: NUMBA_DISABLE_JIT is set" in process.communicate()[1]
    assert process.returncode == 2


@pytest.mark.skipif(os.environ.get("NUMBA_CPU_NAME") == "generic", reason="it is that CPU already")
def test_vector_code_is_right_on_a_cpu_without_avx_or_fma():
    chosen = "least_squares_fit or rows_of_update or its_definition or nist"
    files = [f"tests/operators/test_{name}.py" for name in ("smoothers", "stability")]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", chosen, *files],
        cwd=ROOT,
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:]
