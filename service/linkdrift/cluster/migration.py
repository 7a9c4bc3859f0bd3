"""Sharing a single process's data folder out among the partitions of a new cluster."""

import asyncio
import sqlite3
import tempfile
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from linkdrift.cluster import feed_state
from linkdrift.cluster.broker import Broker, retry
from linkdrift.cluster.connection import connect, connection_options
from linkdrift.cluster.feed_state import FeedDocument, FeedState, stored_policy
from linkdrift.cluster.feed_store import FeedStore
from linkdrift.cluster.fleet_state import ClusterFleet, Entry
from linkdrift.cluster.fleet_store import FleetStore
from linkdrift.cluster.membership import FEED, FLEET, TABLE, ClusterTable, node_name, unit_name
from linkdrift.cluster.node import load_or_create_table, put_config
from linkdrift.cluster.ownership import Ownership, UnitMetadata
from linkdrift.cluster.routing import Directory, Router
from linkdrift.cluster.store import open_store
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.engine.fleet.messages import Report
from linkdrift.engine.state import Document
from linkdrift.model.alarm import Alarm
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import InputError
from linkdrift.model.kinds import AlarmKind, EndReason
from linkdrift.model.names import port_of, series_id
from linkdrift.model.wording import ended_early
from linkdrift.runtime.recovery import Recovery
from linkdrift.settings import Settings
from linkdrift.store import folder
from linkdrift.store.codec import encode_command
from linkdrift.store.database import refusing_damage
from linkdrift.store.store import Store

# A partition that is cut from the whole engine keeps an empty row for each series that it drops. Past this many in all,
# which is some gigabytes, the models are copied to a new engine, at the price of raising open alarms afresh.
MOST_EMPTY_ROWS = 500_000


async def migrate(settings: Settings, progress: Callable[[str, int], None]) -> None:
    """`progress` is told each partition's name and number of series. The folder is left fit for a single process."""
    options = connection_options(settings.cluster)
    folder.check_format(settings.storage.data_dir)
    with closing(Store.open(settings.storage)) as source:
        broker = Broker(await connect(options, node_name()), settings.cluster)
        try:
            await broker.prepare()
            table = await _begin(broker, settings)
            await asyncio.to_thread(lambda: _Migration(broker, table, settings, source).run(progress))
            done = replace(table, config=await put_config(broker, settings.engine), migrating=False)
            await retry(lambda: broker.state.append(TABLE, msgspec.msgpack.encode(done)))
        finally:
            await broker.close()


async def _begin(broker: Broker, settings: Settings) -> ClusterTable:
    """Keep nodes out, and clear away what an unfinished attempt left."""
    table = await retry(lambda: load_or_create_table(broker, settings.engine, migrating=True))
    if not table.migrating:
        raise InputError(f"the cluster {settings.cluster.name!r} is already in use: give a new cluster.name")
    table = replace(table, term=table.term + 1)
    await broker.state.append(TABLE, msgspec.msgpack.encode(table))
    await broker.log.purge(">")
    for name in (FLEET, *map(unit_name, (FEED, *range(table.partitions)))):
        await broker.state.append(name, msgspec.msgpack.encode(UnitMetadata(table.term)))
    return table


