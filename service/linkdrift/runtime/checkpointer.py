"""When to take a checkpoint, and what may go once it is durable."""

import functools
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from linkdrift.engine.snapshot import Snapshot
from linkdrift.model.errors import UnavailableError
from linkdrift.model.times import DAY, MINUTE, SECOND
from linkdrift.store.clocks import SteadyClock
from linkdrift.store.store import Store

logger = logging.getLogger("linkdrift.runtime")

_WORK_PER_PAUSE = 20  # checkpoints may hold up writes for a twentieth of the time at most
_IDLE_INTERVAL = DAY  # with nothing but ticks to save
_LARGEST_STEP = 5 * MINUTE  # of the wall clock, that is let through: it only shifts a checkpoint by as much
_RETRY = 30 * SECOND
_BYTES_PER_SERIES = 4500  # a little over what the default detectors need
_RESERVED_FROM = 4000  # series; fewer are written in a few milliseconds anyway


class Checkpointer:
    """Called by the writer only. The slow half of each checkpoint runs in a thread of its own."""

    def __init__(self, store: Store, now: int) -> None:
        self._store = store
        self._clock = SteadyClock(now)
        self.count = 0
        self.error = ""
        self.pause = 0.0  # seconds
        self._work = 0.0
        self._attempted = now
        self._unsaved_since: int | None = None
        self._saving_since: int | None = None  # the same, for a checkpoint that is under way or has failed
        self._thread: threading.Thread | None = None
        self._reserved = False

    def age(self, now: int) -> int:
        since = [time for time in (self._saving_since, self._unsaved_since) if time is not None]
        return max(0, self._steady(now) - min(since)) if since else 0

    def add_work(self, now: int, seconds: float, needs_saving: bool) -> None:
        """Count the time that a command took, which a replay would take again. An idle tick needs no saving."""
        self._work += seconds
        if needs_saving and self._unsaved_since is None:
            self._unsaved_since = self._steady(now)

    def is_ready(self, now: int, series: int) -> bool:
        """Whether to `take` one now. When a large one falls due, its room is reserved first, while writes go on."""
        if (self._thread and self._thread.is_alive()) or not (self._reserved or self._is_due(now)):
            return False
        if self._reserved or series < _RESERVED_FROM:
            return True
        self._reserved = True
        self._in_background(functools.partial(self._reserve, series * _BYTES_PER_SERIES))
        return False

    def _steady(self, now: int) -> int:
        """The wall clock's time, or the one that it would have had without its steps."""
        steady = self._clock.now()
        return now if abs(now - steady) <= _LARGEST_STEP else steady

    def _is_due(self, now: int) -> bool:
        now, interval = self._steady(now), self._store.settings.checkpoint_interval
        if self.error:
            return abs(now - self._attempted) >= min(_RETRY, interval)
        return (
            self.age(now) >= interval
            or self._work >= max(self._store.replay_seconds, _WORK_PER_PAUSE * self.pause)
            or now - self._attempted >= _IDLE_INTERVAL
        )

    def take(self, now: int, position: int, snapshot: Callable[[], Snapshot]) -> None:
        """Begin a checkpoint. All that the engine has applied must be in the log, up to `position`."""
        self.wait()
        began = time.perf_counter()
        if self._saving_since is None:
            self._saving_since = self._unsaved_since
        self._attempted, self._work, self._unsaved_since, self._reserved = self._steady(now), 0.0, None, False
        try:
            if not self.error and position == max(self._store.checkpoints.positions(), default=0):
                self._saving_since = None
                return
            # A replay starts at the checkpoint, so alarms and history must be stored up to it.
            self._store.alarms.flush()
            self._store.history.cut()
            finish = self._store.checkpoints.begin(position, snapshot())
        except Exception as error:
            self._failed(error)
            return
        self.pause = time.perf_counter() - began
        self._in_background(functools.partial(self._finish, finish))

    def wait(self) -> None:
        if self._thread:
            self._thread.join()

    def _in_background(self, work: Callable[[], None]) -> None:
        self._thread = threading.Thread(target=work, name="linkdrift-checkpoint", daemon=True)
        self._thread.start()

    def _reserve(self, length: int) -> None:
        with suppress(UnavailableError):  # the checkpoint itself will meet the fault, and report it
            self._store.checkpoints.reserve(length)

    def _finish(self, finish: Callable[[], None]) -> None:
        checkpoints = self._store.checkpoints
        try:
            self._store.history.flush()
            finish()
            # The one before stays, with its log, in case this one is damaged.
            positions = [0, *checkpoints.positions()]
            for old in positions[1:-2]:
                checkpoints.remove(old)
            self._store.log.trim(positions[-2])
        except Exception as error:
            self._failed(error)
        else:
            self.count, self.error, self._saving_since = self.count + 1, "", None

    def _failed(self, error: Exception) -> None:
        logger.error("a checkpoint failed: %s", error, exc_info=not isinstance(error, UnavailableError))
        self.error = str(error) or repr(error)
