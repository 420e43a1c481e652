"""The checks that every stage passes: neither cuts, nor a resumption, nor a gap's form shows."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest

import streamproc as sp
from streamproc import archive
from streamproc.io.blocks import Block, Signal, gap_before
from streamproc.pipeline.job import STAGES, Job
from streamproc.pipeline.stages.base import Stage
from streamproc.report.stage import ViewStage
from tests.operators.catalogue import PULSE
from tests.support import column, same_bits

CASES = {
    "stability": ("stability", {"stats": ["mdev", "mtie"]}),
    "rolling": ("stability", {"every": 700, "span": 1000}),
    "repaired": ("stability", {"repair": "step,spike", "mask": "prtc-a"}),
    "compensated": ("stability", {"compensate": "b", "stats": ["oadev", "totdev"]}),
    "anomalies": ("anomalies", {}),
    "repaired spectrum": ("spectrum", {"repair": True}),
    "spectrum": ("spectrum", {}),
    "window": ("smooth", {"window": 21, "noise": "white:sigma=1"}),
    "mended": ("smooth", {"window": 8, "step": 3, "outliers": 5}),
    "uneven": ("smooth", {"window": 9, "uneven": True}),
    "automatic": ("smooth", {"lag": 100}),
    "causal": ("smooth", {"at": "end"}),
    "phase": ("phase", {"sigma": 1}),
    "pulse": ("pulse", {"template": PULSE + 0j, "frame": 100}),
    "copy": ("copy", {}),
    "watch": (ViewStage, {}),
}
every_stage = pytest.mark.parametrize("name", CASES)
PLACES = np.r_[:1500, 1800:3300]  # a gap within which no rolling table is due


def started(name):
    operator, options = CASES[name]
    job = Job([]).add(operator if isinstance(operator, str) else operator(), **options)
    stage = job.steps()[0].stage
    stage.start(Signal(["a", "b"], 1.0, stamped=True, companion=stage.companion))
    return stage


def blocks(cuts):
    values = 5 + np.random.default_rng(1).standard_normal((2, len(PLACES))).cumsum(axis=1)
    values[0, 2500:] += 100
    values[1, 2400] += 100
    for rows in np.split(np.arange(len(PLACES)), sorted({*cuts, 1500})):
        yield Block(int(PLACES[rows[0]]), list(values[:, rows]), PLACES[rows].astype(float))


def tables(stage, outputs):
    return [stage.table_of(each) if isinstance(each, Block) else each for each in outputs]


def output_of(name, given, between=lambda stage: stage):
    stage, found = started(name), []
    for block in given:
        found += tables(stage, stage.process(block))
        stage = between(stage)
    return pa.concat_tables([*found, *tables(stage, stage.finish())])


def test_every_stage_is_checked():
    assert set(STAGES) <= {operator for operator, _ in CASES.values()}


@every_stage
def test_cuts_do_not_show(name):
    assert same_bits(output_of(name, blocks([1, 2, 30, 777, 2999])), output_of(name, blocks([])))


@every_stage
def test_its_snapshot_holds_all_its_state(name, tmp_path):
    def resumed(stage):
        archive.write(tmp_path / "saved", archive.CHECKPOINT, stage.snapshot())
        new = started(name)
        new.restore(archive.read(tmp_path / "saved", archive.CHECKPOINT)[1])
        return new

    assert started(name).stored_name
    assert same_bits(output_of(name, blocks([3, 777, 2000]), resumed), output_of(name, blocks([])))


@every_stage
def test_what_lies_between_blocks_is_missing_samples(name):
    before, after = blocks([])
    filled = output_of(name, [before, *gap_before(after, before.stop), after])
    skipped = output_of(name, [before, after])
    if name in ("phase", "pulse"):  # a block of NaN gives rows of NaN
        filled, skipped = (t.filter(np.isfinite(column(t, "amplitude"))) for t in (filled, skipped))
    assert started(name).skips_gaps and same_bits(filled, skipped)


@dataclass(eq=False)
class Careless(Stage):
    """A running mean that knows nothing of gaps or checkpoints."""

    length: int = 2

    def start(self, source):
        self.source, self.schema, self.seen = source, source.schema(), []

    def process(self, block):
        self.seen += block.values[0].tolist()
        return iter(())


def test_a_careless_stage_is_given_its_gaps_and_refused_a_checkpoint(tmp_path):
    path, stage = tmp_path / "a.csv", Careless()
    path.write_text(
        "time_s,x\n" + "".join(f"{t},1\n" for t in [*range(50), *range(99_950, 100_000)])
    )
    sp.Pipeline(path).add(stage, length=5).run()
    assert len(stage.seen) == 100_000 and np.nansum(stage.seen) == 100 and stage.length == 5
    with pytest.raises(sp.InputError, match="cannot be saved"):
        sp.Pipeline(path).add(stage).run(checkpoint=tmp_path / "saved")
    with pytest.raises(sp.InputError, match="lenght"):
        sp.Pipeline(path).add(stage, lenght=5)
