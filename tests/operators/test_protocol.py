"""The checks that every operator passes."""

import copy
import io
import json
import pickle
import signal
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamproc as sp
from streamproc.operators.base import Operator
from tests.operators.catalogue import (
    COMPLEX,
    GENERATORS,
    INTERPRETED,
    OPERATORS,
    PINNED,
    line,
    stream,
)
from tests.support import ROOT, posix_only

pytestmark = pytest.mark.filterwarnings("ignore:invalid value")
every_operator = pytest.mark.parametrize("name", OPERATORS)
every_generator = pytest.mark.parametrize("name", GENERATORS)


def rows(result):
    return [] if result is None else pa.table(result).to_pylist()


def reading(operator):
    """What can be read off an operator at any moment."""
    if isinstance(operator, sp.MvarAccumulator):
        return [operator.samples, operator.terms, operator.variance]
    if isinstance(operator, sp.Stability):
        return [operator.samples, rows(operator.result()), operator.drift, operator.counts]
    return [operator.samples, rows(operator.result()) if hasattr(operator, "result") else None]


def outcome(operator, chunks):
    """All that an operator gives for these chunks, as text that shows every bit."""
    return repr(
        [[row for chunk in chunks for row in rows(operator.update(chunk))], reading(operator)]
    )


def load(path, name):
    return sp.load(path, model=line) if name == "rolling-fit" else sp.load(path)


def test_the_catalogue_holds_every_public_operator():
    public = {getattr(sp, name) for name in sp.__all__}
    operators = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Operator)}
    assert operators - {sp.Channels} == {type(make()) for make in (OPERATORS | GENERATORS).values()}


@every_operator
@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 3000), max_size=8))
def test_chunking_copying_and_reading_never_show(name, cuts):
    x, operator, emitted = stream(name), OPERATORS[name](), []
    for place, chunk in enumerate(np.split(x, sorted(cuts))):
        emitted += rows(operator.update(chunk))
        if place % 3 == 0:
            reading(operator)
        else:
            operator = (
                pickle.loads(pickle.dumps(operator)) if place % 3 == 1 else copy.deepcopy(operator)
            )
    assert repr([emitted, reading(operator)]) == outcome(OPERATORS[name](), [x])


@every_operator
def test_push_leaves_the_same_state_as_update(name):
    x, pushed, updated = stream(name), OPERATORS[name](), OPERATORS[name]()
    for sample in x[:1600].tolist():
        pushed.push(sample)
    updated.update(x[:1600])
    assert outcome(pushed, [x[1600:]]) == outcome(updated, [x[1600:]])


@numba.njit
def push_all(operator, samples):
    last = operator.push(samples[0])
    for sample in samples[1:]:
        last = operator.push(sample)
    return last, operator.samples


@pytest.mark.parametrize("name", [name for name in OPERATORS if name not in INTERPRETED])
def test_push_works_on_the_same_object_in_compiled_code(name):
    x, compiled, plain = stream(name), OPERATORS[name](), OPERATORS[name]()
    last, count = push_all(compiled, x[:2000])
    plain.update(x[:1999])
    assert count == 2000
    pushed = plain.push(x[1999])
    np.testing.assert_equal(last, len(pushed) > 0 if isinstance(pushed, pa.Table) else pushed)
    assert outcome(compiled, [x[2000:]]) == outcome(plain, [x[2000:]])


@every_operator
@pytest.mark.parametrize("at", [0, 7, 702, 1234])
def test_a_state_file_resumes_with_the_same_bits(name, at, tmp_path):
    x, operator = stream(name), OPERATORS[name]()
    operator.update(x[:at])
    operator.save(tmp_path / "state")
    loaded = load(tmp_path / "state", name)
    assert type(loaded) is type(operator)
    assert outcome(loaded, [x[at:]]) == outcome(operator, [x[at:]])


@pytest.mark.parametrize(("folder", "name"), PINNED)
def test_a_released_state_file_still_resumes(folder, name):
    x, operator = stream(name), OPERATORS[name]()
    operator.update(x[:1234])
    stored = load(ROOT / "tests" / "fixtures" / folder / f"{name}.state", name)

    def flat(value):
        if not isinstance(value, list | dict):
            return [value] if isinstance(value, int | float) else []
        parts = value.values() if isinstance(value, dict) else value
        return [leaf for part in parts for leaf in flat(part)]

    got, expected = (flat([rows(op.update(x[1234:])), reading(op)]) for op in (stored, operator))
    assert got == pytest.approx(expected, rel=1e-6, abs=1e-9, nan_ok=True)  # on any machine


@every_operator
def test_reset_makes_it_new(name):
    x, operator = stream(name), OPERATORS[name]()
    operator.update(x[::-1][:1111])
    operator.reset()
    assert operator.samples == 0
    assert outcome(operator, [x]) == outcome(OPERATORS[name](), [x])


@pytest.mark.parametrize(
    "name", [name for name in OPERATORS if name not in ("mvar", "rolling-fit")]
)
@pytest.mark.parametrize("gap", [3, 9000])
def test_skip_is_that_many_missing_samples(name, gap):
    x, skipped, fed = stream(name), OPERATORS[name](), OPERATORS[name]()
    for operator in skipped, fed:
        operator.update(x[:1250])
    skipped.skip(gap)
    fed.update(np.full(gap, np.nan))
    assert outcome(skipped, [x[1250:]]) == outcome(fed, [x[1250:]])


