"""Other programs' exports: small ones in their formats, rrdtool's own output, and real ones."""

import json
import subprocess

import pytest

from linkdrift.ingest.files import read_measurements, read_series
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError
from tests.servers import program

T1, T2, T3 = "2023-11-14T22:20:00Z", "2023-11-14T22:25:00Z", "2023-11-14T22:30:00Z"
S1, S2, S3 = 1700000400, 1700000700, 1700001000


def test_cacti(points):
    content = (
        '"Title:","r1 - Traffic - ae0 - to r2"\n"Vertical Label:","bits per second"\n"Step:","300"\n""\n'
        '"Date","Inbound","Peak","Outbound","Peak"\n"2023-11-14 22:20:00","1e3","9e3","NaN","NaN"\n'
        '"2023-11-14 22:25:00","2e3","9e3","5","9"\n'
    )
    assert points(content) == {"r1/ae0:in": [(T1, 1e3), (T2, 2e3)], "r1/ae0:out": [(T2, 5)]}


def test_prtg_without_raw_columns(points):
    content = (
        '"Date Time","Traffic In (volume)","Traffic In (speed)","Downtime","Coverage"\n'
        '"14.11.2023 23:15:00 - 23:20:00","56 MB","1,5 Mbit/s","0 %","100 %"\n'
        '"14.11.2023 23:20:00 - 23:25:00","0 MB","< 0,01 Mbit/s","0 %","100 %"\n'
        '"Sums (of 2 values)","56 MB","","",""\n'
    )
    assert points(content, timezone="Europe/Paris") == {"Traffic In": [(T1, 1.5e6), (T2, 0)]}


def test_mrtg_keeps_one_step(points):
    fine = [(1700002800 - 300 * n, 10 * (n // 6)) for n in range(12)]
    coarse = [(1700002800 - 1800 * n, 10 * n) for n in range(2, 8)]
    content = "1700002800 5 6\n" + "".join(f"{time} {rate} 1 99 99\n" for time, rate in fine + coarse)
    assert len(points(content, "r1.log")["r1:in"]) == 13
    found = points(content, "r1.log", step=1_800_000)
    assert [rate for _, rate in found["r1:in"]] == [70, 60, 50, 40, 30, 20, 10, 0]


@pytest.mark.parametrize("flags", [None, [], ["--showtime", "--enumds"], ["--json"], ["--json", "--showtime"]])
def test_what_rrdtool_prints(points, tmp_path, flags):
    def rrdtool(*arguments):
        return subprocess.run([program("rrdtool"), *arguments], cwd=tmp_path, check=True, capture_output=True).stdout

    rrdtool("create", "a.rrd", "-b", str(S1 - 300), "-s", "300", "DS:up:GAUGE:600:U:U", "RRA:AVERAGE:0.5:1:99")
    rrdtool("update", "a.rrd", f"{S1}:1.5", f"{S2}:U", f"{S3}:3")
    span = ["-s", str(S1 - 300), "-e", str(S3)]
    export = ["xport", *(flags or []), *span, "--step", "300", "DEF:a=a.rrd:up:AVERAGE", "XPORT:a:up"]
    assert points(rrdtool(*(["fetch", "a.rrd", "AVERAGE", *span] if flags is None else export))) == {
        "up": [(T1, 1.5), (T3, 3)]
    }


def test_what_rrdtool_dumps(points, saved, tmp_path):
    def rrdtool(*arguments):
        return subprocess.run([program("rrdtool"), *arguments], cwd=tmp_path, check=True, capture_output=True).stdout

    sources = ["DS:traffic_in:COUNTER:600:U:U", "DS:out_bits:DERIVE:600:U:U"]
    archives = ["RRA:MAX:0.5:1:9", "RRA:AVERAGE:0.5:2:9", "RRA:AVERAGE:0.5:1:3"]
    rrdtool("create", "a.rrd", "-b", str(S1 - 900), "-s", "300", *sources, *archives)
    counts = {S1 - 600: 0, S1 - 300: 300, S1: 1200, S2: 2700, S3: 4800, S3 + 20: 4900}
    rrdtool("update", "a.rrd", *(f"{time}:{count}:{count}" for time, count in counts.items()))
    dump = rrdtool("dump", "a.rrd")
    assert points(dump)["traffic_in"] == [(T1, 3), (T2, 5), (T3, 7)]
    assert points(dump, step=600_000)["traffic_in"] == [(T1, 2), (T3, 6)]
    series = read_series(saved(dump))
    assert [each.unit for each in series] == ["bytes", "bits"]
    assert series[0].notes == (
        "the values of every 5m are read: a longer --step (10m) may reach further back",
        "rrdtool's counters are taken to count bytes (see --unit and --metric)",
    )


def test_influx_tables_with_different_columns(points):
    content = (
        "A title\n#datatype,string,long,dateTime:RFC3339,long,string,string,string,string\n"
        ",result,table,_time,_value,_field,_measurement,host,interface\n"
        f",,0,{T1},{2**53 + 1},bytes_recv,net,web,eth0\n,,0,{T2},{2**53 + 3},bytes_recv,net,web,eth0\n\n"
        "#datatype,string,long,dateTime:RFC3339,string,double,double\n"
        f",result,table,_time,_measurement,up,down\n,,1,{T1},wan,1.5,2.5\n"
    )
    assert points(content) == {
        "web/eth0:in": [(T1, 2**53 + 1), (T2, 2**53 + 3)],
        "wan_up": [(T1, 1.5)],
        "wan_down": [(T1, 2.5)],
    }


def test_prometheus_counters_get_their_collectors_names(points, saved):
    port = {"instance": "r1", "ifName": "e0"}
    result = [
        {"metric": {"__name__": name, **port}, "values": [[S1, "10"], [S2, "NaN"], [S3, "30"]]}
        for name in ("ifHCOutOctets", "ifOutOctets", "ifHighSpeed")
    ]
    content = json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})
    assert points(content) == {"r1/e0:out": [(T1, 10), (T3, 30)]}
    assert set(read_measurements(saved(content)).batch.points["kind"]) == {Kind.COUNTER}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"status": "error", "error": "bad query"}', "an error from Prometheus, and no data: bad query"),
        ('{"data": {"result": []}}', "holds no series"),
        ('[{"metric": {}, "value": [1700000400, "1"]}]', "one instant"),
        ('[{"metric": {}, "values": [[1700000400, "x"]]}]', "series 1, sample 1"),
        ('[{"metric": {"a": "\\ud800"}, "values": [[1700000400, "1"]]}]', "not Unicode"),
        ('{"a": 1}', "not from a Prometheus"),
        ('{"a": ', "the JSON is not valid"),
        ("[" * 100_000, "nested too deeply"),
        ('{"meta": {"start": 0, "end": 900, "step": 300, "legend": ["a"]}, "data": [[1]]}', "do not fit"),
        ("<?xml version='1.0'?>\n<rrd></rrd>", "every archive is empty"),
        ("<rrd><rra><cf>AVERAGE</cf><database><row><v>1</v></row></database></rra></rrd>", "its step is ''"),
        ("<rrd><step>", "not valid XML"),
        ("<graphml></graphml>", "give it as --topology"),
        ('<!DOCTYPE rrd SYSTEM "rrd.dtd"><rrd>&a;</rrd>', "unknown XML entity &a;"),
        ("<!DOCTYPE x [<!ENTITY a 'b'>]><xport>&a;</xport>", "declares XML entities"),
        (f"a b\n\n{S1}: 1 2\n{S2}: 1\n", "line 4 has 2 values"),
    ],
    ids=lambda text: text[:20],
)
def test_names_the_cause(points, content, cause):
    with pytest.raises(InputError, match=cause):
        points(content)


