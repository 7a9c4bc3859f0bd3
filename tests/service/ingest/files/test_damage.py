"""However a file is damaged, it gives a result or one plain line."""

import contextlib
import random

import pytest

from linkdrift.ingest.files import ReadOptions, read_measurements, read_series, read_topology
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError
from linkdrift.model.times import format_time

SEEDS = [
    "time,a,b\n2024-03-31T00:55:00Z,1.5,7\n2024-03-31T01:00:00Z,2,\n2024-03-31T01:05:00+01:00,3e3,9\n",
    "Title\nDate;Time;a (Mbit/s)\n;;x\n27.10.2024;01:55;1,5\n27.10.2024;02:00;1.000,5\nSum;;3\n",
    "time,link,metric,kind,unit,value\n1700000000,a,bytes,rate,bits,1\n1700000060,a,packets,counter,,2 k\n",
    "year,level\n622,1\n623,2\n624,4\n",
    '"Title:","r - Traffic - e"\n"Vertical Label:","bits"\n"Step:","300"\n"Date","Inbound"\n"2020-03-22 22:05","1"\n',
    "Date Time,Date Time(RAW),In (Speed),In (Speed)(RAW),Coverage\n3/13/24 1:00 - 2:00,45363.7500000,1 bit/s,1,9\n",
    "1700002800 5 6\n1700002800 1 2 3 4\n1700002500 1 2 3 4\n1700000700 1 2 3 4\n",
    "a b\n\n1700000400: 1.0e+00 nan\n1700000700: 2 3\n",
    '{"meta": {"start": 1700000400, "end": 1700000700, "step": 300, "legend": ["a"]}, "data": [[1], [null]]}',
    "<xport><meta><legend><entry>a</entry></legend></meta><data><row><t>1700000400</t><v>1</v></row></data></xport>",
    '[{"metric": {"__name__": "a_total", "b": "c"}, "values": [[1700000400, "1"], [1700000460.5, "2"]]}]',
    "#group,false\n,result,table,_time,_value,_field\n,,0,2024-03-31T00:55:00Z,1,a\n,,0,2024-03-31T00:56:00Z,2,a\n",
    "link,source,target,weight,capacity_bps\nab,A,B,1,10G\nba,B,A,2,\n",
    "link,f,g\nab,1,0.5\nba,0,50%\n",
    "itemid,clock,value,ns\n1,1700000000,5,1\n2,1700000001,5,2\n1,1700000060,6,3\n2,1700000061,7,4\n",
    '"(PDH-CSV 4.0) (Tokyo Standard Time)(-540)",tz,a_mbps\n03/17/2026 00:00:00.000,+09:00,1\n',
    "# hostname;interval;timestamp;IFACE;rxkB/s\nh;1;1700000000;e;1.00\nh;1;1700000060;e;2.00\n",
    "h\t1\t1700000000\te\trxkB/s\t1.00\nh\t1\t1700000060\te\trxkB/s\t2.00\n",
    '"Host:",h\n"Cmdline:","dstat 5","Date:","16 Jun 2015 11:06:42 UTC"\nsystem,net/e,\ntime,recv,send\n'
    "16-06 11:06:42,0,0\n16-06 11:06:47,1,2\n",
    '{"jsonversion": "1", "interfaces": [{"id": "e", "traffic": {"hours": '
    '[{"id": 1, "date": {"year": 2020, "month": 1, "day": 1}, "rx": 1, "tx": 2}]}}]}',
    "<rrd><step>60</step><lastupdate>1700000000</lastupdate><ds><name>a</name></ds><rra><cf>AVERAGE</cf>"
    "<pdp_per_row>1</pdp_per_row><database><row><v>1</v></row></database></rra></rrd>",
    '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"><data key="speed">1G</data></edge>'
    "</graph></graphml>",
]
PIECES = [
    *',;\t\n"-.:0919eT[]{}# ',
    "",
    "",
    "1e308",
    "1e-320",
    "9" * 25,
    "nan",
    "٣",
    "²",
    "time",
    "link",
    "value",
    "\n\n",
]
OPTIONS = [
    ReadOptions(),
    ReadOptions(kind=Kind.COUNTER, timezone="Europe/Berlin"),
    ReadOptions(kind=Kind.DELTA, step=600_000, decimal="comma", date_order="mdy"),
]


def damaged(text, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(PIECES) + text[at + chance.choice([0, 1, 1, 3, 10, 30]) :]
    return text


def read_every_way(path, options):
    with contextlib.suppress(InputError):
        times = read_measurements(path, options).times
        assert format_time(times[0]) <= format_time(times[-1]) or len(set(map(len, map(format_time, times)))) > 1
    with contextlib.suppress(InputError):
        for series in read_series(path, options):
            assert len(series.values) == len(series.axis) > 0
            assert series.label(0) is not None
    with contextlib.suppress(InputError):
        assert read_topology(path).link_names


@pytest.mark.parametrize("number", range(len(SEEDS)))
def test_damage_raises_only_input_errors(saved, number):
    chance = random.Random(number)
    for _ in range(40):
        read_every_way(saved(damaged(SEEDS[number], chance)), chance.choice(OPTIONS))
