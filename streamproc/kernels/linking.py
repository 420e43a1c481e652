"""A compiler pipeline for kernels that only other compiled code calls.

Numba optimises each function and turns it into machine code, and then does both again inside each
of its callers. With calls nested five deep, most of the time goes on code that never runs. Here a
kernel stays as it was lowered, and is optimised once, in the entry point that it ends up in.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler

_REPLACED = "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals"
_Library: Any = getattr(codegen, "JITCodeLibrary", object)


class _LinkedOnly(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """Numba would store a Python object in the machine code, and there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class KernelCompiler(compiler.Compiler):
    """It compiles as usual if Numba's private parts have changed, or if references are counted.

    Numba removes needless counts by optimising each function by itself.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if not self.state.flags.nrt and all(hasattr(_Library, name) for name in _REPLACED):
            self.state.library = _LinkedOnly(self.state.targetctx.codegen(), "kernel")