@pytest.mark.parametrize("name", [name for name in OPERATORS if name not in COMPLEX])
def test_every_kind_of_chunk_is_the_same_samples(name):
    whole = (np.arange(600) ** 2 % 101).tolist()
    holed = [None if i == 50 else value for i, value in enumerate(whole)]
    reference = np.array(holed, dtype=float)
    frozen = reference.copy()
    frozen.flags.writeable = False
    arrow = pa.array([0, *holed], pa.int32())[1:]
    forms = [
        holed,
        frozen,
        reference.astype(">f4"),
        np.repeat(reference, 2)[::2],
        np.where(np.isnan(reference), -np.inf, reference),
        np.ma.masked_array(whole, np.isnan(reference)),
        arrow,
        pa.chunked_array([arrow[:77], arrow[77:]]),
        pd.Series(holed, dtype="Int64"),
        pl.Series(holed),
    ]
    assert {outcome(OPERATORS[name](), [form]) for form in forms} == {
        outcome(OPERATORS[name](), [reference])
    }


@every_operator
@pytest.mark.parametrize("bad", [np.zeros((4, 2)), ["1", "2"], 3.0, pa.array(["a"]), [[1], [2, 3]]])
def test_bad_chunks_are_refused_and_change_nothing(name, bad):
    operator = OPERATORS[name]()
    with pytest.raises(sp.InputError):
        operator.update(bad)
    with pytest.raises(sp.InputError):
        operator.push("1.5")
    assert operator.samples == 0


@pytest.mark.parametrize("name", ["quadratic", "stability-frequency", "mvar"])
def test_threads_take_turns(name):
    operator = OPERATORS[name]()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: (operator.update(np.ones(20_000)), reading(operator)), range(12)))
    assert operator.samples == 240_000


def tampered(path):
    """The state file again, once for each array that is cut and each integer that is changed."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    content = json.loads(members["state.json"])["content"]
    for key, value in content.items():
        changes = [(wrong, {}) for wrong in (-1, 2**62, "x") if isinstance(value, int)]
        if isinstance(value, dict) and "$array" in value:
            member, dtype, _ = value["$array"]
            longer = members[member] + bytes(80_000)
            changes = [({"$array": [member, dtype, [len(longer) // 8]]}, {member: longer}), (5, {})]
        for wrong, replaced in changes:
            header = json.loads(members["state.json"])
            header["content"][key] = wrong
            buffer = io.BytesIO()
            with zipfile.ZipFile(buffer, "w") as archive:
                for name, data in (members | replaced | {"state.json": json.dumps(header)}).items():
                    archive.writestr(name, data)
            yield buffer.getvalue()


@every_operator
def test_sizes_and_counts_in_a_state_file_are_checked(name, tmp_path):
    operator, path = OPERATORS[name](), tmp_path / "state"
    operator.update(stream(name)[:1234])
    operator.save(path)
    for data in list(tampered(path)):
        path.write_bytes(data)
        with pytest.raises(sp.InputError, match="state"):
            load(path, name)


@every_generator
def test_generators_follow_the_protocol(name, tmp_path):
    @numba.njit
    def draw(generator, count):
        return np.array([generator.next() for _ in range(count)])

    generator = GENERATORS[name]()
    parts = [
        generator.generate(0),
        [generator.next()],
        generator.generate(999),
        draw(generator, 500),
    ]
    generator.save(tmp_path / "state")
    generator = copy.deepcopy(pickle.loads(pickle.dumps(sp.load(tmp_path / "state"))))
    parts.append(generator.generate(3500))
    assert generator.samples == 5000
    generator.reset()
    expected = generator.generate(5000)
    assert np.array_equal(np.concatenate(parts), expected)
    stored = sp.load(ROOT / "tests" / "fixtures" / "v1" / f"{name}.state")
    assert stored.generate(100) == pytest.approx(expected[1234:1334], rel=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        *("quadratic", "optimal-general", "cascaded", "mvar", "stability", "spectrum"),
        *("adaptive", "adaptive-end", "rolling-span", "anomalies"),
    ],
)
def test_a_steady_push_allocates_nothing(name):
    from numba.core.runtime import _nrt_python, rtsys

    def allocations(samples):
        before = rtsys.get_allocation_stats().alloc
        push_all(operator, samples)
        return rtsys.get_allocation_stats().alloc - before

    operator = sp.Stability() if name == "stability" else OPERATORS[name]()
    x = np.sin(np.arange(300_000.0))
    push_all(operator, x)
    _nrt_python.memsys_enable_stats()
    assert allocations(x) == allocations(x[:2])


@posix_only
@pytest.mark.parametrize("name", ["stability", "adaptive-end", "rolling-span", "phase", "pulse"])
def test_an_interrupted_push_leaves_the_operator_free(name, rng):
    operator, handler = OPERATORS[name](), signal.signal(signal.SIGALRM, signal.default_int_handler)
    operator.update(stream(name)), operator.push(0.0)
    try:
        for _ in range(60):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.0005 * (1 + rng.random()))
                while True:
                    operator.push(1.5)
            assert not operator._lock._is_owned()
    finally:
        signal.signal(signal.SIGALRM, handler)


def test_rows_become_a_data_frame():
    found = sp.QuadraticSmoother(5).update(np.arange(9.0) ** 2)
    pd.testing.assert_frame_equal(found.to_pandas(), pa.table(found).to_pandas())
