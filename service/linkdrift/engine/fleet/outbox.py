"""The reports of a cluster's partition, kept until the cluster's fleet stage has stored them."""

import msgspec
from msgspec.structs import replace

from linkdrift.engine.fleet.messages import Report

_MOST_BYTES = 256 << 20  # of traffic. Past this the oldest goes, since a fleet that is away must not fill the memory.


class Outbox(msgspec.Struct):
    reports: list[Report] = []
    sent: int = 0  # the number of the last report, counted from 1
    size: int = 0
    heard: int = 0  # the number of the last notice that the fleet has given

    def put(self, report: Report) -> None:
        self.reports.append(report)
        self.sent += 1
        self.size += report.size
        if self.size > _MOST_BYTES:
            for index, old in enumerate(self.reports):
                if 2 * self.size <= _MOST_BYTES:
                    break
                self.size -= old.size
                self.reports[index] = replace(old, hour_ports=[], packed_hours=b"", packed_tallies=b"")

    def after(self, stored: int, most_bytes: int) -> tuple[int, list[Report]]:
        """Drop the reports up to number `stored`. Gives the next ones, and the number of the last of them."""
        done = max(0, len(self.reports) - (self.sent - stored))
        self.size -= sum(report.size for report in self.reports[:done])
        del self.reports[:done]
        given: list[Report] = []
        for report in self.reports:
            if most_bytes <= 0:
                break
            given.append(report)
            most_bytes -= report.size + 200 * len(report.news)
        return self.sent - len(self.reports) + len(given), given
