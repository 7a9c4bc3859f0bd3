import typing

import numpy as np
import pytest

from linkdrift.engine import commands
from linkdrift.engine.fleet.messages import CableChange, CableLoss
from linkdrift.engine.snapshot import Snapshot
from linkdrift.model.batch import POINT, Batch
from linkdrift.model.config import Edge, EngineConfig, Network, Profile, Topology
from linkdrift.model.ports import Cabled, Evidence
from linkdrift.store import checkpoints
from linkdrift.store.codec import decode_command, encode_command
from linkdrift.store.errors import DamagedError
from linkdrift.store.quarantine import Quarantine

CONFIG = EngineConfig(
    profiles=(Profile(links="tokyo-*", step="5m", timezone="Asia/Tokyo", expire_after="36h"),),
    networks=(Network(name="n", topology=Topology(edges=(Edge(link="a", source="A", target="B"),))),),
)
POINTS = np.array([(5, np.nan, 2**64 - 1, 0, 1, 1, 0), (6, 0.1, 0, 1, 0, 2, 1)], POINT)
VALUES = {
    "now": 7,
    "step": -5,
    "withdraw": True,
    "first": 3,
    "links": [commands.PastPeaks("a", 20_000, [1.5, float("nan")])],
    "notices": [CableChange("a/1", Cabled("b/1", (Evidence.LLDP,))), CableLoss("a/1", "b/1", 5, 0.25)],
    "config": CONFIG,
    "silence": commands.Silence("s", ("a*",), 1, 2, "why"),
    "batch": Batch(["Tokyo→Osaka", "\0"], ["bytes", "packets"], ["", "job"], POINTS, {"\0": "uplink"}),
}
NESTED = np.dtype([("flag", "?"), ("inner", [("a", "<f4", (2, 3)), ("b", "u1")], (2,)), ("x", "<f8")], align=True)


@pytest.mark.parametrize("kind", typing.get_args(commands.Command))
def test_every_command_comes_back(kind):
    command = kind(*(VALUES.get(name, "text") for name in kind.__struct_fields__))
    decoded = decode_command(encode_command(command))
    assert repr(decoded) == repr(command)


@pytest.mark.parametrize("kind", [commands.Ingest, commands.Backfill])
def test_a_large_batch_comes_back_however_its_names_change(kind):
    links = [f"router/port{number}:in" for number in range(300)]
    points = np.zeros(300, POINTS.dtype)
    points["series"], points["count"] = np.arange(300), 2**63 + np.arange(300, dtype=np.uint64)
    batch, sizes = Batch(links, ["bytes"] * 300, ["job"] * 300, points, {"a": "1", "b": "2"}), []
    changes = [lambda: None] * 3 + [
        lambda: links.__setitem__(7, "other"),
        lambda: batch.metrics.__setitem__(7, "errors"),
        lambda: batch.aliases.update(a="3"),
        lambda: batch.aliases.update(a=batch.aliases.pop("a")),
    ]
    for now, change in enumerate(changes):
        change()
        sizes.append(len(entry := encode_command(kind(now, batch))))
        assert repr(decode_command(entry)) == repr(kind(now, batch))
    assert sizes[2] < 8 * len(points)


def test_any_damage_to_a_record_is_noticed():
    record = encode_command(commands.Ingest(7, VALUES["batch"]))
    for index in range(len(record)):
        for damaged in (record[:index], record[:index] + bytes([record[index] ^ 1]) + record[index + 1 :]):
            with pytest.raises(DamagedError):
                decode_command(damaged)


@pytest.mark.parametrize("reserved", [None, 1, 10**5])
@pytest.mark.parametrize("copied", [0, 100, 10**6])
def test_a_checkpoint_holds_the_arrays_as_they_were_when_it_began(tmp_path, monkeypatch, copied, reserved):
    monkeypatch.setattr(checkpoints, "_CHUNK_BYTES", 64)
    monkeypatch.setattr(checkpoints, "_COPIED_BYTES", copied)
    nested = np.frombuffer(bytearray(np.random.default_rng(0).bytes(5 * NESTED.itemsize)), NESTED)
    arrays = {"table": np.arange(12.0).reshape(3, 4), "nested": nested, "empty": np.zeros(0, NESTED)}
    before = {name: array.tobytes() for name, array in arrays.items()}
    files = checkpoints.CheckpointFiles(tmp_path, Quarantine(tmp_path))
    if reserved:
        files.reserve(reserved)
    finish = files.begin(9, Snapshot(arrays, b"document"))
    arrays["table"][:] = nested["x"][:] = 0
    assert files.positions() == []
    finish()
    assert len(list(tmp_path.iterdir())) == 1
    loaded = files.load(9)
    assert {name: array.tobytes() for name, array in loaded.arrays.items()} == before
    assert (loaded.document, loaded.arrays["table"].shape) == (b"document", (3, 4))
    assert loaded.arrays["nested"].dtype == NESTED
    assert loaded.arrays["nested"].dtype.isalignedstruct


def test_any_damage_to_a_checkpoint_is_noticed(tmp_path):
    files = checkpoints.CheckpointFiles(tmp_path, Quarantine(tmp_path))
    files.begin(9, Snapshot({"a": np.arange(3)}, b"document"))()
    (path,) = tmp_path.iterdir()
    data = path.read_bytes()
    for index in range(len(data)):
        for damaged in (data[:index], data[:index] + bytes([data[index] ^ 1]) + data[index + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(DamagedError):
                files.load(9)
