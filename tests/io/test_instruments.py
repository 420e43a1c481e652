"""Serial ports, TCP and VISA, with simulated instruments; and their records."""

import os
import signal
import time
import urllib.request

import numpy as np
import pyarrow as pa
import pytest

import streamproc as sp
from streamproc.io.sources import records
from streamproc.io.sources.instruments import receiver, stream
from tests.cli.forked import Forked
from tests.instruments import Server, Terminal, acting, send_on_schedule
from tests.support import codes, column, posix_only, same_bits, wait_until

DT = 0.02
each_link = pytest.mark.parametrize("kind", [pytest.param(Terminal, marks=posix_only), Server])


def line(k):
    return b"%.3f\r\n" % (1000 + k)


def numbered(places):
    return [(k, line(k)) for k in places]


def copied(name, **options):
    return sp.Pipeline(name, **options).add("copy")


def values_of(table):
    return column(table, table.column_names[-1]) - 1000


@each_link
def test_an_outage_is_a_gap_and_cut_lines_are_counted(kind, tmp_path, caplog):
    instrument, record = kind(tmp_path), tmp_path / "night.txt"

    def script():
        instrument.accept()
        start = time.monotonic()
        lines = [
            (0, line(0)[2:]),
            *numbered(range(1, 40)),
            (40, b"\xff\0x\n"),
            *numbered(range(41, 70)),
        ]
        send_on_schedule(instrument, [*lines, (70, line(70)[:6])], start, DT)
        assert not instrument.read(0.1)
        instrument.unplug()
        time.sleep(0.3)
        instrument.plug_in()
        instrument.accept()
        send_on_schedule(instrument, [(150, line(150)[3:]), *numbered(range(151, 200))], start, DT)

    table = acting(script, copied(instrument.name, dt=DT, record=record))
    values = values_of(table)
    assert values[~np.isnan(values)].tolist() == [*range(1, 40), *range(41, 70), *range(151, 200)]
    assert np.nanmax(np.abs(values - 1 - np.arange(len(values)))) <= 1
    assert {"instrument-lost", "bad-row"} <= codes(caplog) and "3 rows cut short" in caplog.text
    assert same_bits(table, copied(record).run()["copy"]) and not instrument.received


@each_link
def test_a_late_or_missing_reply_is_never_the_next_reading(kind, tmp_path):
    instrument, asked, dt = kind(tmp_path), [], 0.1

    def script():
        instrument.accept()
        while len(asked) < 30:
            for query in instrument.read(1).splitlines():
                asked.append(time.monotonic())
                assert query == b"READ?"
                time.sleep({5: 1.5 * dt, 20: 3.6 * dt}.get(len(asked), 0))
                if len(asked) != 12:
                    instrument.send(line((asked[-1] - asked[0]) / dt))

    values = values_of(acting(script, copied(instrument.name, dt=dt, query="READ?")))
    assert np.nanmax(np.abs(values - np.arange(len(values)))) < 0.7
    assert 24 <= np.isfinite(values).sum() <= 27 and np.isfinite(values[-3:]).all()


SIMULATED = """
spec: "1.0"
devices:
  counter:
    eom: {GPIB INSTR: {q: "\\n", r: "\\n"}}
    dialogues: [{q: "READ?", r: "+1.00125E+03"}]
resources: {GPIB::5::INSTR: {device: counter}}
"""


def test_visa_through_a_config_that_says_what_it_sends(tmp_path, cli, caplog):
    (tmp_path / "bench.yaml").write_text(SIMULATED)
    name = f"visa:GPIB::5::INSTR?library={tmp_path}/bench.yaml@sim"
    record = tmp_path / "a.txt"
    pipeline = copied(name, dt=DT, query="READ?", record=record)
    table = acting(
        lambda: wait_until(lambda: record.exists() and record.read_text().count("E+03") > 20),
        pipeline,
    )
    assert set(values_of(table)[~np.isnan(values_of(table))]) == {1.25}
    stage = '[[stage]]\noperator = "stability"'
    (tmp_path / "a.toml").write_text(
        f'[input]\npath = "serial:none"\nquery = "*RST"\ndt = 1\n{stage}'
    )
    said = cli("run", "a.toml", status=2).err
    assert said.index("sending '*RST' to serial:none every 1 s") < said.index("cannot open")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stability serial:absent?baud=9600", "cannot open serial:absent"),
        ("stability serial:absent?baud=fast", "baud must be"),
        ("stability serial:absent?bawd=1", "bawd"),
        ("stability tcp://127.0.0.1", "HOST:PORT"),
        ("stability serial:absent --query READ?", "--dt"),
        ("stability serial:absent --checkpoint state", "--record"),
        ("stability serial:absent --record a.csv -o a.csv", "two outputs"),
        ("report serial:absent -o a.html", "--record"),
    ],
)
def test_one_clear_message_at_the_start(words, message, cli):
    said = cli(*words.split(), status=2).err
    assert message in said and said.count("\n") == 1


