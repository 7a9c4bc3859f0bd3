import json

import pytest

from linkdrift.cli import run
from linkdrift.model.times import format_time
from tests.service.api.filling import TIMES, day, rates


@pytest.fixture
def file(tmp_path):
    rows = zip(map(format_time, TIMES.tolist()), rates(2e9, 0), rates(6.05e9), strict=True)
    (tmp_path / "links.csv").write_text("time,flat,growing\n" + "".join(f"{t},{a},{b}\n" for t, a, b in rows))
    return str(tmp_path / "links.csv")


def expected_days(capsys, *arguments):
    assert run(["capacity", *map(str, arguments), "--json"]) == 0
    return {each["link"]: each["fills"]["expected"] for each in json.loads(capsys.readouterr().out)["links"]}


def test_a_file_is_ranked(file, capsys):
    assert run(["capacity", file, "--capacity", "10G"]) == 0
    _, growing, flat = capsys.readouterr().out.splitlines()
    assert (growing.split()[0], growing.split()[-2]) == ("growing", day(30)[:10])
    assert "clear until 2024-03-03" in flat


def test_capacity_comes_from_the_topology_before_the_flag(file, tmp_path, capsys):
    (tmp_path / "net.csv").write_text("link,source,target,capacity_bps\ngrowing,a,b,1e10\nflat,b,a,\n")
    found = expected_days(
        capsys, file, "--topology", tmp_path / "net.csv", "--capacity", "250MB/s", "--saturation", 0.8
    )
    assert found == {"flat": day(0), "growing": day(20)}
    assert expected_days(capsys, file, "--capacity", "10G", "--within", "4w") == {}


def test_it_says_what_to_give_where_no_capacity_is_known(file, capsys):
    assert run(["capacity", file]) == 0
    assert "no capacity is known for 2 links: give --capacity" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either a file, or --url"),
        (["FILE", "--url", "http://127.0.0.1:1"], "either a file, or --url"),
        (["--url", "http://127.0.0.1:1", "--capacity", "10G"], "its own settings"),
        (["FILE", "--capacity", "0"], "positive rate"),
        (["FILE", "--capacity", "2Mpps"], "a rate of traffic"),
        (["FILE", "--saturation", "90"], "at most 1"),
        (["FILE", "--within", "soon"], "not a duration"),
        (["FILE", "--metric", "errors"], "has no traffic"),
        (["FILE", "--csv", "FILE"], "links.csv"),
    ],
)
def test_bad_input_is_refused_with_its_cause(file, capsys, arguments, cause):
    assert run(["capacity", *(file if each == "FILE" else each for each in arguments)]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
