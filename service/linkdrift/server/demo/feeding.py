"""Sends a simulation's points to the service as they fall due."""

import asyncio
import logging
from typing import Protocol

from linkdrift.engine.commands import Ingest
from linkdrift.model.batch import Batch
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import UnavailableError
from linkdrift.model.times import SECOND
from linkdrift.runtime import Service

log = logging.getLogger(__name__)


class Simulation(Protocol):
    step: int

    def next_batch(self, now: int) -> Batch | None:
        """The oldest of the points that are due and that it has not yet given."""


class Feeder:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._unsent: Batch | None = None

    async def catch_up(self, service: Service) -> None:
        """Send every point that is due."""
        while True:
            if self._unsent is None:
                self._unsent = await asyncio.to_thread(self._simulation.next_batch, wall_clock())
            if self._unsent is None:
                return
            await service.submit(Ingest(wall_clock(), self._unsent))
            self._unsent = None

    async def follow(self, service: Service) -> None:
        step = self._simulation.step
        while True:
            await asyncio.sleep((step - wall_clock() % step) / SECOND)
            try:
                await self.catch_up(service)
            except UnavailableError as error:
                log.warning("The demo's points will be sent again", extra={"cause": str(error)})