@pytest.mark.parametrize(
    ("name", "count", "link", "first", "step", "unit"),
    [
        (
            "cacti_geant_ams-lon_2020-03-24.csv",
            2,
            "mx1.ams.nl/ae9:in",
            ("2020-03-22T22:05:00Z", 29100509366),
            300,
            "bits",
        ),
        ("prtg_historicdata_traffic.csv", 3, "Traffic In", ("2024-03-12T18:00:00Z", 223787.2815), 3600, "bytes"),
        ("mrtg_localhost_2.log", 2, "mrtg_localhost_2:in", ("2014-08-17T14:45:00Z", 0), 300, "bytes"),
        ("grafana_2016_series_as_rows.csv", 27, None, ("2016-05-19T11:36:27Z", 8.266666666666667), 15, ""),
        ("grafana_2019_series_as_columns.csv", 4, "C.Kitchen_temp", ("2019-01-15T12:10:00Z", 19.7), 300, "bits"),
        ("grafana_2021_network_io.csv", 2, "Received", ("2021-02-05T21:00:00Z", 25579), 7200, "bits"),
        ("influxdb_annotated.csv", 2, "AMU_Ch001_accrest_g", ("2016-08-17T21:00:01Z", 5.631), 2, "bits"),
        ("prometheus_range_result_up.json", 9, None, ("2019-07-28T10:00:09.804Z", 1), 20, "bits"),
        ("rrdtool_dump.xml", 2, "inoctets", ("2021-09-19T16:47:30Z", 0), 30, "bytes"),
        ("dstat_net.csv", 2, "arlab151/total:in", ("2015-06-16T16:06:47Z", 2739.8), 5, "bytes"),
        ("vnstat_demo.json", 2, "en0:in", ("2022-09-12T09:05:00Z", 1160192 / 300), 300, "bytes"),
        ("sadf_n_dev.csv", 40, "SYSSTAT.TEST/wlp5s0:in", ("2019-04-18T13:20:19Z", 0.31 * 1024), 10, ""),
        ("rrdtool_fetch.txt", 3, "Counter", ("2019-01-26T11:06:00Z", 1), 60, "bits"),
        ("rrdtool_xport.json", 2, "wh", ("2011-03-13T07:20:00Z", 0.036845819), 600, "bits"),
        ("rrdtool_xport.xml", 2, "wh", ("2011-03-13T07:20:00Z", 0.036845819), 600, "bits"),
    ],
)
def test_real_exports(shared, points, name, count, link, first, step, unit):
    path = shared / "data/raw_exports" / name
    found, series = points(path), read_series(path)
    assert (len(found), series[0].step, series[0].unit) == (count, step * 1000, unit)
    assert found[link or series[0].name][0] == first


def test_real_cacti_exports_that_need_a_word(shared, points):
    changing = shared / "data/raw_exports/cacti_geant_ams-lon_dst_change.csv"
    with pytest.raises(InputError, match="--timezone"):
        points(changing)
    found = points(changing, timezone="Europe/London")["mx1.ams.nl/ae9:out"]
    assert (len(found), found[0][0], found[-1][0]) == (312, "2020-03-28T22:05:00Z", "2020-03-30T00:00:00Z")
    with pytest.raises(InputError, match="no values"):
        points(shared / "data/raw_exports/cacti_geant_bud-pra_all_nan.csv")
