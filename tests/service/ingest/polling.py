"""Counters, and an engine that is sent them by any of the collectors' protocols."""

import json
import re
from collections import defaultdict

import numpy as np

from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.ingest import influx, matrix, otlp, remote_write
from linkdrift.ingest.mapper import Mapper
from linkdrift.model.config import EngineConfig
from linkdrift.model.names import series_id
from linkdrift.store.codec import decode_command, encode_command
from tests.service.ingest.senders import NOW, export, write_v1

STEP = 60_000
PROTOCOLS = ("remote_write", "influx", "otlp", "matrix")


def polls(labels, rate, turns, start=10**12, offset=0, name="ifHCInOctets", modulus=2**64):
    """(time, name, labels, count) for each turn, of a counter that rises by `rate` a second."""
    times = [turn * STEP + offset for turn in turns]
    return [(NOW + time, name, labels, (start + int(rate * time / 1000)) % modulus) for time in times]


def in_time(*series):
    return sorted((sample for each in series for sample in each), key=lambda sample: sample[0])


def by_poll(*series):
    requests = defaultdict(list)
    for sample in in_time(*series):
        requests[sample[0]].append(sample)
    return list(requests.values())


def one_by_one(*series):
    return [[sample] for sample in in_time(*series)]


def in_changing_order(*series):
    return [[sample] for turn, poll in enumerate(by_poll(*series)) for sample in poll[:: -1 if turn % 2 else 1]]


def all_at_once(*series):
    return [in_time(*series)]


def series_by_series(*series):
    return [list(each) for each in series]


DELIVERIES = (by_poll, one_by_one, in_changing_order, all_at_once, series_by_series)


def _line(time, name, labels, value):
    tags = "".join(f",{label}=" + re.sub("([ ,=])", r"\\\1", text) for label, text in labels.items())
    measurement, _, field = name.rpartition("_")
    return f"{measurement or 'interface'}{tags} {field}={value}i {time}"


def decoded(samples, protocol, mapper):
    series = [(name, labels, [(time, value)]) for time, name, labels, value in samples]
    if protocol == "remote_write":
        return remote_write.decode(write_v1(*series), NOW, mapper)
    if protocol == "otlp":
        return otlp.decode(export(*series).SerializeToString(), NOW, mapper)
    if protocol == "influx":
        return influx.decode("\n".join(_line(*sample) for sample in samples).encode(), NOW, mapper, "ms")
    result = [
        {"metric": labels | {"__name__": name}, "values": [[time / 1000, str(value)]]}
        for time, name, labels, value in samples
    ]
    return matrix.decode(json.dumps({"data": {"result": result}}).encode(), NOW, mapper, -1, {})


class Service:
    def __init__(self, protocol="remote_write", rules=(), **config):
        self.protocol, self.rules, self.now = protocol, rules, NOW
        self.engine, self.mapper = Engine(EngineConfig(**config)), Mapper(rules)
        self.alarms, self._rates = [], defaultdict(dict)

    def send(self, requests, command=commands.Ingest):
        for samples in requests:
            self.now = max(self.now, *(sample[0] for sample in samples))
            outcome = self.do(command, decoded(samples, self.protocol, self.mapper).batch)
        return outcome.receipt

    def do(self, command, *arguments):
        outcome = self.engine.apply(decode_command(encode_command(command(self.now, *arguments))))
        self.alarms += outcome.alarms
        for series, time, rate in outcome.scored[["series", "time", "rate"]].tolist():
            self._rates[series][time] = rate
        return outcome

    def restart(self):
        self.engine, self.mapper = Engine.restore(self.engine.snapshot()), Mapper(self.rules)

    def links(self):
        return set(filter(None, self.engine.columns().links))

    def rates(self, link, metric="bytes"):
        self.do(commands.Flush)
        rates = np.array(list(self._rates[series_id(link, metric)].values()))
        return rates[~np.isnan(rates)]

    def levels(self):
        """Each link's rate, where it never had another."""
        found = {link: self.rates(link) for link in self.links()}
        return {
            link: float(f"{rates[0]:.3g}") if len(rates) and np.allclose(rates, rates[0], rtol=1e-3) else list(rates)
            for link, rates in found.items()
        }
