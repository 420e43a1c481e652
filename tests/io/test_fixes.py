"""GPX and NMEA 0183."""

import time

import numpy as np
import pyarrow as pa
import pytest

import streamproc as sp
from tests.instruments import Terminal, acting
from tests.places import START, geodesic, gpx, nmea
from tests.support import codes, column, posix_only, same_bits

SECONDS = np.arange(300)
LAT, LON, _ = geodesic(-33.9, -70.7, 60, 12, SECONDS)
ROWS = list(zip(SECONDS, LAT, LON, strict=True))


def read(path):
    return pa.Table.from_batches(sp.read(path))


def test_the_usual_example_sentences(tmp_path):
    (tmp_path / "a.nmea").write_text(
        "$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\n"
        "$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A"
    )
    [row] = read(tmp_path / "a.nmea").to_pylist()
    assert f"{row.pop('time'):%F %T}" == "1994-03-23 12:35:19"
    assert list(row.values()) == pytest.approx([48.1173, 11.516667, 545.4, 0.9, 8, 11.52356, 84.4])


@pytest.mark.parametrize("kinds", ["GPGGA GPGSV GNRMC", "GLRMC GPRMC GAGGA", "GPGGA", "BDRMC"])
def test_nmea_over_midnight_with_lost_fixes_and_damage(kinds, tmp_path, caplog):
    seconds = list(nmea(LAT, LON, kinds.split(), lost=range(50, 55)))
    seconds[200] = seconds[200].replace(",33", ",34")
    (tmp_path / "a.log").write_text("1.000,E,1*47\r\n" + "".join(seconds))
    table = sp.smooth(tmp_path / "a.log")
    elapsed = np.diff(table["time"].cast(pa.int64()).to_numpy()).cumsum() / 1e6
    assert [0, *elapsed] == [k for k in SECONDS if not 50 <= k < 55 and k != 200]
    assert "RMC" not in kinds or table["time"][0].as_py() == START
    assert column(table, "speed") == pytest.approx(12, abs=0.01)
    assert "GGA" not in kinds or column(table, "up_velocity") == pytest.approx(0.5)
    assert "rows-left-out" in codes(caplog)


def test_nmea_resumes_within_a_fix(tmp_path):
    text, path = "".join(nmea(LAT, LON)), tmp_path / "a.nmea"
    for size in 5000, 5080, 20_111, len(text):
        path.write_text(text[:size], newline="")
        table = sp.smooth(path, at="end", checkpoint=tmp_path / "state")
    assert same_bits(table, sp.smooth(path, at="end"))


@posix_only
def test_nmea_from_a_serial_port_that_has_no_fix_at_first(tmp_path):
    terminal, record = Terminal(tmp_path), tmp_path / "record.txt"

    def script():
        terminal.accept()
        for k, lines in enumerate(nmea(LAT[:200], LON[:200], lost=range(100))):
            terminal.send(lines[9 * (k == 0) :].encode())
            time.sleep(0.003)

    table = acting(script, sp.Pipeline(terminal.name, record=record).add("smooth", at="end"))
    assert len(table) == 100 and column(table, "speed")[20:] == pytest.approx(12, abs=0.01)
    assert same_bits(table, sp.smooth(record, at="end"))


@pytest.mark.parametrize(("version", "encoding"), [("1.0", "utf-8-sig"), ("1.1", "utf-16")])
def test_gpx_with_segments(version, encoding, tmp_path):
    (tmp_path / "a.gpx").write_text(gpx([ROWS[:100], ROWS[150:]], version=version), encoding)
    table = sp.smooth(tmp_path)
    assert len(table) == 250 and table["time"][0].as_py() == START
    assert column(table, "speed") == pytest.approx(12, abs=0.01)


def test_each_track_of_a_gpx_is_a_label(tmp_path):
    (tmp_path / "a.gpx").write_text(gpx([ROWS[100:]], [ROWS[:200]]))
    assert {"Ride.speed", "Ride (2).speed"} <= set(sp.smooth(tmp_path / "a.gpx").column_names)
    table = sp.smooth(tmp_path / "a.gpx", long=True)
    assert table["track"].to_pylist().count("Ride") == 200 == len(table) / 2
    assert column(table, "speed") == pytest.approx(12, abs=0.01)


ENTITY = '<!DOCTYPE gpx [<!ENTITY a SYSTEM "other.txt">]><gpx '


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (gpx([ROWS], times=False), "no times"),
        (gpx(), "no track"),
        (gpx([ROWS]).replace("<gpx ", ENTITY), "entities"),
        (gpx([ROWS]).replace("<ele>110.0", "<ele>high"), "line 22"),
        (gpx([ROWS])[:9000], "cut short"),
        ("".join(nmea(LAT, LON, lost=SECONDS)), "has a fix"),
    ],
    ids=range(6),
)
def test_a_log_that_cannot_be_used_says_why(text, message, tmp_path, cli):
    (tmp_path / "log").write_text(text)
    said = cli("smooth", "log", status=2).err
    assert message in said
    if "--bad-rows" in said:
        assert np.nanmean(
            column(cli("smooth", "log", "--bad-rows", "skip").table, "speed")
        ) == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("form", ["NMEA,{},1735689000000", "2024-12-31 23:50:00.123 {}"])
def test_nmea_behind_a_logger_s_prefix(form, tmp_path):
    lines = "".join(nmea(*geodesic(50, 8, 40, 5, np.arange(30.0))[:2])).splitlines()
    (tmp_path / "plain").write_text("\n".join([*lines, ""]))
    (tmp_path / "prefixed").write_text("\n".join([*map(form.format, lines), ""]))
    plain, prefixed = (sp.smooth(tmp_path / name) for name in ("plain", "prefixed"))
    assert len(plain) == 30 and plain.equals(prefixed)


def test_a_gpx_segment_may_repeat_the_last_point(tmp_path, caplog):
    points = list(zip(range(40), *geodesic(50, 8, 40, 5, np.arange(40.0))[:2], strict=True))
    (tmp_path / "a.gpx").write_text(gpx([points[:20], points[19:]]))
    assert column(sp.smooth(tmp_path / "a.gpx"), "speed") == pytest.approx([5] * 40, abs=0.01)
    assert "rows-left-out" in codes(caplog)
