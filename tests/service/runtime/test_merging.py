"""Batches that wait side by side are logged and applied as one, and each gets the receipt that it would have alone."""

import asyncio

import numpy as np
import pytest
from msgspec.structs import replace

from linkdrift.engine.commands import Flush, Ingest
from linkdrift.engine.engine import Engine
from linkdrift.model.batch import Batch
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import InputError
from linkdrift.model.statements import SystemName
from linkdrift.model.times import DAY, MINUTE
from linkdrift.runtime import shared_engine
from linkdrift.runtime.inbox import Job
from linkdrift.runtime.merging import merged, runs
from linkdrift.store.codec import decode_command
from tests.service.runtime.harness import LINKS, NOW, batch_of, rates, running, sql, traffic
from tests.service.runtime.test_faults import break_engine


def together(service, commands):
    """Their receipts or errors, when the writer finds them all waiting."""

    async def send():
        inbox = service.runtime._writer.inbox
        with inbox._changed:
            waiting = list(map(inbox.submit, commands))
        return await asyncio.gather(*waiting, return_exceptions=True)

    return asyncio.run(send())


def one_link(number, first, steps=3):
    return Ingest(NOW, batch_of(rates()[first : first + steps, number : number + 1], first, LINKS[number : number + 1]))


def test_merged_batches_give_what_they_give_one_by_one_and_so_does_a_replay(tmp_path, undisturbed):
    with running(tmp_path / "live") as service:
        assert {receipt.accepted for receipt in together(service, traffic())} == {300}
        contents, crashed = service.contents(), service.crash_copy(tmp_path / "crashed")
    logged = [decode_command(entry) for (entry,) in sql(crashed / "log.db", "SELECT record FROM log")]
    assert [len(command.batch) for command in logged if isinstance(command, Ingest)] == [3600]
    for name in ("scores", "history", "alarms"):
        assert contents[name] == undisturbed[name]
    with running(crashed) as service:
        assert service.contents() == contents


def test_each_gets_its_own_receipt(tmp_path):
    early, late, ahead = one_link(0, 10, 9), one_link(0, 0), one_link(2, 0)
    ahead.batch.points["time"][1] = NOW + DAY
    empty = Ingest(NOW, Batch([], [], [], ahead.batch.points[:0], {LINKS[0]: "uplink"}))
    commands = [one_link(1, 0), late, empty, ahead, one_link(0, 18), one_link(1, 2)]
    engine = Engine(EngineConfig())
    _, *alone = (engine.apply(command).receipt for command in (early, *commands))
    assert all(any(getattr(each, name) for each in alone) for name in ("accepted", "duplicate", "late", "rejected"))
    with running(tmp_path) as service:
        service.submit(early)
        assert together(service, commands) == alone
        assert service.find(LINKS[0], "bytes").alias == "uplink"


@pytest.mark.parametrize("fault", ["cannot be stored", "broke the engine"])
def test_only_the_batch_at_fault_is_refused(tmp_path, monkeypatch, fault):
    commands = [one_link(number, 0) for number in range(3)]
    if fault == "cannot be stored":
        commands[1].batch.links[0] = "\ud800"
    else:
        commands[1] = Ingest(NOW, commands[1].batch.stating([SystemName(NOW, "edge", "edge")]))
        break_engine(monkeypatch, lambda command: isinstance(command, Ingest) and command.batch.statements)
    with running(tmp_path / "live") as service:
        first, refusal, last = together(service, commands)
        assert (first.accepted, type(refusal), last.accepted) == (3, InputError, 3)
        assert fault in str(refusal)
    with running(tmp_path / "live") as service:
        assert {view.link: view.points for view in service.ranked()} == {LINKS[0]: 3, LINKS[2]: 3}


def test_a_run_ends_at_another_command_another_kind_of_sender_a_pause_and_a_slice(monkeypatch):
    monkeypatch.setattr(shared_engine, "SLICE_POINTS", 9)
    plain = one_link(0, 0)
    collected = Ingest(NOW, replace(plain.batch, origins=["job=snmp"]))
    commands = [*[plain] * 5, Flush(NOW), plain, collected, collected, replace(collected, now=NOW + MINUTE)]
    assert list(map(len, runs(list(map(Job, commands))))) == [3, 2, 1, 1, 2, 1]


def test_descriptions_stay_with_their_series():
    batches = [replace(one_link(number, 0).batch, origins=[f"ifIndex={number}"]) for number in range(2)]
    batches[1] = replace(batches[1], descriptions=["uplink"])
    whole = merged([Job(Ingest(NOW, batch)) for batch in batches]).batch
    assert (whole.links, whole.origins, whole.descriptions) == (LINKS[:2], ["ifIndex=0", "ifIndex=1"], ["", "uplink"])
    np.testing.assert_array_equal(whole.points["series"], [0, 0, 0, 1, 1, 1])
