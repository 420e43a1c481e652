"""Layouts that general rules cannot tell give their channel's name, unit, period and values."""

from pathlib import Path

import numpy as np
import pytest

from tests.support import column

X = np.round(np.sin(np.arange(50.0)), 3)
SIDE = ["Record Length,5e1,", '"Sample Interval",4e-6,s', "Source,CH2,", "Vertical Units,V,"]
QUALISYS = "NO_OF_FRAMES\t50\nFREQUENCY\t200\nDATA_INCLUDED\t3D\nMARKER_NAMES\thead\n"


def rows(row):
    return "".join(row(n, x) + "\n" for n, x in enumerate(X))


CASES = {
    "campbell": (
        '"TOA5","a","CR1000"\n"TIMESTAMP","RECORD","Ux"\n"TS","RN","m/s"\n"","","Smp"\n'
        + rows(lambda n, x: f'"2024-03-01 10:{n:02d}:00",{n},{x}'),
        (["Ux"], "m/s", 60),
    ),
    "rigol": (
        "X,CH1,Start,Increment,\nSequence,Volt,-6.0e-04,2.0e-06\n" + rows(lambda n, x: f"{n},{x},"),
        (["CH1"], "Volt", 2e-6),
    ),
    "tektronix": (
        rows(lambda n, x: f"{SIDE[n] if n < 4 else ',,'},{4e-6 * n - 1e-4:16.12f},{x:9.5f},"),
        (["CH2"], "V", 4e-6),
    ),
    "qualisys": (
        QUALISYS + rows(lambda n, x: f"{x}\t{2 * x}\t{3 * x:.3f}"),
        (["head.X", "head.Y", "head.Z"], "mm", 0.005),
    ),
    "qualisys with time": (
        QUALISYS + rows(lambda n, x: f"{n + 1}\t{n / 200}\t{x}\t{2 * x}\t{3 * x:.3f}"),
        (["head.X", "head.Y", "head.Z"], "mm", 0.005),
    ),
    "qualisys with names": (
        QUALISYS + "a X\ta Y\ta Z\t\n" + rows(lambda n, x: f"{x}\t{2 * x}\t{3 * x:.3f}"),
        (["a X", "a Y", "a Z"], "mm", 0.005),
    ),
    "a rate with a thousands mark": (
        "Sample rate: 1,000 Hz\nx [m]\n" + rows(lambda n, x: f"{x}"),
        (["x"], "m", 0.001),
    ),
}


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("name", CASES)
def test_names_units_period_and_values(name, ending, cli):
    text, (channels, unit, dt) = CASES[name]
    Path("a.txt").write_bytes(text.replace("\n", ending).encode())
    info = cli("info", "a.txt", "--format", "csv")
    assert info.table["channel"].to_pylist() == channels and "warning" not in info.err
    assert info.table["unit"][0].as_py() == unit
    smoothed = cli("smooth", "a.txt", "--window", 3).table
    assert column(smoothed, f"{channels[0]}_position") == pytest.approx(X, abs=1e-9)
    velocities = column(smoothed, f"{channels[0]}_velocity")[1:-1]
    assert velocities == pytest.approx((X[2:] - X[:-2]) / (2 * dt), rel=1e-6)


def test_an_unlocked_servo_is_named_and_its_cure_works(cli):
    line = "ptp4l[{}.1]: master offset {} s{} freq +3 path delay 700"
    Path("a.log").write_text(rows(lambda n, x: line.format(n, 9**7 * (n < 2) + n % 3, min(n, 2))))
    assert "servo-unlocked" in cli("info", "a.log").codes
    cure = "--where", "state!=s0", "--where", "state!=s1"
    assert cli("info", "a.log", *cure, "--format", "csv").table["max"].to_pylist() == [2]
