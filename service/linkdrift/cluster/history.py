"""History that outlives its node.

Each lot of points that is written to the local database is also sent to the brokers, as a segment. A new owner starts
with an empty database and fills it in the background, newest segment first, so a takeover never waits for history.
"""

import logging
import threading
from collections.abc import Collection
from pathlib import Path

import msgspec
import numpy as np

from linkdrift.cluster import blobs
from linkdrift.cluster.blobs import Blob
from linkdrift.cluster.ownership import Ownership
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import UnavailableError
from linkdrift.store.clocks import SteadyClock
from linkdrift.store.errors import DamagedError
from linkdrift.store.history import History
from linkdrift.store.history.blocks import STORED, decode_columns, encode_columns
from linkdrift.store.history.tree import Tree
from linkdrift.store.layouts import describe, described
from linkdrift.store.quarantine import Quarantine
from linkdrift_core.arrays import Structs

logger = logging.getLogger("linkdrift.cluster")

_RETRY_SECONDS = 1.0
_FILLING = threading.Semaphore(1)  # one partition at a time, so that scoring keeps most of the processor


class Segment(msgspec.Struct, frozen=True, array_like=True):
    blob: Blob
    written: int  # in the time for which the partition has been served, counted on from the wall clock of its first


class _Contents(msgspec.Struct):
    layout: str
    points: bytes
    forgotten: set[int]  # the series whose points in earlier segments are void


class SharedHistory(History):
    def __init__(self, path: Path, quarantine: Quarantine, retention: int, ownership: Ownership) -> None:
        index = ownership.metadata.history
        self._ownership = ownership
        self._segments = msgspec.msgpack.decode(blobs.get(ownership.broker, index), type=list[Segment]) if index else []
        self._uptime = SteadyClock(self._segments[-1].written if self._segments else wall_clock())
        self._ended: set[int] = set()  # series whose points in the segments still to be fetched are void
        self._stopping = threading.Event()
        self.uploading = threading.RLock()
        self.is_whole = not self._segments
        super().__init__(path, quarantine, retention)
        self._filler = threading.Thread(target=self._fill, args=[self._segments[::-1]], daemon=True)
        self._filler.start()

    def segments(self) -> list[Segment]:
        """Those within the retention."""
        with self.uploading:
            oldest = self._uptime.now() - self._retention
            self._segments = [segment for segment in self._segments if segment.written >= oldest]
            return list(self._segments)

    def close(self) -> None:
        self._stopping.set()
        self._filler.join()
        super().close()

    def _flushed(self, points: Structs, forgotten: Collection[int]) -> None:
        by_series = points.take(np.argsort(points["series"], kind="stable"))
        contents = _Contents(describe(STORED), encode_columns(by_series) if len(points) else b"", set(forgotten))
        self._ended.update(forgotten)
        with self.uploading:
            self._segments.append(Segment(self._ownership.put(msgspec.msgpack.encode(contents)), self._uptime.now()))

    def _fill(self, segments: list[Segment]) -> None:
        for segment in segments:
            while not self._take(segment):
                if self._stopping.wait(_RETRY_SECONDS):
                    return
        self.is_whole = True

    def _take(self, segment: Segment) -> bool:
        try:
            with _FILLING:
                if self._stopping.is_set():
                    return False
                self._add(msgspec.msgpack.decode(blobs.get(self._ownership.broker, segment.blob), type=_Contents))
        except UnavailableError:
            return False
        except DamagedError as error:
            if segment in self.segments():
                logger.error("A segment of history is left out", extra={"cause": str(error)})
                self.unreadable.add(segment.blob.subject)
        return True

    def _add(self, contents: _Contents) -> None:
        if contents.points:
            points = decode_columns(contents.points, described(contents.layout))
            with self._database.writing() as connection:
                kept = points.compress(~np.isin(points["series"], list(self._ended)))
                Tree(connection, self._quarantine, self.unreadable).add(kept, self._retention, self._present.latest())
        self._ended.update(contents.forgotten)
