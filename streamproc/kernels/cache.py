"""The disk cache of compiled code: one file for each function, named by all that it depends on.

Numba's own cache looks only at the file that defines a function, so it would run a stale callee.
It also writes an index before the data and reuses names, so a failed write or a second kind of CPU
can pair an index with the wrong code. Here a file is either absent or right.
"""

import hashlib
import logging
import os
import pickle
import secrets
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from streamproc.kernels import ahead

_COMPILED_FOLDERS = ("kernels", "operators")
_log = logging.getLogger("streamproc.compiler")


def _source_digest() -> str:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for folder in _COMPILED_FOLDERS:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


DIGEST = _source_digest()


class _Cache:
    """What a Numba dispatcher asks of its cache. Numba still chooses the folder and serialises."""

    def __init__(self, function: Any) -> None:
        from numba.core.caching import CompileResultCacheImpl

        self._numba = CompileResultCacheImpl(function)
        self.cache_path = self._numba.locator.get_cache_path()
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = codegen.magic_tuple()  # the system, the CPU and its features
        versions = sys.implementation.cache_tag, llvmlite.__version__, np.__version__
        settings = numba.config.BOUNDSCHECK, repr(numba.config.OPT)
        rest = hashlib.sha256(repr((target, versions, settings, str(signature))).encode())
        parts = self._stem, DIGEST, numba.__version__, target[1], rest.hexdigest()[:12]
        return Path(self.cache_path, "-".join(parts) + ".nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path(signature, context.codegen()).read_bytes()
            if content[:4] == _checksum(content[4:]):
                from numba.core.runtime import rtsys

                # Numba would first load all that it can compile, which takes longer than a run.
                rtsys.initialize(context)
                return self._numba.rebuild(context, pickle.loads(content[4:]))
        except Exception:  # absent, or of no use in whatever way; compiling again mends it
            pass
        _log.info("compiling for this machine; later runs start at once")
        ahead.start_helpers()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, say, costs the next run a compilation, no more
            from numba.core.serialize import dumps

            if self._numba.check_cachable(compiled):
                self._numba.locator.ensure_cache_path()
                content = dumps(self._numba.reduce(compiled))
                self._write(self._path(signature, compiled.codegen), _checksum(content) + content)

    def _write(self, path: Path, content: bytes) -> None:
        for other in path.parent.glob(f"{self._stem}-*"):
            if DIGEST not in other.name:  # the source that it came from has been replaced
                other.unlink(missing_ok=True)
        scratch = path.with_suffix(f".{secrets.token_hex(4)}.tmp")
        try:
            scratch.write_bytes(content)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def attach(dispatcher: Any, function: Any) -> bool:
    """Give a dispatcher the cache, and say whether that worked.

    It does not with no writable folder, or with a Numba whose private parts have changed. Then each
    process compiles for itself.
    """
    try:
        if not hasattr(dispatcher._cache, "load_overload"):
            return False
        dispatcher._cache = _Cache(function)
    except Exception:
        return False
    return True