class _Migration:
    def __init__(self, broker: Broker, table: ClusterTable, settings: Settings, source: Store) -> None:
        self._broker, self._table, self._settings, self._source = broker, table, settings, source
        with refusing_damage():
            self._engine = Recovery(source, threading.Event()).run() or Engine(settings.engine)
        # New settings close the open intervals, and what comes of that must be moved too.
        closed = self._engine.apply(commands.Flush(0))
        self._last_scored, self._last_alarms = closed.scored, closed.alarms
        self._router = Router(settings.engine, table.partitions, Directory(broker.log))
        columns = self._engine.columns()
        self._series = [
            (link, metric) for link, metric in zip(columns.links, columns.metrics, strict=True) if link and metric
        ]
        views = [self._engine.find(*name) for name in self._series]
        links, sources = [link for link, _ in self._series], [view.source if view else "" for view in views]
        self._homes = dict(zip(links, broker.wait(self._router.place(links, sources)).tolist(), strict=True))
        self._port_homes: dict[str, tuple[int, ...]] = {}
        for link, home in self._homes.items():
            self._port_homes[port_of(link)] = tuple(sorted({home, *self._port_homes.get(port_of(link), ())}))
        self._changed_symptoms: list[Alarm] = []  # by the move
        self._compacted: set[int] = set()

    def run(self, progress: Callable[[str, int], None]) -> None:
        with tempfile.TemporaryDirectory(dir=self._settings.storage.data_dir) as scratch:
            for unit in range(self._table.partitions):
                engine = self._cut(unit)
                self._note_changed_symptoms(unit, engine)
                self._save(unit, engine, Path(scratch) / unit_name(unit))
                progress(unit_name(unit), len(engine))
            self._save_feed(Path(scratch))
            self._save_fleet(Path(scratch) / FLEET)

    def _ownership(self, unit: int) -> Ownership:
        return Ownership(self._broker, unit, self._table.term, lambda: None)

    def _cut(self, unit: int) -> Engine:
        engine = Engine.restore(self._engine.snapshot())
        engine.apply(commands.Resume(now := wall_clock()))
        # First, or its own fleet would unplug the cables to the other partitions.
        engine.apply(commands.Configure(now, engine.config.model_copy(update={"is_partition": True})))
        for link, home in self._homes.items():
            if home != unit:
                engine.apply(commands.DeleteLink(now, link))
        self._keep_own_news(unit, engine)
        # A symptom that spanned keys would otherwise go on in two partitions, under one id.
        spans_partitions = any(
            each.kind != AlarmKind.SILENT and self._homes.get(each.links[0]) != unit for each in engine.symptoms()
        )
        if spans_partitions or len(self._series) * (self._table.partitions - 1) > MOST_EMPTY_ROWS:
            engine = engine.compacted(now)
            self._compacted.add(unit)
        if engine.config != self._settings.engine:
            engine.apply(commands.Configure(now, self._settings.engine))
        return engine

    def _keep_own_news(self, unit: int, engine: Engine) -> None:
        """The fleet moves whole, so it has the traffic already, and the other partitions' ports are not gone."""
        news = {port.name: port for report in engine.outbox.reports for port in report.news}
        engine.outbox.clear()
        if own := [port for name, port in news.items() if unit in self._port_homes.get(name, ())]:
            engine.outbox.put(Report(own))

    def _note_changed_symptoms(self, unit: int, engine: Engine) -> None:
        """A symptom goes with its first link. One that does not outlive the cut ends."""
        still_open = {each.id: each for each in engine.symptoms()}
        for symptom in self._engine.symptoms():
            if self._homes.get(symptom.links[0], 0) != unit:
                continue
            if symptom.id not in still_open:
                view = self._engine.find(symptom.links[0], symptom.metric)
                end = max(symptom.start, int(view.latest["time"]) if view else 0)
                self._changed_symptoms.append(ended_early(symptom, end, EndReason.MIGRATED))
            elif still_open[symptom.id] != symptom:
                self._changed_symptoms.append(still_open[symptom.id])

    def _save(self, unit: int, engine: Engine, root: Path) -> None:
        ownership, now = self._ownership(unit), wall_clock()
        with closing(open_store(ownership, root, self._settings.storage)) as store:
            (position,) = store.log.append([encode_command(commands.Resume(now))])
            engine.apply(commands.Resume(now))
            own = [series_id(link, metric) for link, metric in self._series if self._homes[link] == unit]
            store.history.copy(self._source.history, own)
            store.history.stage(self._last_scored[np.isin(self._last_scored["series"], own)])
            store.history.commit(position)
            store.history.cut()
            store.history.flush()
            # The triage knows the open symptoms already, but the feed must learn of the `silent` ones, to merge them.
            store.alarms.stage(position, now, [each for each in engine.symptoms() if each.kind == AlarmKind.SILENT])
            store.alarms.flush()
            store.checkpoints.begin(position, engine.snapshot(copy=False))()
            ownership.update_metadata(lambda old: replace(old, layout=self._router.layout, trimmed=position))

    def _save_feed(self, scratch: Path) -> None:
        """The feed starts with the folder's alarms and triage, so that receivers carry on from where they were."""
        ownership, path = self._ownership(FEED), scratch / folder.ALARMS
        with closing(sqlite3.connect(self._settings.storage.data_dir / folder.ALARMS)) as original:
            original.execute("VACUUM INTO ?", (str(path),))
        copy = ownership.put_database(path)
        ownership.update_metadata(lambda old: replace(old, alarms=copy))
        document = msgspec.msgpack.decode(self._engine.snapshot(copy=False).document, type=Document)
        policy, now = stored_policy(self._engine.config), wall_clock()
        with closing(FeedStore(ownership, scratch / ownership.name, self._settings.storage.retention)) as store:
            store.state = FeedState(FeedDocument(triage=document.triage, policy=policy, now=document.clock))
            changes = store.state.triage.take(self._changed_symptoms, document.clock, 0)
            store.alarms.stage(0, now, self._last_alarms + changes)
            store.commit(feed_state.Entry(now, {}, shift=now - document.clock))
            store.checkpoint()

    def _save_fleet(self, root: Path) -> None:
        """With what it has learned of each cable's balance, so that an open loss goes on and can end."""
        store = FleetStore(self._ownership(FEED), root)
        store.append(Entry(wall_clock()), 0.0)
        store.checkpoint(ClusterFleet.of_engine(self._engine.snapshot(), self._port_homes, self._compacted))
