"""Speed and heading beside the receivers' own. The argument is the folder of recordings."""

import logging
import sys
from pathlib import Path

import numpy as np

import streamproc as sp
from tests.places import WGS84
from tests.tracks import rms

FORMS = {
    "No options": {},
    "`--at end`": {"at": "end"},
    "`--window 7 --uneven`": {"window": 7, "uneven": True},
}
MOVING = 2  # m/s; a receiver's heading means little below that


def central_differences(rows):
    time, latitude, longitude = (rows[name] for name in rows.dtype.names[:3])
    heading, _, distance = WGS84.inv(longitude[:-2], latitude[:-2], longitude[2:], latitude[2:])
    found = {"speed": distance / (time[2:] - time[:-2]), "heading": heading}
    return {name: np.pad(values, 1, constant_values=np.nan) for name, values in found.items()}


def cells(found, rows):
    speed = found["speed"] - rows["true_speed"]
    heading = (found["heading"] - rows["true_heading"] + 180) % 360 - 180
    heading[rows["true_speed"] <= MOVING] = np.nan
    for name, misses in ("speed", speed), ("heading", heading):
        known = np.isfinite(misses)
        yield f"{rms(misses[known]):.2f}"
        yield f"{np.median(abs(misses[known])):.2f}"
        errors = found.get(f"{name}_error")
        yield "" if errors is None else f"{np.mean((abs(misses) < 2 * errors)[known]):.2f}"


def compare(path):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    for form, options in FORMS.items():
        table = sp.smooth(path, **options)
        found = {name: table[name].to_numpy() for name in table.column_names}
        print(f"| {path.stem.capitalize()} | {form} | {' | '.join(cells(found, rows))} |")
    plain = cells(central_differences(rows), rows)
    print(f"| {path.stem.capitalize()} | Central differences | {' | '.join(plain)} |")


if __name__ == "__main__" and len(sys.argv) > 1:
    logging.disable()
    print(
        "| Track | Form | Speed, m/s: rms | Median | Covered | Heading, °: rms | Median | Covered |"
    )
    for name in "phone", "aircraft":
        compare(Path(sys.argv[1], "tracks", "places", f"{name}.csv"))