def test_a_file_that_is_no_record_is_left_alone(cli, tmp_path):
    (tmp_path / "thesis.txt").write_text("words")
    server = Server()
    assert "no record" in cli("info", server.name, "--record", "thesis.txt", status=2).err
    assert (tmp_path / "thesis.txt").read_text() == "words"


@posix_only
def test_the_plain_path_of_a_terminal_keeps_its_speed_and_does_not_echo(tmp_path):
    import termios

    terminal = Terminal(tmp_path)
    settings = termios.tcgetattr(terminal._other)
    termios.tcsetattr(
        terminal._other, termios.TCSANOW, [*settings[:4], *[termios.B57600] * 2, settings[6]]
    )

    def script():
        terminal.accept()
        time.sleep(0.3)
        terminal.send(b"phase\r" + b"".join(line(k).strip() + b"\r" for k in range(30)))
        assert not terminal.read(0.2) and termios.tcgetattr(terminal._other)[4] == termios.B57600

    table = acting(script, copied(tmp_path / "counter", dt=1))
    assert table.column_names[1] == "phase" and values_of(table).tolist() == list(range(30))


def test_floods_endless_lines_and_silence(monkeypatch, caplog):
    monkeypatch.setattr(stream, "MOST_WAITING", 50_000)
    monkeypatch.setattr(receiver, "_SILENT", (0.3, 0))
    server = Server()

    def script():
        server.accept()
        server.send(b"".join(map(line, range(100_000))))
        server.send(b"7" * 10**6 + b"\n" + line(100_001))
        wait_until(lambda: "no line for" in caplog.text)

    values = values_of(acting(script, copied(server.name, dt=1)))
    assert np.array_equal(values, [*range(100_000), np.nan, 100_001], equal_nan=True)
    assert "no line ends" in caplog.text


def history(rng, is_stamped):
    """A record as the receiver would write it, and the places of the readings that are whole in it.

    It has jitter, stalls whose backlog then comes, disconnections with cut lines, and kills.
    """
    dt, k, whole = float(rng.choice([0.01, 0.1, 1.0])), 0, []
    parts, stall = [records.header("tcp://counter:1", dt, False)], 0.0

    def text(k):
        return (b"%.2f " % (k * dt) if is_stamped else b"") + line(k).strip()

    for _ in range(rng.integers(1, 6)):
        parts.append(records.event(1e9 + k * dt, "opened"))
        if rng.random() < 0.7:
            parts.append(records.reading(1e9 + k * dt, text(k)[-rng.integers(1, 8) :]))
            k += 1
        for step in range(rng.integers(60, 300)):
            if 30 < step < 35 and rng.random() < 0.1:
                stall = (k + rng.uniform(2, 20)) * dt
            stall = max(stall, (k + rng.uniform(0, 0.3)) * dt)
            parts.append(records.reading(1e9 + stall, text(k)))
            whole.append(k)
            k += 1
        if rng.random() < 0.3:
            cut = records.reading(1e9 + k * dt, text(k))[: -rng.integers(1, 20)]
            parts += [cut + records.UNFINISHED + b"\n", parts[0]]
        else:
            parts.append(records.event(1e9 + k * dt, "cut", text(k)[:3]))
        k += rng.integers(1, 2000)
    return b"".join(parts), whole


