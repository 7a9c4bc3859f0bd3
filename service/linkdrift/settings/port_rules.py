"""The checks on `[[ports]]`."""

import re
from typing import Annotated

from pydantic import AfterValidator

from linkdrift.model.config import PortRule
from linkdrift.model.names import device_of, port_of

_IPV6_DEVICE = re.compile(r"\[[^\]/]*:[^\]/]*\]")


def _is_pattern(name: str) -> bool:
    address = _IPV6_DEVICE.match(name)
    return bool(re.search(r"[*?]|\[.+\]", name[address.end() if address else 0 :]))


def _check_name(key: str, name: str, may_be_pattern: bool = False) -> None:
    if port_of(name) != name:
        raise ValueError(f"{key} has {name!r}, which is one direction of a port: write {port_of(name)!r}")
    if not (device_of(name) or (may_be_pattern and _is_pattern(name))):
        raise ValueError(f'{key} has {name!r}, which is not device/interface, as in "core1/xe-0/0/1"')


def _sound(rule: PortRule) -> PortRule:
    if (rule.role, rule.peer, rule.bundle, rule.repeats) == (None,) * 4:
        raise ValueError("this rule states nothing: give it a role, a peer, a bundle or repeats")
    if not (rule.ports and rule.aliases):
        raise ValueError("an empty list of patterns fits no port: fill it, or leave it out")
    for name in rule.ports:
        _check_name("ports", name, may_be_pattern=True)
    if rule.peer:
        if len(rule.ports) > 1 or _is_pattern(rule.ports[0]):
            raise ValueError("a cable has two ends: a rule with a peer names exactly one port, with no wildcard")
        if re.search(r"[*?]", rule.peer):
            raise ValueError("peer is one port's exact name, with no wildcard")
        _check_name("peer", rule.peer)
        if rule.peer == rule.ports[0]:
            raise ValueError(f"{rule.peer!r} cannot be its own peer")
    return rule


def _consistent(rules: tuple[PortRule, ...]) -> tuple[PortRule, ...]:
    """A rule gives a peer to both ends of its cable."""
    stated: dict[str, tuple[str, int]] = {}
    for number, rule in enumerate(rules, 1):
        if rule.peer is None:
            continue
        ends = [(port, rule.peer) for port in rule.ports]
        for port, peer in [*ends, (rule.peer, rule.ports[0])] if rule.peer else ends:
            first, first_number = stated.setdefault(port, (peer, number))
            if first != peer:
                peers = " and ".join(repr(each) if each else "none" for each in (first, peer))
                raise ValueError(f"rules {first_number} and {number} give {port!r} different peers: {peers}")
    return rules


CheckedPortRules = Annotated[tuple[Annotated[PortRule, AfterValidator(_sound)], ...], AfterValidator(_consistent)]
