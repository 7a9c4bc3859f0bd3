"""The demo's backbone: two weeks of history with a past, trouble under way at the start, and more every few minutes.

Points are counted from the start: 0 is the last one of the history.
"""

import msgspec
import numpy as np

from linkdrift.analysis.estimates.learning import learned_model
from linkdrift.analysis.estimates.model_file import Learned
from linkdrift.analysis.simulation import batch_of, flow_names, topology_of
from linkdrift.model.batch import Batch
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND
from linkdrift_core.network import learn_flows
from linkdrift_core.simulate import INCIDENT_KINDS, Incident, backbone
from linkdrift_core.simulate.incidents import carry, draw_incidents, incident

STEP = 30 * SECOND  # short enough to watch, and long enough that the history is learned in seconds
HISTORY = 14 * DAY  # whole weeks, so that the same traffic can come round again for as long as the demo runs
_SEED = 7
_BATCH = 2 * DAY
_UNMEASURED = ("LOSA-SALT", "ATLA-WASH")
_CITIES = {
    "ATLA": "Atlanta",
    "CHIC": "Chicago",
    "HOUS": "Houston",
    "KANS": "Kansas City",
    "LOSA": "Los Angeles",
    "NEWY": "New York",
    "SALT": "Salt Lake City",
    "SEAT": "Seattle",
    "WASH": "Washington",
}

# The last week has a few incidents a day; the last hours are scripted as kind, culprit, from and to (minutes), size.
_PAST_INCIDENTS, _PAST = 14, (-7 * DAY, -12 * HOUR)
_SCRIPT = (
    ("reroute", "CHIC-ATLA", -480, -445, -1.0),
    ("outage", "HOUS-KANS", -215, -195, -1.0),
    ("spike", "WASH-CHIC", -95, -90, 1.8),
    ("drop", "HOUS-LOSA", -25, 35, -0.6),
    ("flow", "SALT->ATLA", -9, 45, 1.0),
)
_SILENT_LINK, _SILENT = "NEWY-WASH", (-12 * MINUTE, 20 * MINUTE)  # its collector is down meanwhile
# From the start on, these take turns as kind, size and length, each on another link or flow.
_TURNS = (("outage", -1.0, 2), ("spike", 1.8, 1), ("drop", -0.65, 3), ("flow", 1.5, 3), ("shift", 0.9, 3))
_FIRST_TURN, _TURN = MINUTE, 5 * MINUTE


class BackboneDemo:
    step = STEP

    def __init__(self, now: int) -> None:
        self._start = now // STEP * STEP
        self._cycle = backbone(HISTORY / DAY, STEP // SECOND, _SEED, bursts=0.1)
        self._links, self._flows = self._cycle.graph.links, flow_names(self._cycle)
        self._measured = [number for number, link in enumerate(self._links) if link not in _UNMEASURED]
        self._next = 1 - HISTORY // STEP
        graph, routes, random = self._cycle.graph, self._cycle.routes, np.random.default_rng(_SEED)
        past = range(*(time // STEP for time in _PAST))
        self._incidents = draw_incidents(graph, routes, _PAST_INCIDENTS, past, STEP // SECOND, INCIDENT_KINDS, random)
        for kind, name, start, stop, size in _SCRIPT:
            culprit = (self._flows if kind == "flow" else self._links).index(name)
            self._incidents.append(
                incident(graph, routes, kind, start * MINUTE // STEP, stop * MINUTE // STEP, culprit, size)
            )

    def model(self) -> Learned:
        """Learned from the flows, for the links that nobody measures. It holds the topology too."""
        return learned_model(topology_of(self._cycle), tuple(self._flows), learn_flows(self._cycle.flows, HOUR // STEP))

    def next_batch(self, now: int) -> Batch | None:
        first, stop = self._next, min((now - self._start) // STEP + 1, self._next + _BATCH // STEP)
        if stop <= first:
            return None
        self._next = stop
        return self.batch(first, stop)

    def batch(self, first: int, stop: int) -> Batch:
        """The measurements of the points `first:stop`."""
        cycle, times = self._cycle, self._start + STEP * np.arange(first, stop)
        flows = cycle.flows[(times - cycle.times[0] * SECOND) // STEP % len(cycle.times)]
        incidents = [
            each._replace(start=max(each.start, first) - first, stop=min(each.stop, stop) - first)
            for each in (*self._incidents, *self._turns(first, stop))
            if each.start < stop and each.stop > first
        ]
        loads = np.minimum(carry(cycle.graph, cycle.routes, flows, incidents), cycle.graph.capacities)
        batch = batch_of(cycle._replace(times=times // SECOND, loads=loads), links=self._measured)
        since = batch.points["time"] - self._start
        lost = (batch.points["series"] == batch.links.index(_SILENT_LINK)) & (_SILENT[0] < since) & (since < _SILENT[1])
        aliases = {link: " to ".join(_CITIES[city] for city in link.split("-")) for link in batch.links}
        return msgspec.structs.replace(batch, points=batch.points[~lost], aliases=aliases)

    def _turns(self, first: int, stop: int) -> list[Incident]:
        graph, routes, turns = self._cycle.graph, self._cycle.routes, []
        # The scripted trouble keeps its links to itself.
        busy = {link for each in self._incidents if each.stop > 0 for link in each.links}
        free = [link for link in self._measured if link not in busy and self._links[link] != _SILENT_LINK]
        paths = routes.matrix.toarray() > 0
        long_flows = np.flatnonzero((paths[free].sum(axis=0) == paths.sum(axis=0)) & (paths.sum(axis=0) > 1))
        for turn in range(max(first * STEP // _TURN - 1, 0), stop * STEP // _TURN + 1):
            kind, size, minutes = _TURNS[turn % len(_TURNS)]
            culprits = np.random.default_rng(_SEED).permutation(long_flows if kind == "flow" else free)
            culprit = int(culprits[turn % len(culprits)])
            start = (_FIRST_TURN + turn * _TURN) // STEP
            turns.append(incident(graph, routes, kind, start, start + minutes * MINUTE // STEP, culprit, size))
        return turns
