"""What a link's name says about it.

Device, interface and direction are read from the name and never stored, so they are the same on every route.
"""

import hashlib
import re
from typing import NamedTuple

_DIRECTION = re.compile(r"(.+):(in|out)", re.DOTALL)
_ADDRESS = r"\[[^\]/]+\](?::\d+)?|[0-9a-fA-F]*(?::[0-9a-fA-F]*){2,}|[^/:]+(?::\d+)?"
_DEVICE = re.compile(rf"(?:({_ADDRESS})/|([^/:]+):)(.+)", re.DOTALL)
_SPLIT_OFF = re.compile(r"~\w+=[\w.-]*")


class Labels(NamedTuple):
    """Each is empty where the name does not give it."""

    device: str = ""
    interface: str = ""
    direction: str = ""

    def fit(self, link: str) -> bool:
        """Whether a link has each of these labels that is not empty."""
        # A query may ask this of a million names, so few are parsed.
        if self.device not in link or self.interface not in link:
            return False
        if not (self.device or self.interface):
            return not self.direction or link.endswith(f":{self.direction}", 1)
        return all(wanted in ("", found) for wanted, found in zip(self, labels_of(link), strict=True))


def link_name(device: str, interface: str, direction: str) -> str:
    return f"{device}/{interface}:{direction}"


def port_of(link: str) -> str:
    """The name that both directions of an interface share."""
    match = _DIRECTION.fullmatch(link)
    return match[1] if match else link


def split_name(port: str, label: str, word: str) -> str:
    """The name of a second series of a port, which has `word` for `label`."""
    return f"{port}~{label}={word}"


def unsplit(link: str) -> str:
    """The link that this one was split off, or else itself."""
    port = whole = port_of(link)
    while (mark := whole.rfind("~")) > 0 and _SPLIT_OFF.fullmatch(whole, mark):
        whole = whole[:mark]
    return whole + link[len(port) :]


def labels_of(link: str) -> Labels:
    """Read `core1/xe-0/0/1:in` or `core1:xe-0/0/1:in`."""
    port = port_of(link)
    direction = link[len(port) + 1 :]
    match = _DEVICE.fullmatch(port)
    return Labels(match[1] or match[2], match[3], direction) if match else Labels("", "", direction)


def device_of(port: str) -> str:
    return labels_of(f"{port}:in").device


def series_id(link: str, metric: str) -> int:
    """A series' number in the history: 63 bits that are the same in every engine."""
    digest = hashlib.blake2b(f"{len(metric)}:{metric}{link}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def port_id(port: str) -> int:
    return series_id(port, "")
