"""Decisions and notices as data: pinning how a file is read, and failing when in doubt."""

import ast
import json
import re
import threading
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from streamproc.notice_codes import CODES
from streamproc.pipeline.stored import STORED, attributes_of
from tests.support import ROOT

FIELD = sorted((ROOT / "tests" / "fixtures" / "field").iterdir())
STRICT = "stability", "a.csv", "--taus", 1, "--strict"


@pytest.fixture
def log(cli, rng):
    rows = np.c_[np.arange(300) / 4, 1e-9 * rng.standard_normal(300)]
    np.savetxt("a.csv", rows, delimiter=",", header="time,x", comments="")


def test_the_manual_explains_every_code():
    rows = re.findall(
        r"(?m)^\| `([a-z-]+)` \| (\w+) \| .+ \|(.*)\|$", (ROOT / "docs/notices.md").read_text()
    )
    listed = {code: (level, cure.replace("`", "").strip().lower()) for code, level, cure in rows}
    assert listed == {code: (level, (cure or "").lower()) for code, (level, cure) in CODES.items()}


def test_the_source_uses_every_code_and_says_nothing_without_one():
    words, calls = set(), []
    for path in (ROOT / "streamproc").rglob("*.py"):
        nodes = (
            [] if path.name == "notice_codes.py" else list(ast.walk(ast.parse(path.read_text())))
        )
        words |= {node.value for node in nodes if isinstance(node, ast.Constant)}
        calls += [node for node in nodes if isinstance(node, ast.Call)]
    assert set(CODES) <= words
    for call in calls:
        name = ast.unparse(call.func)
        assert name not in ("log.warning", "log.info")
        if (
            re.fullmatch(r"Notice|tell|.*\._tell(_once)?|.*(notices|warnings)\.add", name)
            and call.args
        ):
            codes = {
                each.value for each in ast.walk(call.args[0]) if isinstance(each, ast.Constant)
            }
            assert codes <= set(CODES), ast.unparse(call)


def test_every_field_of_a_checkpoint_has_a_stored_name():
    for kind in STORED:
        assert set(attributes_of(kind).values()) == {field.name for field in fields(kind)}


def test_each_decision_has_its_basis(log, cli):
    found = json.loads(cli("info", "a.csv", "--decisions").out)
    assert found == sp.decisions("a.csv")
    made = {each["subject"]: (each["value"], each["basis"]) for each in found["decisions"]}
    assert made["time"] == ("time", "inferred") and made["period"] == (0.25, "inferred")
    assert made["time_unit"] == ("s", "assumed") and made["kind"] == ("phase", "assumed")
    assert "kind-assumed" in [notice["code"] for notice in found["notices"]]
    assert cli(*STRICT, *found["options"]).out == cli(*STRICT, status=4).out


@pytest.mark.parametrize("path", FIELD, ids=lambda path: path.name)
def test_the_options_pin_every_guess_and_change_nothing(path, cli):
    first = cli("info", path, "--decisions", "-o", "first.csv", status=None)
    if not first.out:  # it needs an option, and says which
        assert "--" in first.err
        return
    found = json.loads(first.out)
    again = json.loads(cli("info", path, "--decisions", "-o", "again.csv", *found["options"]).out)
    assert Path("again.csv").read_text() == Path("first.csv").read_text()
    guesses = [each for each in again["decisions"] if each["basis"] in ("inferred", "assumed")]
    assert all(each["subject"] == "period" and len(each["value"]) > 1 for each in guesses)
    assert "unused-option" not in [notice["code"] for notice in again["notices"]]


def test_strict_writes_the_outputs_and_then_fails(log, cli):
    failed = cli(*STRICT, "-o", "out.csv", status=4)
    assert "kind-assumed" in failed.err.splitlines()[-1] and Path("out.csv").stat().st_size
    allowed = cli(*STRICT, "--allow", "kind-assumed", "--allow", "time-unit-assumed")
    assert "assumed" not in allowed.err and "a guess" not in allowed.err
    warned = cli(*STRICT, "--kind", "phase", "--time-unit", "s", "--unit", "g", status=4)
    assert re.search(r"(?m)^warning: --unit .* \[unused-option\]$", warned.err)
    cli("smooth", "a.csv", "--time-unit", "s", "--strict")  # which has no use for the kind
    cli(*STRICT, "--mask", "eprtc", "--scale", 1e3, status=3)
    assert "did you mean" in cli(*STRICT, "--allow", "kind-asumed", status=2).err
    Path("job.toml").write_text(
        '[input]\npath = "a.csv"\nstrict = true\n[[stage]]\noperator = "copy"'
    )
    cli("run", "job.toml", status=4), cli("run", "job.toml", "--allow", "time-unit-assumed")
    with pytest.raises(sp.InputError, match="kind-assumed"):
        sp.stability("a.csv", strict=True, output="python.csv")
    assert Path("python.csv").stat().st_size
    sp.Pipeline("a.csv").add("copy").run(strict=True, allow="time-unit-assumed")


def test_a_resumed_run_has_not_forgotten_its_warnings(cli):
    words = "stability", "b.txt", "--dt", 1, "--kind", "phase", "--strict", "--checkpoint", "saved"
    words += "--allow", "rounding,taus-lost,model-misfit"
    Path("b.txt").write_text("1\n4\n\n2\n" + "8\n5\n7\n" * 20)
    assert "empty-rows" in cli(*words, status=4).codes
    assert "[empty-rows]" in cli(*words, status=4).err


def test_notices_travel_with_the_table(log, cli):
    Path("a.csv").write_text(Path("a.csv").read_text() + "99,1e-9\n99.25,2e-9\n99.5,1e-9\n")
    table = sp.stability("a.csv", output=["a.parquet", "a.arrow"])
    found = sp.notices(table)
    assert {"kind-assumed", "gaps"} <= {notice.code for notice in found}
    assert (
        found == sp.notices(pq.read_table("a.parquet")) == sp.notices(pa.ipc.open_file("a.arrow"))
    )
    assert dict(found[0]) == {
        "code": "format",
        "level": "note",
        "text": found[0].text,
        "cure": None,
    }
    cli("smooth", "a.csv", "--window", 5, "-o", "b.parquet")
    assert "gaps" in [notice["code"] for notice in sp.notices(pq.read_table("b.parquet"))]
    assert sp.notices(pa.table({"x": [1]})) == []


def test_runs_on_two_threads_keep_their_notices_apart(rng):
    x, found, meeting = rng.standard_normal(100), {}, threading.Barrier(2)

    def batches():
        yield x
        meeting.wait()
        yield x

    def run(dt):
        found[dt] = [notice.code for notice in sp.notices(sp.stability(batches(), dt=dt))]

    threads = [threading.Thread(target=run, args=[dt]) for dt in (None, 1)]
    [each.start() for each in threads], [each.join() for each in threads]
    assert "period-assumed" in found[None] and "period-assumed" not in found[1]


def test_all_commands_agree_on_what_readings_in_hz_are(cli, rng):
    np.savetxt("a.txt", 32_768.3 + 1e-3 * rng.standard_normal(2000))
    assert "kind-doubtful" in cli("stability", "a.txt", "--dt", 1).codes
    assert "kind-doubtful" in cli("info", "a.txt", "--dt", 1, "--decisions").codes
    assert "read as a clock" in cli("report", "a.txt", "--dt", 1, "-o", "a.html").err
    assert "Hz about 32768" in Path("a.html").read_text()
