"""An engine that one thread changes while others read it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from msgspec.structs import replace

from linkdrift.engine.commands import Backfill, Command, Ingest
from linkdrift.engine.engine import Engine
from linkdrift.engine.results import Outcome
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.model.receipt import Receipt
from linkdrift_core.arrays import Structs

# A reader waits for one slice at most, which is about ten milliseconds. A replay cuts the same slices.
SLICE_POINTS = 16_384


class SharedEngine:
    def __init__(self, engine: Engine | None = None) -> None:
        self.engine = engine  # None while there is no sound state to show
        self._lock = threading.Lock()
        # Makes the lock fair: without this queue, a busy writer would win it back every time.
        self._turnstile = threading.Lock()

    @contextmanager
    def locked(self) -> Iterator[Engine]:
        with self._turnstile:
            self._lock.acquire()
        try:
            if self.engine is None:
                raise UnavailableError("the service is restoring its state")
            yield self.engine
        finally:
            self._lock.release()

    def apply(self, command: Command, on_scored: Callable[[Structs], None] = lambda scored: None) -> Outcome:
        """Apply a command, letting readers in between slices. Scored points go to `on_scored`, not into the result.

        After any error but an `InputError` the engine may be half changed, so it is dropped.
        """
        if not isinstance(command, Ingest | Backfill) or len(command.batch) <= SLICE_POINTS:
            return self._step(command, on_scored)
        whole, receipts = Outcome(), []
        for number, (indices, batch) in enumerate(command.batch.slices(SLICE_POINTS)):
            try:
                part = self._step(type(command)(command.now, batch), on_scored)
            except InputError as error:
                if number == 0:
                    raise
                self.engine = None
                raise RuntimeError("the engine refused a batch after taking a part of it") from error
            receipts.append((indices, part.receipt))
            whole.alarms += part.alarms
            whole.forgotten += part.forgotten
        whole.alarms = list({alarm.id: alarm for alarm in whole.alarms}.values())
        whole.receipt = Receipt.merge(receipts)
        return whole

    def _step(self, command: Command, on_scored: Callable[[Structs], None]) -> Outcome:
        with self.locked() as engine:
            try:
                outcome = engine.apply(command)
            except InputError:
                raise
            except BaseException:
                self.engine = None
                raise
            on_scored(outcome.scored)
        return replace(outcome, scored=np.empty(0, outcome.scored.dtype))
