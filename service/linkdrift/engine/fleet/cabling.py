"""Which ports face each other."""

import msgspec

from linkdrift.engine.fleet.messages import CableChange, PortNews
from linkdrift.model.config import PortRule
from linkdrift.model.ports import Cabled
from linkdrift_core.arrays import Structs

BLANKS: dict[str, Structs] = {}


class CablingState(msgspec.Struct):
    ports: list[PortNews] = []

    @property
    def rows(self) -> int:
        return len(self.ports)


class Cabling:
    def __init__(
        self, rules: tuple[PortRule, ...], state: CablingState | None = None, arrays: dict[str, Structs] | None = None
    ) -> None:
        self._ports = {news.name: news for news in (state or CablingState()).ports}

    def state(self) -> CablingState:
        return CablingState(list(self._ports.values()))

    def arrays(self) -> dict[str, Structs]:
        return {}

    def configure(self, rules: tuple[PortRule, ...]) -> None:
        pass

    def describe(self, news: list[PortNews]) -> None:
        self._ports |= {port.name: port for port in news}

    def take_hours(self, ports: list[str], hours: Structs) -> None:
        pass

    def forget(self, ports: list[str]) -> None:
        for port in ports:
            self._ports.pop(port, None)

    def work(self) -> list[CableChange]:
        return []

    @property
    def is_busy(self) -> bool:
        return False

    def cable_of(self, port: str) -> Cabled:
        return self._ports[port].cable if port in self._ports else Cabled()


def warm_up() -> None:
    pass
