"""The disk cache and the vector code, in processes of their own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

DRAW = """
import logging, streamproc as sp
logging.basicConfig(level="INFO")
print(sp.MarkovNoise(1.0, 0.5, seed=1).next())
"""


def test_the_cache_is_used_survives_damage_and_notices_an_edit_to_a_callee(tmp_path):
    shutil.copytree(
        ROOT / "streamproc", tmp_path / "streamproc", ignore=shutil.ignore_patterns("__pycache__")
    )

    def run():
        env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        done = subprocess.run(
            [sys.executable, "-c", DRAW], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        return float(done.stdout), "compiling" in done.stderr

    first, compiled = run()
    assert compiled and run() == (first, False)
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(b"damaged")
    assert run() == (first, True)
    callee = tmp_path / "streamproc" / "kernels" / "random.py"
    callee.write_text(callee.read_text().replace("_SCALES = _EDGES", "_SCALES = -_EDGES"))
    assert run() == (-first, True)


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
