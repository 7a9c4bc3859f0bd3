"""The last sound checkpoint, plus the log since."""

import logging
import threading
import traceback
from contextlib import suppress

from linkdrift.engine.commands import Command, Configure
from linkdrift.engine.engine import Engine
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.runtime.shared_engine import SharedEngine
from linkdrift.store.codec import decode_command
from linkdrift.store.errors import DamagedError
from linkdrift.store.store import Store

logger = logging.getLogger("linkdrift.runtime")


class Recovery:
    def __init__(self, store: Store, stopping: threading.Event) -> None:
        self._store = store
        self._stopping = stopping
        self._skipped: set[int] = set()  # in case the quarantine itself cannot be written

    def run(self, through: int | None = None) -> Engine | None:
        """The engine as it was after a position, or at the log's end. None if nothing was ever logged.

        History and alarms are given what they lack.
        """
        while True:
            position, engine = self._restore()
            if through is None:
                self._notice_lost_log(position)
            machine = SharedEngine(engine)
            del engine  # a half-changed engine must be freed before the next is loaded
            if self._replay(machine, position, through):
                return machine.engine

    def set_aside(self, position: int, reason: str) -> None:
        self._skipped.add(position)
        try:
            self._store.log.quarantine(position, reason)
        except UnavailableError as error:
            logger.error("command %d is skipped, and stays in the log: %s", position, error)

    def _restore(self) -> tuple[int, Engine | None]:
        log, checkpoints = self._store.log, self._store.checkpoints
        positions = checkpoints.positions()
        faults: dict[int, str] = {}
        for position in reversed([0, *positions]):
            if position < log.trimmed or (faults and log.last < positions[-1]):
                break
            try:
                snapshot = checkpoints.load(position) if position else None
            except DamagedError as error:
                faults[position] = f"checkpoint {position} is damaged: {error}"
                continue
            engine = Engine.restore(snapshot) if snapshot else None
            for damaged, reason in faults.items():
                with suppress(UnavailableError):
                    checkpoints.quarantine(damaged, f"{reason}; the state was rebuilt from the log after {position}")
            return position, engine
        cause = "; ".join(faults.values()) or "a checkpoint is missing"
        raise DamagedError(
            f"the state in {self._store.settings.data_dir} cannot be restored ({cause}), and the log does not reach "
            "further back: restore a backup, or use an empty data folder to learn anew"
        )

    def _notice_lost_log(self, checkpoint: int) -> None:
        store = self._store
        known = max(checkpoint, store.history.position, store.alarms.position, store.progress.highest)
        if store.log.last < known:
            reason = (
                f"the log ends at {store.log.last}, though command {known} was once in it; "
                f"the state goes on from {max(checkpoint, store.log.last)}, and what came after that is lost"
            )
            store.quarantine.keep(f"lost-log-{known}", reason)
            if store.log.last < checkpoint:
                store.log.trim(checkpoint)
            store.log.skip_to(known)

    def _replay(self, machine: SharedEngine, after: int, through: int | None) -> bool:
        """False if a command broke the engine. It is set aside, so the next attempt gets further."""
        progress = self._store.progress
        for position, record in self._store.log.read(after):
            if through is not None and position > through:
                break
            if through is None and self._stopping.is_set():
                raise UnavailableError("the service was stopped while it restored its state")
            if position in self._skipped:
                continue
            if progress.keeps_crashing(position):
                self.set_aside(position, "the process died each time that it replayed this command")
                continue
            progress.replaying(position)
            try:
                self._apply(machine, position, decode_command(record))
            except DamagedError as error:
                self.set_aside(position, f"command {position} is damaged: {error}")
            except InputError:
                pass  # it was refused the first time too
            except MemoryError:
                raise
            except Exception:
                self._store.history.rollback()
                self.set_aside(position, traceback.format_exc())
                return False
            finally:
                progress.applied(position)
        with suppress(UnavailableError):
            self._store.alarms.flush()
        return True

    def _apply(self, machine: SharedEngine, position: int, command: Command) -> None:
        history, alarms = self._store.history, self._store.alarms
        if machine.engine is None:
            machine.engine = Engine(command.config if isinstance(command, Configure) else EngineConfig())
        if position > history.position:
            outcome = machine.apply(command, history.stage)
            history.commit(position, outcome.forgotten)
        else:
            outcome = machine.apply(command)
        if position > alarms.position:
            alarms.stage(position, command.now, outcome.alarms, outcome.forgotten)
