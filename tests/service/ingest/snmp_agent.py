"""A pass_persist script for snmpd: one 10 Gb/s port, whose traffic stops while the file in argv[1] exists."""

import random
import sys
import time
from pathlib import Path

TABLE = ".1.3.6.1.2.1.31.1.1.1"  # ifXTable
COLUMNS = {"ifName": 1, "ifHCInOctets": 6, "ifHCOutOctets": 10, "ifHighSpeed": 15, "ifAlias": 18}
RATE = 1e8


def arcs(oid):
    return tuple(int(arc) for arc in oid.strip(".").split("."))


def serve(fault):
    count, counted = 2**53 - 5 * RATE, time.monotonic()  # so that snmp_exporter wraps it
    lines = (line.strip() for line in sys.stdin)
    for command in lines:
        if command == "PING":
            print("PONG", flush=True)
            continue
        now, asked = time.monotonic(), arcs(next(lines))
        count += 0 if fault.exists() else RATE * (now - counted) * random.uniform(0.95, 1.05)
        counted = now
        values = ["string\nxe-0/0/1", *[f"counter64\n{int(count)}"] * 2, "gauge\n10000", "string\nto Osaka"]
        rows = {f"{TABLE}.{column}.1": value for column, value in zip(COLUMNS.values(), values, strict=True)}
        found = [oid for oid in rows if (arcs(oid) > asked if command == "getnext" else arcs(oid) == asked)]
        print(f"{found[0]}\n{rows[found[0]]}" if found else "NONE", flush=True)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
