"""`Channels` of every compiled operator, held against single ones."""

import copy
import pickle

import numba
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import streamproc as sp
from tests.operators.catalogue import INTERPRETED, OPERATORS, stream
from tests.operators.test_protocol import reading, rows, tampered
from tests.support import codes, column, same_bits

pytestmark = pytest.mark.filterwarnings("ignore:invalid value")


def block_of(name):
    return np.column_stack([stream(name), stream(name)[::-1], np.roll(stream(name), 17)])


def of_channel(result, channel):
    if result is None:
        return []
    table = pa.table(result)
    return table.filter(pc.equal(table["channel"], channel)).drop_columns("channel").to_pylist()


@pytest.mark.parametrize("name", [name for name in OPERATORS if name not in INTERPRETED])
def test_each_channel_has_the_bits_of_a_single_operator(name, tmp_path):
    block, channels, found = block_of(name), sp.Channels(OPERATORS[name](), 3), []
    channels.update(block[:50])
    channels.reset()
    for place, part in enumerate(np.split(block, [0, 1, 17, 33, 1234, 2000, 2001])):
        found.append(channels.update(part.T, axis=1) if place % 2 else channels.update(part))
        if place == 4:
            channels.save(tmp_path / "state")
            channels = copy.deepcopy(pickle.loads(pickle.dumps(sp.load(tmp_path / "state"))))
    assert channels.samples == len(block) and len(channels) == 3
    for channel, x in enumerate(block.T):
        single = OPERATORS[name]()
        expected = [rows(single.update(x)), reading(single)]
        given = [row for each in found for row in of_channel(each, channel)]
        assert repr([given, reading(channels[channel])]) == repr(expected)


@numba.njit
def push_all(channels, block):
    last = channels.push(block[0])
    for values in block[1:]:
        last = channels.push(values)
    return last, channels[len(channels) - 1].samples


@pytest.mark.parametrize(
    "name", ["quadratic", "adaptive-end", "stability", "rolling-span", "phase"]
)
def test_push_takes_a_value_for_each_channel(name):
    block, (compiled, plain) = (
        block_of(name)[:400],
        (sp.Channels(OPERATORS[name](), 3) for _ in "ab"),
    )
    last, samples = push_all(compiled, block)
    plain.update(block[:-1])
    pushed, singles = plain.push(block[-1].tolist()), [OPERATORS[name]() for _ in range(3)]
    expected = [
        (one.update(x[:-1]), one.push(x[-1]))[1] for one, x in zip(singles, block.T, strict=True)
    ]
    assert samples == compiled.samples == plain.samples == 400
    assert repr(list(map(reading, compiled))) == repr(list(map(reading, singles)))
    if name == "rolling-span":
        assert last is True and of_channel(pushed, 2) == expected[2].to_pylist()
    elif name != "stability":
        assert np.array_equal(last, pushed) and np.array_equal(pushed, np.transpose(expected))


def test_columns_have_the_layout_of_the_block(rng):
    block = rng.standard_normal((30, 4))
    table = pa.table(list(block.T), list("abcd"))
    forms = (block, 0), (block.T, 1), (table, 0), (table.to_pandas(), 0), (block.tolist(), 0)
    found = [sp.Channels(sp.QuadraticSmoother(5), 4).update(*form) for form in forms]
    assert [each.velocity.shape for each in found] == [(26, 4), (4, 26), *3 * [(26, 4)]]
    assert found[0].time.shape == (26, 4) and {len(each) for each in found} == {26}
    assert all(same_bits(each, found[0]) for each in found)
    pd.testing.assert_frame_equal(found[1].to_pandas(), pa.table(found[0]).to_pandas())


def test_skip_result_deviation_and_finish(rng):
    block = rng.standard_normal((300, 2))
    banks, smoothers = sp.Channels(sp.Stability(), 2), sp.Channels(sp.AdaptiveSmoother(), 2)
    bank, smoother = sp.Stability(), sp.AdaptiveSmoother()
    for each, x in (banks, block), (smoothers, block), (bank, block[:, 1]), (smoother, block[:, 1]):
        each.update(x), each.skip(9), each.update(x)
    assert of_channel(banks.result(0.9), 1) == bank.result(0.9).to_pylist()
    assert banks.deviation(4)[1] == bank.deviation(4)
    assert repr(of_channel(smoothers.finish(), 1)) == repr(rows(smoother.finish()))


def test_mistakes_are_named_and_change_nothing(tmp_path):
    channels, holed = sp.Channels(sp.Stability(gaps="error"), 8), np.ones((5, 8))
    holed[3, 6] = np.nan
    for call, words in (
        (lambda: channels.update(np.ones((8, 300))), r"\(samples, 8\), not \(8, 300\).*axis=1"),
        (lambda: channels.update(np.ones(8)), "must have the shape"),
        (lambda: channels.update([["a"] * 8]), "real numbers"),
        (lambda: channels.update(holed), "channel 6: sample 4 is missing"),
        (lambda: channels.push(holed[3]), "channel 6"),
        (lambda: channels.push([1.0]), "each of the 8"),
        (lambda: channels.finish(), "has no finish"),
        (lambda: sp.Channels(OPERATORS["rolling-fit"](), 2), "compiled operator"),
        (lambda: sp.Channels(sp.Stability(), 10**6), "count"),
    ):
        with pytest.raises(sp.InputError, match=words):
            call()
    assert [each.samples for each in channels] == [0] * 8
    channels.update(holed[:3])
    channels.save(tmp_path / "state")
    for data in list(tampered(tmp_path / "state")):
        (tmp_path / "state").write_bytes(data)
        with pytest.raises(sp.InputError, match="state"):
            sp.load(tmp_path / "state")
    channels[2].reset()
    with pytest.raises(sp.InputError, match="channel 2 has taken 0 samples"):
        channels.update(holed[:3])


def test_a_pipeline_takes_arrays_with_a_row_for_each_channel(rng, caplog):
    blocks = list(rng.standard_normal((4, 8, 300)))
    expected = sp.stability(np.hstack(blocks).T, dt=1)
    assert sp.stability(iter(blocks), dt=1, axis=1) == expected
    assert sp.stability(np.hstack(blocks), dt=1, axis=1) == expected
    assert len(column(sp.smooth(iter(blocks), 5, dt=1, axis=0), "time")) == 32
    assert "columns-doubtful" not in codes(caplog)
    sp.smooth(iter(blocks), 5, dt=1)
    assert caplog.text.count("axis=1") == 1
