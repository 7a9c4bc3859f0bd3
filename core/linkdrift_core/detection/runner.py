"""Runs the compiled pipeline over tables, and returns what happened."""

from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Structs, raw
from linkdrift_core.constants import Derived, Guard
from linkdrift_core.detection import pipeline
from linkdrift_core.detection.evidence import EVIDENCE
from linkdrift_core.detection.group import Scratch
from linkdrift_core.detection.model import MODEL
from linkdrift_core.detection.tables import INTERVAL, SCORED, WHEN, Tables
from linkdrift_core.detection.transitions import TRANSITION
from linkdrift_core.jit import for_kernels

OUTPUT_LIMIT: Guard[int] = 16_384  # scored intervals, after which a run pauses
_OUTPUT_PER_MEMBER: Derived[int] = 2 * 3  # one interval can close its group twice; two episodes and a drift each


class Run(NamedTuple):
    stop: int  # where to go on from
    scored: Structs  # the intervals that became final
    transitions: Structs


class Runner:
    """The buffers for groups of up to `largest` members. It holds no state between two runs."""

    def __init__(self, largest: int) -> None:
        length = OUTPUT_LIMIT + _OUTPUT_PER_MEMBER * (largest + 1)
        counts = np.array([(0, 0, OUTPUT_LIMIT)], pipeline.COUNTS)
        self._output = pipeline.Output(np.empty(length, SCORED), np.empty(length, TRANSITION), counts)
        scratch = Scratch.for_members(largest), np.zeros(1, EVIDENCE), np.zeros(1, MODEL)
        self._buffers = for_kernels(pipeline.Buffers(self._output, *scratch))
        self._no_intervals = for_kernels((np.zeros(0, INTERVAL), np.zeros(0, WHEN)))

    def advance(self, tables: Tables, intervals: Structs, when: Structs, start: int, now: int) -> Run:
        """Score intervals from `start` on. It stops early when the output is full or a series needs setting up."""
        tables, intervals, when = for_kernels((tables, intervals, when))
        task = pipeline.Task(pipeline.ADVANCE, start, 0, now)
        return self._take_output(pipeline.run(tables, self._buffers, task, intervals, when))

    def close(self, tables: Tables, groups: range, now: int | None) -> Run:
        """Close these groups' overdue intervals, or with no `now` all their open ones."""
        kind = pipeline.CLOSE_ALL if now is None else pipeline.CLOSE_OVERDUE
        task = pipeline.Task(kind, groups.start, groups.stop, now or 0)
        return self._take_output(pipeline.run(for_kernels(tables), self._buffers, task, *self._no_intervals))

    def _take_output(self, stop: int) -> Run:
        output = self._output
        scored, transitions, limit = output.counts.item()
        output.counts[0] = 0, 0, limit
        return Run(stop, _first(output.scored, scored), _first(output.transitions, transitions))


def _first(buffer: Structs, count: int) -> Structs:
    return raw(buffer[:count]).copy().reshape(-1).view(buffer.dtype) if count else buffer[:0]
