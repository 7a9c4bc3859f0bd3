"""Joins the episodes of single series into alarms: one incident, one alarm."""

import math

from linkdrift.engine.config import DETECTORS
from linkdrift.engine.ledger import Incident, Ledger
from linkdrift.engine.registry import Registry
from linkdrift_core._arrays import Record, Records
from linkdrift_core.detection.episodes import ENDED, KINDS, RAISED, REASONS


class Incidents:
    def __init__(self, registry: Registry, ledger: Ledger) -> None:
        self._registry, self._ledger = registry, ledger
        self._by_row = {row: incident for incident in ledger.incidents.values() for row in incident.rows}

    def follow(self, transitions: Records) -> None:
        for transition in transitions:
            row = int(transition["row"])
            if transition["change"] == RAISED:
                self._open(row, transition)
            elif transition["change"] == ENDED:
                self.release(row, int(transition["time"]), REASONS[transition["reason"]])

    def release(self, row: int, time: int, reason: str) -> None:
        if row in self._by_row:
            self._ledger.end(self._by_row.pop(row), time, reason)

    def _open(self, row: int, transition: Record) -> Incident:
        score, expected = float(transition["score"]), float(transition["expected"])
        incident = self._ledger.draft(
            row,
            int(transition["time"]),
            KINDS[transition["kind"]],
            severity="critical" if transition["critical"] else "warning",
            score=0.0 if math.isnan(score) else score,
            rate=float(transition["rate"]),
            expected=None if math.isnan(expected) else expected,
            detectors=tuple(name for bit, name in enumerate(DETECTORS) if transition["agreeing"] >> bit & 1),
        )
        incident.rows, self._by_row[row] = [row], incident
        self._ledger.publish(incident)
        return incident
