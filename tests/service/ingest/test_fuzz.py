"""Damaged bodies are refused in one line, or give a sound batch. FUZZ_ROUNDS makes it longer."""

import gzip
import json
import os
import random
from functools import partial

import cramjam
import pytest
from google.protobuf import json_format

from linkdrift.engine.commands import Ingest
from linkdrift.ingest import influx, measurements, otlp, remote_write
from linkdrift.ingest.compression import decompress
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapper import Mapper
from linkdrift.model.errors import InputError
from linkdrift.store.codec import decode_command, encode_command
from tests.service.ingest.senders import NOW, STALE, export, snappy, write_v1, write_v2

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 1000))
PORT = {"instance": "r:161", "ifIndex": "1"}
SERIES = [
    ("ifHCInOctets", PORT, [(NOW, 5), (NOW + 1, STALE)]),
    ("ifName", PORT | {"ifName": "é", "replica": "a"}, 1),
    ("ifHighSpeed", PORT | {"ifName": "a", "ifAlias": "b"}, 10),
    ("sysUpTime", {"instance": "r"}, 5),
    ("ifType", PORT, 6),
    ("dot3StatsFCSErrors", {"instance": "r", "dot3StatsIndex": "1"}, 5),
    ("dot3adAggPortAttachedAggID", {"instance": "r", "dot3adAggPortIndex": "1"}, 1),
    ("lldpRemSysName", {"instance": "r", "index": "0.1.1", "lldpLocPortId": "0x61", "lldpRemSysName": "b"}, 1),
]
EXPORT = export(("system.network.io", {"device": "e", "direction": "receive"}, [(NOW, 5), (NOW, 0.5)]), delta=True)
ROWS = {"measurements": [{"link": "a", "time": "2026-01-05T10:00:00Z", "value": 1.5}, {"link": "b", "value": "7"}]}
LINES = (
    b'net,host=h,interface=e\\ 0 bytes_recv=5i,speed=1e3 1767607200000000000\ni,source=r ifName="a",ifOperStatus=t\n'
    b'snmp,source=r,index=0.1.1 uptime=5i,sysName="0x72",lldpRemPortId="a",ifStackStatus=1i\n'
)
MAPPER = Mapper(limits=Limits(labels=6, series=1000))
PARSERS = {
    "rows": (partial(measurements.decode, limits=Limits()), json.dumps(ROWS | {"kind": "counter"}).encode()),
    "columns": (
        partial(measurements.decode, limits=Limits()),
        b'{"links": ["a", "b"], "values": [1, 2], "times": [1, 2.5], "unit": "bits", "metric": "m"}',
    ),
    "remote write 1": (partial(remote_write.decode, mapper=MAPPER), write_v1(*SERIES)),
    "remote write 2": (partial(remote_write.decode, mapper=MAPPER, message=remote_write.V2), write_v2(*SERIES)),
    "influx": (partial(influx.decode, mapper=MAPPER), LINES),
    "otlp": (partial(otlp.decode, mapper=MAPPER), EXPORT.SerializeToString()),
    "otlp json": (
        partial(otlp.decode, mapper=MAPPER, media_type=otlp.JSON),
        json_format.MessageToJson(EXPORT, indent=None).encode(),
    ),
}
PACKED = {"gzip": gzip.compress(LINES, mtime=0), "snappy": snappy(LINES), "zstd": bytes(cramjam.zstd.compress(LINES))}
WORDS = [*rb'" \ , = [ ] { } - null true NaN 1e999 \ud800 [[]] {} "" 18446744073709551616'.split(), b"\n", b" "]
WORDS += [b"\xff" * 9 + b"\x01", b"\0", b"9" * 400, b"\xf0\x7f"]


def damaged(body):
    chance = random.Random(0)
    for _ in range(ROUNDS):
        copy = bytearray(body)
        for _ in range(chance.randint(1, 3)):
            at, size = chance.randrange(len(body)), chance.choice([0, 1, 1, 2, 3, 8])
            elsewhere = chance.randrange(len(body))
            copy[at : at + size] = chance.choice(
                [chance.randbytes(size), chance.choice(WORDS), body[elsewhere:][:size]]
            )
        yield bytes(copy)


@pytest.mark.parametrize("name", PARSERS)
def test_decoders(name):
    decode, sound = PARSERS[name]
    messages, read = [], 0
    for body in damaged(sound):
        try:
            decoded = decode(body, NOW)
        except InputError as error:
            messages.append(str(error))
            continue
        batch, read = decoded.batch, read + 1
        assert len(batch.links) == len(batch.metrics) == len(batch.sources), body
        assert set(batch.points["series"]) == set(range(len(batch.links))), body
        assert len(decoded.origins) == len(batch), body
        assert all(batch.links + batch.metrics), body
        "".join([*batch.links, *batch.metrics, *batch.sources, *batch.aliases.values()]).encode()
        assert decode_command(encode_command(Ingest(NOW, batch))).batch.statements == batch.statements, body
        messages += [reason for _, reason in decoded.rejected]
    assert read
    assert messages
    assert all("\n" not in message and len(message) < 400 for message in messages)


@pytest.mark.parametrize("encoding", PACKED)
def test_decompression(encoding):
    refused = 0
    for body in damaged(PACKED[encoding]):
        try:
            assert len(decompress(body, encoding, 200)) <= 200
        except InputError:
            refused += 1
    assert refused
