"""`--csv` on the offline commands holds what `--json` does, and names stay text."""

import csv
import json

import numpy as np
import pytest

from linkdrift.cli import run

NAME = "=1+1"


@pytest.fixture
def file(tmp_path):
    hours = np.arange(120)
    rates = 1e9 * np.exp(np.sin(2 * np.pi * hours / 24)[:, None] + np.random.default_rng(0).normal(0, 0.05, (120, 2)))
    lines = (f"{1_767_571_200 + 3600 * hour},{a},{b}\n" for hour, (a, b) in enumerate(rates))
    (tmp_path / "traffic.csv").write_text(f"time,{NAME},b\n{''.join(lines)}")
    return tmp_path / "traffic.csv"


@pytest.mark.parametrize(
    ("command", "column"),
    [
        ("decompose --model T(1)+s", "fitted"),
        ("trend --method kalman", "trend"),
        ("hurst", "hurst"),
        ("hurst --predict 2", "expected"),
        ("forecast", "expected"),
        ("network select --count 2", "variance_left"),
    ],
)
def test_the_rows_are_those_of_the_json(file, capsys, command, column):
    out = file.with_name("out.csv")
    assert run([*command.split(), str(file), "--json", "--csv", str(out)]) == 0
    series = json.loads(capsys.readouterr().out)["series"]
    expected = [(each["link"], row[column]) for each in series for row in each.get("points") or [each]]
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [(row["link"], float(row[column])) for row in rows] == [(link.replace("=", "'="), x) for link, x in expected]


def test_the_file_that_is_read_is_not_written_over(file, capsys):
    assert run(["hurst", str(file), "--csv", str(file)]) == 2
    assert "named twice" in capsys.readouterr().err
