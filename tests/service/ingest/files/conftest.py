import pytest

from linkdrift.ingest.files import ReadOptions, read_measurements
from linkdrift.model.batch import Kind
from linkdrift.model.times import format_time


@pytest.fixture
def saved(tmp_path):
    def save(content, name="traffic.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def points(saved):
    """A file's points, as {link: [(time, value), ...]}; a metric other than bytes follows the link's name."""

    def read(content, name="traffic.csv", **options):
        path = saved(content, name) if isinstance(content, str | bytes) else content
        batch, found = read_measurements(path, ReadOptions(**options)).batch, {}
        for point in batch.points:
            link, metric = batch.links[point["series"]], batch.metrics[point["series"]]
            value = point["count" if point["kind"] == Kind.COUNTER else "value"].item()
            key = link if metric == "bytes" else f"{link} {metric}"
            found.setdefault(key, []).append((format_time(point["time"]), value))
        return found

    return read
