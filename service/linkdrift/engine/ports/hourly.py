"""Keeps each port's hourly means, from which wiring and roles are discovered, and drifts found."""

import numpy as np

from linkdrift.engine.ports.checks import check_drift
from linkdrift.engine.ports.tables import TRAFFIC_CHANNELS, Tables
from linkdrift.model.times import HOUR
from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel
from linkdrift_core.wiring.hours import HOURS, IN, KEEP_ALIVE_OCTETS, OCTETS, OUT

# Between two reviews of a device: while its wiring is being found, and once it has been seen for a while.
_REVIEW_HOURS, _SETTLED_REVIEW_HOURS, _SETTLED_AFTER = 6, 12, 72
_LEAST_KNOWN = 0.9  # of an hour's periods


@lean_kernel
def gather_hour(tables: Tables, row: int) -> None:
    """Add the period that is closing to its hour."""
    device = tables.devices[row]
    start = device.period * device.width
    if start // HOUR != device.hour:
        _skip_to(tables, device, start // HOUR)
    ends_hour, following = (start + device.width) % HOUR == 0, device.first
    while following:
        port = tables.ports[following - 1]
        for number in range(TRAFFIC_CHANNELS):
            if port.rates[number] == port.rates[number]:
                port.hour_sums[number] += port.rates[number]
                port.hour_periods[number] += 1
        if ends_hour:
            _end_hour(tables, device, port, following - 1)
        following = port.next
    if ends_hour:
        counts = tables.counts[0]
        device.hour += 1
        device.hours_seen += 1
        counts.must_pause |= device.hour != counts.hour
        counts.hour = device.hour
        if device.hour >= device.review_hour:
            pause = _REVIEW_HOURS if device.hours_seen < _SETTLED_AFTER else _SETTLED_REVIEW_HOURS
            device.review_hour = (device.hour // pause + 1) * pause
            tables.due[counts.due] = row
            counts.due += 1


@lean_kernel
def _skip_to(tables: Tables, device: Struct, hour: int) -> None:
    """The hours between are unknown, whether the device was away or its clock was set back."""
    first, following = min(hour, device.hour), device.first
    while following:
        port = tables.ports[following - 1]
        following = port.next
        for number in range(TRAFFIC_CHANNELS):
            port.hour_sums[number], port.hour_periods[number] = 0.0, 0
            for skipped in range(first, first + min(abs(hour - device.hour), HOURS)):
                port.hours[skipped % HOURS, number // 2, number % 2] = np.nan
    device.hour, device.review_hour = hour, min(device.review_hour, hour + _REVIEW_HOURS)


@lean_kernel
def _end_hour(tables: Tables, device: Struct, port: Struct, row: int) -> None:
    counts, index = tables.counts[0], device.hour % HOURS
    out, is_known = tables.hours[counts.hours], False
    for number in range(TRAFFIC_CHANNELS):
        periods = port.hour_periods[number]
        mean = port.hour_sums[number] / periods if periods * device.width >= _LEAST_KNOWN * HOUR else np.nan
        port.hours[index, number // 2, number % 2] = out.hourly.rates[number // 2, number % 2] = mean
        port.hour_sums[number], port.hour_periods[number] = 0.0, 0
        is_known |= mean == mean
    if port.is_checked:
        check_drift(device, port)
    if is_known and not 0 < port.first_hour <= device.hour:
        port.first_hour = device.hour
    if port.hours[index, OCTETS, IN] > KEEP_ALIVE_OCTETS or port.hours[index, OCTETS, OUT] > KEEP_ALIVE_OCTETS:
        if port.first_hour < device.hour and port.busy_hour <= device.hour - HOURS:  # it may have been unused
            device.review_hour = device.hour
        port.busy_hour = device.hour
    if port.busy_hour > device.hour - HOURS:
        out.port, out.hourly.hour = row, device.hour
        counts.hours += 1
