import cramjam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapper import Mapper
from linkdrift.ingest.mapping import MappingRule
from linkdrift.ingest.remote_write import V1, V2, decode
from linkdrift.model.errors import InputError, LimitError
from tests.service.ingest.senders import MESSAGES, NOW, listed, write_v1, write_v2

versions = pytest.mark.parametrize(("write", "message"), [(write_v1, V1), (write_v2, V2)])


def captured(shared, name):
    return bytes(cramjam.snappy.decompress_raw((shared / f"wire/rw1-{name}.pb.snappy").read_bytes()))


@versions
@given(
    series=st.lists(
        st.tuples(
            st.text(min_size=1, max_size=200),
            st.lists(st.tuples(st.integers(-(2**63), 2**63 - 1), st.floats(allow_nan=False)), max_size=3),
        ),
        max_size=8,
    )
)
def test_what_protobuf_writes_is_read(write, message, series):
    mapper = Mapper([MappingRule(name="x", link="{port}", kind="rate")])
    body = write(*(("x", {"port": port}, samples) for port, samples in series))
    for _ in ("new", "known"):
        result = decode(body, NOW, mapper, message)
        assert [(link, value) for link, _, _, value in listed(result)] == [
            (port, value) for port, samples in series for _, value in samples
        ]
        assert result.batch.points["time"].tolist() == [time for _, samples in series for time, _ in samples]


@versions
def test_like_series_stay_apart(write, message):
    series = [("ifHCInOctets", {"instance": f"r{i}", "ifName": f"r{j}"}, 1) for i in range(100) for j in range(100)]
    assert len(set(decode(write(*series), NOW, Mapper(), message).batch.links)) == len(series)


@pytest.mark.parametrize("name", ["a-1", "a-2", "a-3", "a-4-stale", "a-metadata", "b-1"])
def test_captures_agree_with_protobuf(shared, name):
    body = captured(shared, name)
    expected = [
        (sample.timestamp, sample.value)
        for series in MESSAGES["WriteRequest"].FromString(body).timeseries
        for sample in series.samples
    ]
    result = decode(body, NOW, Mapper())
    assert (result.size, result.rejected) == (len(expected), [])
    for origin, time, (_, _, kind, number) in zip(
        result.origins, result.batch.points["time"], listed(result), strict=True
    ):
        assert time == expected[origin][0]
        assert kind != "counter" or number == expected[origin][1]


def test_captures_map_with_no_rules(shared):
    result = decode(captured(shared, "a-1"), NOW, Mapper())
    assert set(listed(result)) >= {
        ("router-b/Hu0/0/0/1:in", "bytes", "counter", 1000),
        ("router-b/Hu0/0/0/1:out", "bytes", "counter", 2**53 - 1),
        ("router-b/Hu0/0/0/1:out", "bytes", "capacity", 1e11),
        ("host-a/br0:out", "bytes", "admin_up", 0),
        ("host-a/lo:in", "bytes", "oper_up", 1),
        ("host-a/eth0:in", "discards", "counter", 0),
    }
    assert result.batch.aliases["router-b/Hu0/0/0/1:in"] == 'to "München", a=b\\c'
    assert result.batch.aliases["host-a/eth0:out"] == 'uplink to "core-1", port=7'
    twin = decode(captured(shared, "b-1"), NOW, Mapper()).batch
    assert set(twin.links) == set(result.batch.links)
    assert set(twin.points["replica"]).isdisjoint(result.batch.points["replica"])
    assert ("host-a/eth0:in", "bytes", "stale", 0) in listed(decode(captured(shared, "a-4-stale"), NOW, Mapper()))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"\x0a\x05\x00", V1),  # cut short
        (b"\x0a" + b"\xff" * 9 + b"\x01", V1),  # a negative length
        (b"\x0a\x04\x12\x02\x09\x00", V1),  # half a value
        (b"\x0a\x04\x0a\x02\x0a\x09", V1),  # a name that overruns its label
        (b"\x00\x00", V1),
        (b"\x22\x00\x2a\x04\x0a\x02\x00\x07", V2),  # no such symbol
        (b"\x22\x00\x2a\x03\x0a\x01\x00", V2),  # a name with no value
    ],
)
def test_malformed(body, message):
    with pytest.raises(InputError, match="not a valid"):
        decode(body, NOW, Mapper(), message)


@versions
def test_limits(write, message):
    mapper = Mapper(limits=Limits(rows=50, labels=5, label_length=30, name_length=20))
    port = {"instance": "r", "ifName": "a"}
    many = {f"z{i}": "x" for i in range(40)}
    series = [port | many, port | {"ifAlias": "é" * 31}, port | {"ifName": "a" * 20}, port]
    body = write(*(("ifHCInOctets", labels, 1) for labels in series), ("other", many, 1))
    result = decode(body, NOW, mapper, message)
    assert [reason.split("limits.")[1] for _, reason in result.rejected] == [
        "labels is 5",
        "label_length is 30",
        "name_length is 20",
    ]
    assert (len(result.batch), result.ignored) == (1, 1)
    with pytest.raises(LimitError):
        decode(write(("other", {}, [(NOW, 1)] * 51)), NOW, mapper, message)
