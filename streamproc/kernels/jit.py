"""The compiler set-up: decorators, and state that compiled code can hold."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Annotated, Any, get_args, get_origin

import numba
import numpy as np
from numba import types
from numba.core import cgutils, cpu
from numba.experimental import structref
from numba.extending import intrinsic, overload_attribute, overload_method

from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.kernels import ahead
from streamproc.kernels import cache as disk_cache
from streamproc.kernels.linking import KernelCompiler

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but streamproc's operators run only when compiled; unset it"
    )

REALS = types.float64[::1]
INTEGERS = types.int64[::1]
SAMPLES = types.Array(types.float64, 1, "C", readonly=True)  # also accepts a writable array
ROWS = types.float64[:, ::1]

_PLAIN: dict[type, Any] = {int: np.int64, float: np.float64}
_CACHE_LINE = 64  # bytes
_dispatchers: list[Any] = []  # they own the machine code

_INTERNAL = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": KernelCompiler,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return _njit(function, forceinline=False, **_INTERNAL)  # or it inherits its caller's


def inline(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a small function that belongs inside its caller's loop."""
    return _njit(function, forceinline=True, **_INTERNAL)


def borrowing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function, under its other decorator, as one that makes and keeps no array.

    Numba then counts no references in it or in what it calls, which would cost more than the work
    of a small loop. It cannot take a state.
    """
    vars(function)["borrows"] = True
    return function


def _njit(function: Any, **options: Any) -> Any:
    if "borrows" in vars(function) and hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt"):
        options["_nrt"] = False
    return numba.njit(**options)(function)


def _compile(function: Any, arguments: tuple[Any, ...], **options: bool) -> Any:
    dispatcher = _njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    disk_cache.attach(dispatcher, function)
    ahead.wait_for(function)
    dispatcher.compile(arguments)
    _dispatchers.append(dispatcher)
    return dispatcher.overloads[arguments]


def entry(*arguments: Any, nogil: bool = True) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function for calls from Python, on first use and through the disk cache.

    The decorated name is a function without arguments that returns the compiled entry point.
    Calling that skips Numba's dispatcher, and its type checks with it. Its `address()` is for
    compiled code to `call`, if the function returns nothing.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = cache(lambda: _compile(function, arguments, nogil=nogil))
        entry_point: Any = cache(lambda: compiled().entry_point)
        entry_point.address = cache(lambda: _address_of(compiled()))
        entry_point.function = function
        return entry_point

    return decorate


def _address_of(compiled: Any) -> int:
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def routine(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `entry`, but the decorated name returns an address for compiled code to `call`.

    Numba optimises a callee again within each of its callers, a user's function included. A large
    one that is reached by its address is compiled once.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        address: Any = cache(lambda: _address_of(_compile(function, arguments)))
        address.function = function
        return address

    return decorate


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a `routine` that returns nothing, with a tuple of exactly its argument types."""
    kinds = [types.unliteral(kind) for kind in arguments]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention = context.call_conv
        prototype = convention.get_function_type(types.none, kinds)
        function = builder.inttoptr(values[0], prototype.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(builder, function, types.none, kinds, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.void(types.int64, types.Tuple(kinds)), generate


@intrinsic
def stay_apart(typing: Any) -> Any:
    """Keep LLVM from inlining the calling function, which is large or seldom needed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), generate


class StateType(types.StructRef):
    """The base of each operator's compiled type.

    Subclasses stand at module level, so that the cache can name them. Each has a field `scalars`:
    one record, with `samples` among its fields.
    """


class Handle(structref.StructRefProxy):
    """A compiled state as Python sees it."""


def define_state(cls: type, **fields: Any) -> Any:
    """The Numba type of a state with these fields, in this order."""
    structref.register(cls)
    structref.define_boxing(cls, Handle)
    return state_type(cls, **fields)


def state_type(cls: type, **fields: Any) -> Any:
    """Another type of a class that is registered already."""
    # The digest in the type also expires users' cached functions that have our code inlined.
    return cls([*fields.items(), (f"source_{disk_cache.DIGEST}", types.int8)])


def records(dtype: np.dtype[Any]) -> Any:
    """The Numba type of a record array. Python and compiled code share scalars through one."""
    return numba.from_dtype(dtype)[::1]


class Record:
    """The description of a record, with one annotation for each field.

    That is int, float, a Record, or `Annotated[Floats, shape]` or `Annotated[Integers, shape]`.
    Kernels name a subclass as an argument's type. What they get is a record of its `dtype_of`.
    """


def dtype_of(record: type[Record]) -> np.dtype[Any]:
    """Its fields in order, with each array at the start of a cache line."""
    formats, offsets, size = list[np.dtype[Any]](), [], 0
    for kind in record.__annotations__.values():
        if get_origin(kind) is Annotated:
            array, *shape = get_args(kind)
            formats.append(np.dtype((np.float64 if array == Floats else np.int64, tuple(shape))))
            size += -size % _CACHE_LINE
        else:
            formats.append(np.dtype(_PLAIN[kind]) if kind in _PLAIN else dtype_of(kind))
        offsets.append(size)
        size += formats[-1].itemsize
    fields: Any = {"names": list(record.__annotations__), "formats": formats, "offsets": offsets}
    return np.dtype(fields, align=True)


def new_record(dtype: np.dtype[Any]) -> Any:
    """An array of one record, all zero, that starts on a cache line."""
    return aligned(dtype.itemsize // 8).view(dtype)


def record_at(dtype: np.dtype[Any]) -> Any:
    """A function with which kernels reach a record of this type by its address."""
    kind = numba.from_dtype(dtype)

    @intrinsic
    def reach(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(kind))

        return kind(types.int64), generate

    return reach


def record_type(integers: str, reals: str = "") -> np.dtype[Any]:
    """A record with int64 and float64 fields, each group given as space-separated names."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype(fields, align=True)


@intrinsic
def _fill(typing: Any, state: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = structref._Utils(context, builder, state).get_data_struct(arguments[0])
        for index, (name, kind) in enumerate(list(state.field_dict.items())[:-1]):
            value = builder.extract_value(arguments[1], index)
            value = context.cast(builder, value, values[index], kind)
            context.nrt.incref(builder, kind, value)
            setattr(data, name, value)

    return types.void(state, values), generate


@inline
def assemble(kind: Any, values: Any) -> Any:
    """A new state of type `kind` from a tuple of its fields."""
    state = structref.new(kind)
    _fill(state, values)
    return state


def expose(cls: type, name: str, function: Any, register: Any = overload_method) -> None:
    """Make a kernel a method of the state in users' compiled code."""

    @wraps(function.py_func)
    def choose(*arguments: Any) -> Any:
        return function.py_func

    register(cls, name, jit_options={"error_model": "numpy"})(choose)


def expose_property(cls: type, name: str, function: Any) -> None:
    """Make a kernel an attribute of the state in users' compiled code."""
    expose(cls, name, function, overload_attribute)


@inline
def _samples(state: Any) -> int:
    return state.scalars[0].samples


expose_property(StateType, "samples", _samples)


def aligned(size: int, fill: float = 0.0) -> np.ndarray[Any, np.dtype[np.float64]]:
    """A float64 array that starts on a cache line."""
    block = np.full(size + 8, fill) if fill else np.zeros(size + 8)  # zeros take no memory yet
    start = -block.ctypes.data // 8 % 8
    return block[start : start + size]


@intrinsic
def keep_alive(typing: Any, array: Any) -> Any:
    """Count as a use of an array, which Numba would otherwise free while a pointer is in use."""
    return types.void(array), lambda context, builder, signature, values: None
