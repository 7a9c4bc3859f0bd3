"""What a host's own tools record: sadf, dstat and vnstat."""

import json

import pytest

from linkdrift.ingest.files import read_measurements
from linkdrift.model.errors import InputError

T1, T2 = "2026-03-02T00:10:00Z", "2026-03-02T00:20:00Z"
SADF_D = """\
# hostname;interval;timestamp;CPU;%user;%idle
web;600;2026-03-02 00:10:00 UTC;-1;1.00;99.00
# hostname;interval;timestamp;IFACE;rxpck/s;rxkB/s;txkB/s;%ifutil
web;600;2026-03-02 00:10:00 UTC;eth0;9.00;1000.00;0.50;0.80
web;-1;2026-03-02 00:11:00 UTC;COM new kernel; rebooting
web;-1;2026-03-02 00:12:00 UTC;LINUX-RESTART\t(2 CPU)
# hostname;interval;timestamp;IFACE;rxpck/s;rxkB/s;txkB/s;%ifutil
web;480;2026-03-02 00:20:00 UTC;eth0;8.00;2.00;0.25;0.00
# hostname;interval;timestamp;IFACE;rxerr/s;coll/s;txdrop/s
web;480;2026-03-02 00:20:00 UTC;eth0;3.00;5.00;4.00
"""
FIELDS = {
    "00:10:00": {"rxpck": 9, "rxkB": 1000, "txkB": 0.5, "rxcmp": 7},
    "00:20:00": {"rxpck": 8, "rxkB": 2, "txkB": 0.25, "rxerr": 3, "txdrop": 4},
}
SADF_P = "web\t-1\t2026-03-02 00:00:01 UTC\tLINUX-RESTART\t(2 CPU)\n" + "".join(
    f"web\t600\t2026-03-02 {time} UTC\teth0\t{field}/s\t{value:.2f}\n"
    for time, values in FIELDS.items()
    for field, value in values.items()
)
SAMPLES = [
    {"timestamp": {"date": "2026-03-02", "time": time, "utc": 1}, "network": {"net-dev": [{"iface": "eth0", **values}]}}
    for time, values in FIELDS.items()
]
SADF = {
    "-d": SADF_D,
    "-d with decimal commas": SADF_D.replace(".", ","),
    "-d from a spreadsheet": SADF_D.replace(";", ","),
    "-dU": SADF_D.replace("2026-03-02 00:10:00 UTC", "1772410200").replace("2026-03-02 00:20:00 UTC", "1772410800"),
    "-p": SADF_P,
    "-p with decimal commas": SADF_P.replace(".", ","),
    "-p from a spreadsheet": "Traffic\n" + SADF_P.replace("\t", ";"),
    "-j": json.dumps({"sysstat": {"hosts": [{"nodename": "web", "statistics": [{}, *SAMPLES]}]}}),
}


@pytest.mark.parametrize("content", SADF.values(), ids=SADF)
def test_sadf(points, saved, content):
    assert points(content) == {
        "web/eth0:in": [(T1, 1_024_000), (T2, 2048)],
        "web/eth0:out": [(T1, 512), (T2, 256)],
        "web/eth0:in packets": [(T1, 9), (T2, 8)],
        "web/eth0:in errors": [(T2, 3)],
        "web/eth0:out discards": [(T2, 4)],
    }
    measurements = read_measurements(saved(content))
    assert (measurements.notes, measurements.batch.points["bits"].any()) == ([], False)


def test_sadf_in_local_time(points):
    assert points(SADF_D.replace(" UTC", ""), timezone="Asia/Tokyo")["web/eth0:in"][0][0] == "2026-03-01T15:10:00Z"


def dstat(groups, names, *rows, date="31 Dec 2025 23:59:50 JST", command="dstat -tn 5"):
    about = f'"Host:","web",,,,"User:","me"\n"Cmdline:","{command}",,,,"Date:","{date}"\n'
    return "\n".join([about + groups, names, *rows, ""])


TITLE = '"Dstat 0.7.4 CSV output"\n'
NEW_YEAR = [("2025-12-31T14:59:55Z", 1), ("2025-12-31T15:00:00Z", 3)]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time,", ["31-12 23:59:50,", "31-12 23:59:55,", "01-01 00:00:00,"]),
        ("time,", ["2025-12-31 23:59:50,", "2025-12-31 23:59:55,", "2026-01-01 00:00:00,"]),
        ("epoch,", ["1767193190.000,", "1767193195.000,", "1767193200.000,"]),
        ("", ["", "", ""]),
    ],
)
def test_dstat_times(points, heading, times):
    rows = map("".join, zip(times, ["0,0,7", "1,2,7", "3,4,7"], strict=True))
    found = points(TITLE + dstat(f'{heading}"net/total",,"paging"', f'{heading}"recv","send","in"', *rows))
    assert (list(found), found["web/total:in"]) == (["web/total:in", "web/total:out"], NEW_YEAR)


