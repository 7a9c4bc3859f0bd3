"""What the endpoints would send, tick by tick. It repeats after whole weeks, with no seam."""

import math

import numpy as np
from scipy import fft

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.constants import DAY_SECONDS, DAYS_PER_WEEK, HOUR_SECONDS, WEEK_SECONDS
from linkdrift_core.simulate.backbone import MONDAY
from linkdrift_core.simulate.fleet.layout import Demand, Habit

# The share of the peak at every third hour from midnight, on a working day and at the weekend.
_DAYS = {
    "homes": ((0.62, 0.34, 0.36, 0.55, 0.64, 0.68, 0.84, 1.0), (0.7, 0.38, 0.34, 0.62, 0.78, 0.82, 0.9, 1.0)),
    "offices": ((0.2, 0.17, 0.25, 0.9, 1.0, 0.95, 0.5, 0.26), (0.2, 0.17, 0.18, 0.24, 0.28, 0.27, 0.24, 0.22)),
    "machines": ((0.85, 0.8, 0.8, 0.95, 1.0, 1.0, 0.95, 0.9), (0.85, 0.8, 0.8, 0.85, 0.85, 0.85, 0.85, 0.85)),
}
_SPREADS = {"homes": 0.11, "offices": 0.2, "machines": 0.22, "desk": 0.9, "backup": 0.08}  # of the logged rate
_MEMORY = 8 * HOUR_SECONDS  # the noise is 1/f up to about this period
_ACK_BYTES, _ACKS_PER_PACKET = 70, 0.3
BACKUP_HOUR = 2


class Traffic:
    def __init__(self, demands: list[Demand], cables: int, days: float, tick: int, random: np.random.Generator) -> None:
        self._tick, self._random = tick, random
        self._length = math.ceil(days / DAYS_PER_WEEK) * WEEK_SECONDS // tick
        self._hours = np.arange(self._length) * tick / HOUR_SECONDS
        self._bytes = np.empty((len(demands), self._length), np.float32)
        for number in range(0, len(demands), 2):
            shape = self._shape(demands[number].habit)
            for way, noise in enumerate(self._noise(2)):
                demand = demands[number + way]
                self._bytes[number + way] = demand.peak / 8 * shape * np.exp(_SPREADS[demand.habit] * noise)
        self._sizes = random.uniform(850, 1350, (len(demands), 1))
        self._size_noise = np.exp(0.03 * self._noise(7))
        self._hashing = np.exp(0.02 * self._noise(2 * cables)).reshape(cables, 2, -1)

    def demands(self, ticks: Ints) -> Floats:
        """Bytes and packets of data a second, by unit, demand and tick."""
        at = self._places(ticks)
        octets = self._bytes[:, at]
        sizes = self._sizes * self._size_noise[:, at][np.arange(len(octets)) % len(self._size_noise)]
        return np.stack([octets, octets / sizes])

    def hashing(self, ticks: Ints) -> Floats:
        """The weight that each cable has in its trunk, by cable, direction and tick."""
        return self._hashing[:, :, self._places(ticks)].astype(float)

    def _places(self, ticks: Ints) -> Ints:
        return (ticks - MONDAY // self._tick) % self._length

    def _noise(self, count: int) -> Floats:
        """Rows with a variance of one."""
        frequencies = fft.rfftfreq(self._length, self._tick)
        amplitudes = (frequencies + 1 / _MEMORY) ** -0.55
        white = self._random.standard_normal((count, 2 * len(frequencies)), np.float32).view(np.complex64)
        noise = fft.irfft(white * amplitudes.astype(np.float32), self._length)
        return noise / noise.std(axis=1, keepdims=True)

    def _shape(self, habit: Habit) -> Floats:
        random, days = self._random, self._length * self._tick // DAY_SECONDS
        is_weekend = np.arange(days) % DAYS_PER_WEEK >= 5
        if habit in _DAYS:
            knots = np.array(_DAYS[habit])[is_weekend.astype(int)].ravel()
            hours = (self._hours + random.normal(0, 0.6)) % (24 * days)
            return np.interp(hours, 3 * np.arange(len(knots) + 1), np.r_[knots, knots[0]])
        if habit == "backup":
            begin = np.full(days, BACKUP_HOUR + random.uniform(0, 0.2))
            end = begin + random.uniform(1.3, 1.8) + random.normal(0, 0.08, days)
        else:
            is_away = is_weekend | (random.random(days) < 0.15)
            begin, end = random.normal(8.7, 0.5, days), np.where(is_away, 0, random.normal(17.3, 0.8, days))
        day, hour = (self._hours // 24).astype(int), self._hours % 24
        return np.where((begin[day] <= hour) & (hour < end[day]), 1, 0 if habit == "backup" else 2e-4)


def with_acks(data: Floats) -> Floats:
    """Each demand also carries the acknowledgements of its reverse."""
    acks = _ACKS_PER_PACKET * data[1, np.arange(data.shape[1]) ^ 1]
    return data + np.stack([_ACK_BYTES * acks, acks])
