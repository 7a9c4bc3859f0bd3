"""Keeps the two ends of each cable in step, though their tallies come from different partitions.

`Losses` has room for one end to be some periods ahead. One write of old points can put a partition ahead by days, so
such tallies wait here for their far end. Those of other cables do not.
"""

from collections.abc import Iterable

import numpy as np

from linkdrift.engine.fleet.messages import TALLY
from linkdrift.model.names import port_id
from linkdrift.model.times import MINUTE
from linkdrift.store.layouts import join
from linkdrift_core.arrays import Bools, Ints, Structs

_END = np.dtype([("port", "<i8"), ("peer", "<i8"), ("reached", "<i8")])  # the time of its newest tally
_WAITING = np.dtype([("tally", TALLY), ("came", "<i8")], align=True)
# Its tables, by their names in a checkpoint.
BLANKS = {"cable_ends": np.zeros(1, _END), "waiting_tallies": np.zeros(1, _WAITING)}

_LEAD = 12  # periods, by which an end may be ahead without waiting: half of what `Losses` has room for
_LONGEST_WAIT = 10 * MINUTE  # a far end that takes longer is not late, but gone
_MOST_WAITING = 1 << 20


class TallyQueue:
    """Deterministic, like the fleet."""

    def __init__(self, tables: dict[str, Structs] | None = None) -> None:
        self._ends, self._waiting = (tables[name] if tables else blank[:0] for name, blank in BLANKS.items())

    def arrays(self) -> dict[str, Structs]:
        return dict(zip(BLANKS, (self._ends, self._waiting), strict=True))

    def plug(self, ends: Iterable[tuple[str, str]]) -> None:
        """Pairs of a port and its peer, which is empty for none."""
        if not (peers := dict(ends)):
            return
        new = np.array([(port_id(port), port_id(peer), 0) for port, peer in peers.items()], _END)
        rows, is_known = self._find(new["port"])
        new["reached"][is_known] = self._ends["reached"][rows[is_known]]
        kept = np.delete(self._ends, rows[is_known])
        table = join([kept, new[[bool(peer) for peer in peers.values()]]], _END)
        self._ends = table[np.argsort(table["port"], kind="stable")]

    def exchange(self, tallies: Structs, now: int) -> Structs:
        """Take in new tallies. Gives those that need not wait, or no longer, in time order."""
        new = np.zeros(len(tallies), _WAITING)
        new["tally"], new["came"] = tallies, now
        rows, is_known = self._find(new["tally"]["port"])
        # Not the highest ever, since a device's clock may be set back.
        self._ends["reached"][rows[is_known]] = 0
        np.maximum.at(self._ends["reached"], rows[is_known], new["tally"]["time"][is_known])

        queue = join([self._waiting, new], _WAITING)
        waits = self._is_ahead(queue["tally"]) & (np.abs(now - queue["came"]) < _LONGEST_WAIT)
        waits[np.flatnonzero(waits)[:-_MOST_WAITING]] = False
        self._waiting = queue[waits]
        due = queue["tally"][~waits]
        return due[np.argsort(due["time"], kind="stable")]

    def _is_ahead(self, tallies: Structs) -> Bools:
        if not len(self._ends):
            return np.zeros(len(tallies), bool)
        near, is_cabled = self._find(tallies["port"])
        far, has_far_end = self._find(self._ends["peer"][near])
        lead = tallies["time"] - self._ends["reached"][far]
        return is_cabled & has_far_end & (lead > _LEAD * tallies["width"].astype(np.int64))

    def _find(self, ports: Ints) -> tuple[Ints, Bools]:
        """Their rows, and which of them have one."""
        known = self._ends["port"]
        rows = np.minimum(np.searchsorted(known, ports), len(known) - 1)
        return rows, known[rows] == ports if len(known) else np.zeros(len(ports), bool)
