import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkdrift.ingest.influx import decode
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapper import Mapper
from linkdrift.ingest.mapping import MappingRule
from linkdrift.model.errors import InputError, LimitError
from tests.service.ingest.senders import NOW, listed

NET = "net,host=h,interface=eth0"


def decoded(text, precision="ns", **options):
    return decode(text.encode(), NOW, Mapper(**options), precision)


def test_telegraf_net():
    result = decoded(
        f"{NET} bytes_recv=18446744073709551615u,bytes_sent=9007199254740993i,err_in=2,speed=1000i\r\n"
        "\n# a comment\nnet,host=h,interface=all tcp_maxconn=-1i,ok=t\n"
    )
    assert listed(result) == [
        ("h/eth0:in", "bytes", "counter", 2**64 - 1),
        ("h/eth0:out", "bytes", "counter", 2**53 + 1),
        ("h/eth0:in", "errors", "counter", 2),
        ("h/eth0:in", "bytes", "capacity", 1e9),
        ("h/eth0:out", "bytes", "capacity", 1e9),
    ]
    assert (result.ignored, result.rejected, set(result.batch.points["time"])) == (2, [], {NOW})


def test_telegraf_snmp_with_names_as_fields_or_tags():
    result = decoded(
        'interface,agent_host=r1,host=poller,ifIndex=1 ifAlias="to \\"b\\", c=d\\\\",ifHCInOctets=5i,ifName="Gi0/1"\n'
        'ifTable,ifDescr=Gigabit\\ 0\\,2,source=r1 ifOperStatus="down(2)",ifOutOctets=6i'
    )
    assert listed(result)[:3] == [
        ("r1/Gi0/1:in", "bytes", "counter", 5),
        ("r1/Gigabit 0,2:in", "bytes", "oper_up", 0),
        ("r1/Gigabit 0,2:out", "bytes", "counter", 6),
    ]
    assert result.batch.aliases["r1/Gi0/1:in"] == 'to "b", c=d\\'


def test_telegraf_gnmi():
    tags = "host=poller,name=Et1,source=r1"
    result = decoded(
        f'ifcounters,{tags} in-octets=1i,out_octets="9007199254740993",in_fcs_errors=9i\n'
        f'if,{tags} state/counters/in_discards=3u,state/admin_status="UP",oper_status="LOWER_LAYER_DOWN"\n'
        f'if,{tags} ethernet/state/port_speed="openconfig-if-ethernet:SPEED_100GB"\n'
        f'if,{tags} description="to b"\n'
        f"if,{tags},index=0,path=/interfaces/interface/subinterfaces/subinterface/ipv6/state/counters in_octets=4i"
    )
    assert [point[1:] for point in listed(result) if point[0] == "r1/Et1:in"] == [
        ("bytes", "counter", 1),
        ("fcs_errors", "counter", 9),
        ("discards", "counter", 3),
        ("bytes", "admin_up", 1),
        ("bytes", "oper_up", 0),
        ("bytes", "capacity", 1e11),
    ]
    assert ("r1/Et1:out", "bytes", "counter", 2**53 + 1) in listed(result)
    assert set(result.batch.links) == set(result.batch.aliases) == {"r1/Et1:in", "r1/Et1:out"}


@pytest.mark.parametrize(("precision", "factor"), [("ns", 10**9), ("us", 10**6), ("u", 10**6), ("ms", 1000), ("s", 1)])
def test_precision(precision, factor):
    assert decoded(f"{NET} bytes_recv=1 {1767607201 * factor}", precision).batch.points["time"] == NOW + 1000


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("net", "not line protocol"),
        (f"{NET} bytes_recv=", "not line protocol"),
        (f"{NET} bytes_recv=1.5i", "not line protocol"),
        (f"{NET} bytes_recv=NaN", "not line protocol"),
        (f"{NET} bytes_recv=١", "not line protocol"),
        (f"{NET} bytes_recv=1 soon", "not line protocol"),
        (f"{NET},empty= bytes_recv=1", "not line protocol"),
        (f'{NET} text="open', "not line protocol"),
        (f"{NET} bytes_recv=1 1767607200", "precision"),
        (f"{NET} bytes_recv=1 -{'9' * 19}", "precision"),
        (f"{NET} bytes_recv=-1i", "out of range"),
        (f"{NET} bytes_recv={'9' * 5000}i", "out of range"),
        (f"{NET} bytes_recv={2**64}u", "out of range"),
        (f"{NET},long={'x' * 70_000} bytes_recv=1", "too long"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_line_stops_no_other(line, cause):
    result = decoded(f'{NET} bytes_recv=1,text="two\nlines"\n{line}\n{NET} bytes_sent=2')
    assert [value for *_, value in listed(result)] == [1, 2]
    assert result.origins.tolist() == [1, 4]
    ((number, reason),) = result.rejected
    assert number == 3
    assert cause in reason


def test_refusals():
    with pytest.raises(InputError, match="precision"):
        decoded("", "days")
    with pytest.raises(LimitError):
        decoded("m a=1,b=2,c=3", limits=Limits(rows=2))


@given(
    tag=st.text(st.sampled_from('ab ,="é#'), min_size=1),
    text=st.text(st.sampled_from('ab ,="\\\n')),
    value=st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**53), 2**53),
)
def test_what_influxdb_s_client_writes_is_read(tag, text, value):
    client = pytest.importorskip("influxdb_client")
    line = client.Point("a b,c").tag("t k", tag).field("s", text).field("v=", value).to_line_protocol()
    result = decoded(line, rules=[MappingRule(name="a b,c_v=", link="{t k}", kind="rate")])
    assert (listed(result), result.rejected) == ([(tag, "bytes", "rate", value)], [])
