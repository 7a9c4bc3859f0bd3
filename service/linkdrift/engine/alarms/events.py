"""Reads the compiled loop's transitions into plain values, with flows by name."""

import math
from typing import TYPE_CHECKING, NamedTuple

from linkdrift.engine.series.tables import NONE
from linkdrift.model.alarm import Suspect
from linkdrift.model.config import DETECTORS
from linkdrift_core.arrays import Struct
from linkdrift_core.detection.episodes import KINDS, REASONS
from linkdrift_core.detection.reading import DOWN

if TYPE_CHECKING:
    from linkdrift.model.routing import Routing

_LISTED_SHARE = 0.2  # a link that carries less of a flow is not listed for it
# A flow's matched statistic is held against that of the link alone.
_DROP_MARGIN = 1.0  # a drop is the link's own fault unless a flow fits better by this much
_RISE_SHARE = 0.97  # a rise has to be some flow, so the best is named if it fits about as well
_PATH_RATIO, _PATH_FIT = 1.2, 5.0  # and its other links are blamed if it fits clearly better


class Event(NamedTuple):
    row: int
    time: int
    change: int
    kind: str
    side: int
    critical: bool
    score: float
    rate: float
    expected: float | None
    detectors: tuple[str, ...]
    reason: str
    companion: int
    suspects: tuple[Suspect, ...]
    path: tuple[str, ...]  # of the likeliest flow, where it explains more than the one link does

    @property
    def is_saturation(self) -> bool:
        return self.kind == "saturation"


def read_event(transition: Struct, routing: "Routing | None") -> Event:
    kind, expected = KINDS[transition["kind"]], float(transition["expected"])
    agreeing = 0 if kind == "saturation" else int(transition["agreeing"])
    suspects, path = _suspects(transition, routing) if routing else ((), ())
    return Event(
        row=int(transition["row"]),
        time=int(transition["time"]),
        change=int(transition["change"]),
        kind=kind,
        side=int(transition["side"]),
        critical=bool(transition["critical"]),
        score=float(transition["score"]),
        rate=float(transition["rate"]),
        expected=None if math.isnan(expected) else expected,
        detectors=tuple(name for bit, name in enumerate(DETECTORS) if agreeing >> bit & 1),
        reason=REASONS[transition["reason"]],
        companion=int(transition["companion"]),
        suspects=suspects,
        path=path,
    )


def _suspects(transition: Struct, routing: "Routing") -> tuple[tuple[Suspect, ...], tuple[str, ...]]:
    verdict = transition["verdict"]
    flows, changes, fits = (verdict[name].tolist() for name in ("flows", "changes", "scores"))
    alone = float(verdict["alone"])
    if flows[0] == NONE or fits[0] < (alone + _DROP_MARGIN if transition["side"] == DOWN else _RISE_SHARE * alone):
        return (), ()
    ranked = zip(flows, changes, fits, strict=True)
    suspects = tuple(Suspect(routing.flows[flow], change, fit) for flow, change, fit in ranked if flow != NONE)
    matrix = routing.matrix
    hops = slice(matrix.indptr[flows[0]], matrix.indptr[flows[0] + 1])
    shares = sorted(zip(-matrix.data[hops], matrix.indices[hops], strict=True))
    path = tuple(routing.links[seat] for share, seat in shares if -share >= _LISTED_SHARE)
    return suspects, path if len(path) > 1 and fits[0] > max(_PATH_RATIO * alone, _PATH_FIT) else ()
