"""The bounded queue in front of the writer."""

import threading
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field

from linkdrift.engine.commands import Backfill, Command, Ingest
from linkdrift.model.errors import UnavailableError
from linkdrift.model.receipt import Receipt
from linkdrift.store.settings import StorageSettings

_GROUP_POINTS = 262_144  # the first of a group waits until all of it is logged


@dataclass(eq=False)
class Job:
    command: Command
    answer: Future[Receipt] = field(default_factory=Future)
    queued: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        # Once queued it is carried out, even if its client goes away.
        self.answer.set_running_or_notify_cancel()

    @property
    def points(self) -> int:
        return len(self.command.batch) if isinstance(self.command, Ingest | Backfill) else 0


class Inbox:
    """Jobs count as queued until they are answered."""

    def __init__(self, settings: StorageSettings) -> None:
        self._settings = settings
        self._jobs: deque[Job] = deque()
        self._changed = threading.Condition()
        self._refusal = "the service is restoring its state"
        self.points = 0

    def __len__(self) -> int:
        return len(self._jobs)

    def oldest(self) -> Job | None:
        with self._changed:
            return self._jobs[0] if self._jobs else None

    def open(self) -> None:
        self._refusal = ""

    def close(self, reason: str) -> None:
        with self._changed:
            self._refusal = reason
            self._changed.notify()

    def put(self, command: Command) -> Future[Receipt]:
        job, limits = Job(command), self._settings
        with self._changed:
            if self._refusal:
                raise UnavailableError(self._refusal)
            if len(self._jobs) >= limits.queue_commands:
                raise UnavailableError(f"the queue is full: storage.queue_commands is {limits.queue_commands}")
            if self.points and job.points and self.points + job.points > limits.queue_points:
                raise UnavailableError(f"the queue is full: storage.queue_points is {limits.queue_points}")
            self._jobs.append(job)
            self.points += job.points
            self._changed.notify()
        return job.answer

    def group(self, seconds: float) -> list[Job]:
        """The oldest jobs, waiting a while for one."""
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._refusal, seconds)
            group, points = [], 0
            for job in self._jobs:
                group.append(job)
                points += job.points
                if points >= _GROUP_POINTS:
                    break
            return group

    def answer(self, job: Job, result: Receipt | Exception) -> None:
        with self._changed:
            if job in self._jobs:
                self._jobs.remove(job)
                self.points -= job.points
        if isinstance(result, Exception):
            job.answer.set_exception(result)
        else:
            job.answer.set_result(result)
