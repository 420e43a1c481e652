"""Measuring with the bank: it has taken every sample, or it takes the span afresh."""

from typing import Any

from streamproc.kernels import jit
from streamproc.operators.stability.engine import current, intake, sampling
from streamproc.operators.stability.rolling.state import STATE, measuring

_used_among = jit.inline(sampling.used_among)


@jit.inline
def _make_new(state: Any) -> None:
    """Reset the bank, but let its rings keep their room."""
    bank = state.bank
    bank.scalars[0] = state.new_scalars[0]
    for index in range(len(bank.nodes)):
        ring = bank.nodes[index].ring
        address, capacity = ring.address, ring.capacity
        bank.nodes[index] = state.new_nodes[index]
        ring.address, ring.capacity = address, capacity
    for i in range(len(bank.sums)):
        bank.sums[i] = 0.0


@jit.inline
def _bring_up_to_date(state: Any) -> None:
    scalars, take = state.scalars[0], state.new_scalars[0].take
    if scalars.span and scalars.replayed != scalars.samples:
        _make_new(state)
        slot = scalars.samples % scalars.span
        jit.call(take, (state.bank, state.ring[slot : scalars.samples], 0, False))
        jit.call(take, (state.bank, state.ring[:slot], 0, False))
        scalars.replayed = scalars.samples
    intake.settle(state.bank, 0)


@jit.entry(STATE)
def bring_up_to_date(state: Any) -> None:
    _bring_up_to_date(state)


@measuring
def measure(state: Any, first: int, stop: int) -> None:
    _bring_up_to_date(state)
    bank, scalars, moments = state.bank, state.scalars[0], state.moments
    for place in range(first, stop):
        moments[place, 0], moments[place, 1], moments[place, 2] = current.moments_of(bank, place)
    counts = bank.scalars[0]
    scalars.present = counts.samples - counts.missing - counts.gap
    scalars.rounding = current.rounding_of(bank)
    node = bank.nodes[bank.series[scalars.first_series].node]
    share_used = _used_among(node.count) / node.count if node.sampled and node.count else 1.0
    scalars.first_terms = current.moments_of(bank, scalars.first_series)[0] / share_used