def test_dstat_runs_with_other_columns(points):
    first = dstat("system,net/e0,", "time,recv,send", "31-12 23:59:50,0,0", "31-12 23:59:55,1,2")
    names = "time,net/e1:recv,net/e1:send,net/e0:recv,net/e0:send,#recv,#send"
    rows = ("31-12 23:59:55,,,,,,", "01-01 00:00:00,7,8,3,4,5,6")
    found = points(TITLE + first + "\n\n" + dstat("system,net/e1,,net/e0,,pkt/e0,", names, *rows))
    assert found["web/e0:in"] == NEW_YEAR
    assert (found["web/e1:out"][0][1], found["web/e0:out packets"][0][1]) == (8, 6)


def vnstat(version, interface):
    return json.dumps({"vnstatversion": f"{version}.9", "jsonversion": str(version), "interfaces": [interface]})


DATE = {"date": {"year": 2026, "month": 3, "day": 2}}


def at(hour, minute, **more):
    return {**DATE, "time": {"hour": hour, "minute": minute}, **more}


def test_vnstat_2(points):
    traffic = {
        "fiveminute": [at(0, 5, rx=300, tx=0), at(0, 15, rx=600, tx=0), at(1, 5, rx=1, tx=0)],
        "hour": [at(0, 0, rx=36_000, tx=0), at(1, 0, rx=1, tx=0)],
    }
    content = vnstat(2, {"name": "eth0", "updated": at(1, 5), "traffic": traffic})
    assert points(content) == {"eth0:in": [(T1, 1), (T2, 2)], "eth0:out": [(T1, 0), (T2, 0)]}
    assert points(content, step=3_600_000, timezone="Europe/Paris")["eth0:in"] == [("2026-03-02T00:00:00Z", 10)]


def test_vnstat_with_unix_times(points):
    traffic = {"fiveminute": [at(9, 5, timestamp=1772409900, rx=300, tx=0)]}
    assert points(vnstat(2, {"name": "eth0", "updated": at(9, 10), "traffic": traffic}))["eth0:in"] == [(T1, 1)]


def test_vnstat_1_counts_kibibytes_in_a_ring_of_hours(points):
    yesterday = {"date": {**DATE["date"], "day": 1}}
    hours = [{"id": 0, **DATE, "rx": 7200, "tx": 0}, {"id": 1, **DATE, "rx": 1, "tx": 0}]
    hours.append({"id": 23, **yesterday, "rx": 3600, "tx": 0})
    interface = {"id": "eth0", "updated": {**DATE, "time": {"hour": 1, "minutes": 20}}, "traffic": {"hours": hours}}
    assert points(vnstat(1, interface))["eth0:in"] == [("2026-03-02T00:00:00Z", 1024), ("2026-03-02T01:00:00Z", 2048)]


REFUSED = {
    "without -h": "# hostname;interval;timestamp;IFACE;rxkB/s[...]\nweb;1;1772410200;lo;1.00;eth0;2.00\n",
    "line 8, column 'rxkB/s'": SADF_D.replace(";2.00", ";two"),
    "-n DEV": '{"sysstat": {"hosts": [{"statistics": [{}]}]}}',
    "CST is not .* --timezone": dstat("net/e,", "recv,send", "0,0", "1,2", date="31 Dec 2025 23:59:50 CST"),
    "--epoch": dstat("system,net/e,", "time,recv,send", "31-12 23:59:50,0,0", "31-12 23:59:55,1,2", date=""),
    "line 6 has 3 cells": dstat("net/e,", "recv,send", "0,0", "1,2,3"),
    "'send' has no group": dstat(",net/e", "send,recv", "0,0", "1,2"),
    "jsonversion 3": vnstat(3, {}),
    "no whole five minutes": vnstat(2, {"name": "eth0", "traffic": {"month": []}}),
    "is not as `vnstat --json`": vnstat(2, {"name": "eth0", "traffic": {"hour": [{}]}}),
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_names_the_cause(points, content, cause):
    with pytest.raises(InputError, match=cause):
        points(content)
