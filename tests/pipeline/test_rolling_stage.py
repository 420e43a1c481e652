"""When, and in which order, a pipeline writes rolling tables."""

import numpy as np
import pyarrow as pa
import pytest

import streamproc as sp
from streamproc.io.blocks import Block, Signal
from streamproc.pipeline.stages.labelled import PerLabel
from streamproc.pipeline.stages.stability import StabilityStage
from tests.support import column, same_bits


def test_tables_are_written_as_they_fall_due(rng):
    sizes = []
    pipeline = sp.Pipeline(rng.standard_normal(5000), dt=1)
    pipeline.add(
        "stability", every=1, taus=[1], output=lambda table: sizes.append(len(table))
    ).run()
    assert sum(sizes) == 4998 and max(sizes) <= 512


@pytest.mark.parametrize("size", [301, 1000])
def test_the_order_of_labels_does_not_depend_on_the_cuts(size, rng):
    labels = np.tile(["a", "b", "c"], 2000)
    table = pa.table({"time": np.arange(6000) // 3, "id": labels, "x": rng.standard_normal(6000)})
    whole, cut = (
        sp.stability(data, by="id", every=70, span=100, taus=[1, 2])
        for data in (table, table.to_batches(size))
    )
    assert same_bits(whole, cut) and (np.diff(column(whole, "time")) >= 0).all()
    assert whole["channel"].to_pylist()[:8] == list("aabbccaa")


def test_a_silent_label_does_not_hold_up_a_live_one(rng):
    signals = [Signal([label], 1.0, label=label, live=True) for label in "ab"]
    stage = PerLabel(StabilityStage(every=10, taus=[1]), signals, writes=True)
    assert not list(stage.process(Block(0, [rng.standard_normal(100)])))
    [table] = stage.overdue()
    assert table["time"].to_pylist() == list(range(10, 80, 10))
