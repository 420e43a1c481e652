"""The compiled side of `Channels`. It knows the copies by the addresses of their states."""

import operator
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.experimental import structref
from numba.extending import intrinsic, overload

from streamproc.errors import InputError
from streamproc.kernels import jit

SCALARS = jit.record_type("samples")
_COUNT = jit.record_at(SCALARS)
_STATES, _COUNTS = 0, 1  # the rows of `addresses`


class ChannelsState(jit.StateType):
    pass


structref.register(ChannelsState)
structref.define_boxing(ChannelsState, jit.Handle)


@jit.inline
def _are_in_step(scalars: Any, addresses: Any) -> bool:
    for channel in range(addresses.shape[1]):
        if _COUNT(addresses[_COUNTS, channel]).samples != scalars[0].samples:
            return False
    return True


@intrinsic
def _as_integer(typing: Any, meminfo: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(values[0], context.get_value_type(types.int64))

    return types.int64(meminfo), generate


@jit.entry(types.MemInfoPointer(types.voidptr))
def _address(meminfo: Any) -> int:
    return _as_integer(meminfo)


def address_of(copy: Any) -> int:
    return int(_address()(copy._meminfo))


_ADDRESSES = types.int64[:, ::1]
_BLOCK = types.Array(types.float64, 2, "C", readonly=True)


@jit.entry(jit.records(SCALARS), _ADDRESSES, types.int64, _BLOCK, types.float64[:, :, ::1])
def run(scalars: Any, addresses: Any, routine: int, block: Any, out: Any) -> bool:
    """Give each copy its row of the block, unless one has taken samples by itself.

    A state is passed as one pointer, so its address can stand for it.
    """
    if not _are_in_step(scalars, addresses):
        return False
    for channel in range(len(block)):
        jit.call(routine, (addresses[_STATES, channel], block[channel], out[channel]))
    scalars[0].samples = _COUNT(addresses[_COUNTS, 0]).samples
    return True


@intrinsic
def _state_at(typing: Any, like: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = cgutils.create_struct_proxy(like)(context, builder)
        state.meminfo = builder.inttoptr(values[1], state.meminfo.type)
        context.nrt.incref(builder, like, state._getvalue())
        return state._getvalue()

    return like(like, types.int64), generate


@jit.inline
def _copy(state: Any, channel: int) -> Any:
    count = state.addresses.shape[1]
    if not -count <= channel < count:
        raise IndexError("there is no such channel")
    return _state_at(state.first, state.addresses[_STATES, channel])


@overload(operator.getitem)
def _getitem(state: Any, channel: int) -> Any:
    return _copy.py_func if isinstance(state, ChannelsState) else None


@overload(len)
def _len(state: Any) -> Any:
    def count(state: Any) -> Any:
        return state.addresses.shape[1]

    return count if isinstance(state, ChannelsState) else None


def _collected(found: Any, state: Any, values: Any) -> Any:
    """Push to the copies after the first, whose push gave `found`. It is only compiled."""
    raise NotImplementedError


@overload(_collected)
def _choose_collected(found: Any, state: Any, values: Any) -> Any:
    def last_only(found: Any, state: Any, values: Any) -> Any:
        for channel in range(1, len(values)):
            _copy(state, channel).push(values[channel])
        return found

    def as_rows(found: Any, state: Any, values: Any) -> Any:
        out = np.empty((len(found), len(values)))
        for channel in range(len(values)):
            if channel:
                found = _copy(state, channel).push(values[channel])
            for row, value in enumerate(_as_floats(found)):
                out[row, channel] = value
        return out

    return as_rows if isinstance(found, types.BaseTuple) else last_only


@intrinsic
def _as_floats(typing: Any, values: Any) -> Any:
    floats = types.UniTuple(types.float64, len(values))
    return floats(floats), lambda context, builder, signature, arguments: arguments[0]


@jit.inline
def _push(state: Any, values: Any) -> Any:
    if len(values) != state.addresses.shape[1]:
        raise InputError("push takes one value for each channel")
    if not _are_in_step(state.scalars, state.addresses):
        raise InputError("one of the channels has taken samples by itself")
    found = _collected(state.first.push(values[0]), state, values)
    state.scalars[0].samples += 1
    return found


jit.expose(ChannelsState, "push", _push)


@cache
def entries(copy_type: Any, is_complex: bool) -> tuple[Any, Any]:
    """`create` and `push`, for copies whose states have this type."""
    fields = {"scalars": jit.records(SCALARS), "addresses": _ADDRESSES, "first": copy_type}
    kind = jit.state_type(ChannelsState, **fields)
    values = types.Array(types.complex128 if is_complex else types.float64, 1, "C", readonly=True)

    @jit.entry(types.Tuple(tuple(fields.values())))
    def create(fields: Any) -> Any:
        return jit.assemble(kind, fields)

    @jit.entry(kind, values)
    def push(state: Any, values: Any) -> Any:
        return _push(state, values)

    return create, push