@pytest.mark.parametrize("seed", range(int(os.environ.get("HISTORIES", 20))))
def test_random_histories_keep_every_whole_reading_in_its_place(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "record.txt"
    content, whole = history(rng, is_stamped=seed % 2)
    options = {"time": 1, "time_unit": "s"} if seed % 2 else {}
    for size in [*np.sort(rng.integers(2500, len(content) + 2501, 2)), len(content)]:
        path.write_bytes(content[:size])
        table = copied(path, **options).run(checkpoint=tmp_path / "state")["copy"]
    assert same_bits(table, copied(path, **options).run()["copy"])
    values = values_of(table)
    assert values[~np.isnan(values)].tolist() == whole
    assert seed % 2 or np.flatnonzero(~np.isnan(values)).tolist() == [k - whole[0] for k in whole]


@posix_only
def test_watch_records_a_counter_that_is_unplugged_and_killed(tmp_path, cli, rng):
    terminal, phase = Terminal(tmp_path), 1e-9 * rng.standard_normal(1000)
    words = "--dt", DT, "--kind", "phase"
    lines = [(k, b"%+.6E\r\n" % value) for k, value in enumerate(phase)]
    options = "--record", "night.txt", "--checkpoint", "state", "--checkpoint-every", 0

    def watch():
        run = Forked(
            [
                "watch",
                terminal.name,
                *words,
                *options,
                "--port",
                0,
                "--no-browser",
                "-o",
                "live.csv",
            ],
            tmp_path,
        )
        run.wait_for(
            lambda: (
                (tmp_path / "night.txt").exists()
                and "opened\n" in (tmp_path / "night.txt").read_text()[-8:]
            )
        )
        return run

    run, start = watch(), time.monotonic()
    send_on_schedule(terminal, lines[:120], start, DT)
    terminal.unplug()
    run.wait_for(lambda: "[instrument-lost]" in run.notes)
    terminal.plug_in()
    terminal.accept()
    send_on_schedule(terminal, lines[160:220], start, DT)
    run.wait_for((tmp_path / "state").exists)
    address = next(word for word in run.notes.split() if word.startswith("http://127.0.0.1"))
    assert urllib.request.urlopen(address).status == 200
    run.end(signal.SIGKILL)
    run = watch()
    send_on_schedule(terminal, lines[260:300], start, DT)
    run.wait_for(lambda: "resuming" in run.notes)
    assert run.end(signal.SIGINT) == 0, run.notes
    later = cli("stability", "night.txt", *words)
    assert later.out == (tmp_path / "live.csv").read_text() and len(later.table) > 2


@pytest.mark.parametrize("failure", [RuntimeError("the driver failed"), KeyboardInterrupt()])
def test_the_rows_before_a_generator_fails_are_written(failure, tmp_path, rng):
    x = rng.standard_normal(1000)

    def device():
        yield from np.split(x, 10)
        raise failure

    with pytest.raises(type(failure)):
        sp.Pipeline(device(), dt=1).add("stability", output=tmp_path / "a.parquet").run()
    assert pa.Table.from_batches(sp.read(tmp_path / "a.parquet"))["dev"] == sp.stability(x)["dev"]


@posix_only
def test_ctrl_c_between_batches_finishes_the_outputs(tmp_path):
    def interrupt(table):
        if not (tmp_path / "sent").exists():
            (tmp_path / "sent").touch()
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    pipeline = sp.Pipeline((np.ones(50) for _ in iter(int, 1)), dt=1)
    with pytest.raises(KeyboardInterrupt):
        pipeline.add("copy", output=[interrupt, tmp_path / "a.csv"]).run()
    signal.signal(signal.SIGINT, before)
    assert len(pa.Table.from_batches(sp.read(tmp_path / "a.csv"))) >= 50


def test_a_key_that_comes_late_in_json_lines_is_told(cli, tmp_path):
    (tmp_path / "a.jsonl").write_text('{"x": 1}\n' * 500 + '{"x": 2, "heat": 21.5}\n')
    assert "'heat' was not in the first lines" in cli("info", "a.jsonl").err


@pytest.mark.parametrize("form", ["csv", "arrow", "parquet"])
@pytest.mark.parametrize("words", [(), ("--kind", "events")])
def test_replay_keeps_the_picoseconds_of_events(form, words, cli, tmp_path, rng):
    picoseconds = 250_000_000_000 + rng.integers(-99, 99, 3000)
    lines = [f"{100_000 + 100 * k}.{each}\n" for k, each in enumerate(picoseconds)]
    (tmp_path / "a.txt").write_text("".join(lines))
    cli("replay", "a.txt", "--speed", "inf", *words, "-o", f"b.{form}")
    direct, replayed = (
        cli("stability", n, "--kind", "events").table for n in ("a.txt", f"b.{form}")
    )
    assert column(replayed, "dev") == pytest.approx(column(direct, "dev"), rel=1e-8, abs=0)
