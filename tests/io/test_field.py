"""Small files as instruments write them.

`cases.tsv` has a user's first try, the option that may be needed, and the right value: the first
deviation, at the stated tau, or every velocity, in at least the stated number of rows.
"""

import csv
import re

import numpy as np
import pytest

from streamproc.io.formats.text import delimited
from tests.support import ROOT, column

FOLDER = ROOT / "tests" / "fixtures" / "field"
CASES = list(csv.DictReader((FOLDER / "cases.tsv").read_text().splitlines(), delimiter="\t"))


def is_right(case, table):
    value, size = float(case["value"]), float(case["tau or rows"])
    if "dev" in table.column_names:
        row = next(
            row for row in table.to_pylist() if re.search(case["channel"], str(row["channel"]))
        )
        return (row["tau"], row["dev"]) == pytest.approx((size, value), rel=1e-4, abs=0)
    name = next(n for n in table.column_names if re.search(f"{case['channel']}.*_velocity$", n))
    velocities = column(table, name)[~np.isnan(column(table, name))]
    return len(velocities) >= size and np.allclose(velocities, value, rtol=0.01, atol=0)


@pytest.mark.parametrize("scanned", [False, True], ids=["python", "scanner"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_is_read_right_or_the_cure_is_named(case, scanned, cli, monkeypatch):
    monkeypatch.setattr(delimited, "_WORTH_COMPILED", 0 if scanned else 2**62)
    words, remedy = [*case["first try"].split(), FOLDER / case["file"]], case["remedy"].split()
    assert is_right(case, cli(*words, *remedy).table)
    first = cli(*words, status=None)
    alarms = re.findall(r"(?m)^(?:warning|error).*", first.err)
    assert (remedy and remedy[0] in "".join(alarms)) or is_right(case, first.table)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_info_describes_each(case, cli):
    assert "rows:" in cli("info", FOLDER / case["file"]).out
