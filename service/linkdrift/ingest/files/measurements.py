"""A file of measurements, as a batch for the engine."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linkdrift.ingest.files.formats import read_contents
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.quantities import usual_unit
from linkdrift.ingest.files.traces import Trace
from linkdrift.model.batch import BYTES, POINT, Batch
from linkdrift_core.arrays import Ints, Structs


@dataclass(frozen=True)
class Measurements:
    batch: Batch  # in time order; it lists the series that have no point too
    times: Ints  # every time in the file, once and in order, those of empty rows included
    notes: list[str]  # what was assumed or left out


def read_measurements(path: Path | str, options: ReadOptions | None = None) -> Measurements:
    contents = read_contents(path, options or ReadOptions(), needs_times=True)
    traces = contents.traces
    numbers = {key: n for n, key in enumerate(dict.fromkeys((trace.link, trace.metric) for trace in traces))}
    points = np.concatenate([_points(trace, numbers[trace.link, trace.metric]) for trace in traces])
    points = points.take(np.argsort(points["time"], kind="stable"))
    links, metrics = map(list, zip(*numbers, strict=True))
    times = np.unique(np.concatenate(list({id(trace.times): trace.times for trace in traces}.values())))
    return Measurements(Batch(links, metrics, [""] * len(links), points), times, contents.notes)


def _points(trace: Trace, series: int) -> Structs:
    trace = trace.present()
    points = np.zeros(len(trace.times), POINT)
    points["time"], points["series"], points["kind"] = trace.times, series, trace.kind
    points["bits"] = trace.metric == BYTES and (trace.unit or usual_unit(trace.kind)) == "bits"
    if trace.counts is None:
        points["value"] = trace.values
    else:
        points["count"] = trace.counts
    return points
