"""Trouble in so many places at once that it has one cause, though no way between them is known."""

from collections.abc import Iterator

from linkdrift.engine.triage.relations import are_together
from linkdrift.engine.triage.situation import NEVER, Grade, Situation, change_of
from linkdrift.model.ports import Role

_LEAST_RISEN, _RISEN_SHARE = 8, 0.015  # ports, and as a share of the links that are watched
_LEAST_FAILED, _FAILED_SHARE = 4, 0.001  # devices
_MOSTLY = 4  # rises to each fall


def risen_ports(situation: Situation) -> set[str]:
    """At the edge, since one flow lifts every cable on its way."""
    edges = [
        sign for sign in situation.moves if not (sign.site.peer or sign.site.repeats or sign.site.role == Role.DESK)
    ]
    risen, fallen = ({sign.site.bundle or sign.port for sign in edges if way * change_of(sign) > 0} for way in (1, -1))
    return risen if len(risen) >= _MOSTLY * len(fallen) else set()


def is_surge(ports: int, links_watched: int) -> bool:
    return ports >= max(_LEAST_RISEN, _RISEN_SHARE * links_watched)


def crowds(situations: dict[str, Situation], links_watched: int) -> Iterator[list[str]]:
    """Of incidents that began at about one time. Each keeps their order."""
    exposed = {id: each for id, each in situations.items() if not each.is_silenced}
    rising = {
        id: risen_ports(each) for id, each in exposed.items() if each.grade == Grade.ANOMALY and each.ended == NEVER
    }
    if is_surge(len(set().union(*rising.values())), links_watched):
        yield [id for id, ports in rising.items() if ports]
    failures = {
        id: each for id, each in exposed.items() if each.grade >= Grade.FAILURE and each.core[0].site.role != Role.DESK
    }
    if len(failures) >= max(_LEAST_FAILED, _FAILED_SHARE * links_watched):
        middle = sorted(failures.values(), key=lambda each: each.began)[len(failures) // 2]
        ids = [id for id, each in failures.items() if are_together(middle, each)]
        if len(ids) >= max(_LEAST_FAILED, _FAILED_SHARE * links_watched):
            yield ids
