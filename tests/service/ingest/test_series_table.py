import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkdrift.ingest import series_table
from linkdrift.ingest.series_table import SeriesTable
from linkdrift.ingest.targets import Target, form
from linkdrift.model.batch import Kind

LIFE = 10


def find(table, numbers, now=0):
    """The series, and the numbers that had to be resolved. The hashes crowd into a few places of the index."""
    hashes, resolved = np.array([number << 56 | number % 3 for number in numbers], np.uint64), []

    def resolve(places):
        resolved.extend(numbers[place] for place in places)
        return [Target(form(Kind.RATE, scale=number), str(number), port=f"p{number}") for number in resolved]

    return table.find(hashes, now, resolve), resolved


def holds(rows, numbers):
    every = np.arange(len(numbers))
    columns = rows.column("link", every), rows.column("port", every), rows.forms["scale"].tolist()
    return columns == (list(map(str, numbers)), [f"p{number}" for number in numbers], numbers)


@given(st.lists(st.tuples(st.lists(st.integers(0, 255), max_size=20), st.integers(0, LIFE)), max_size=15))
def test_each_request_keeps_its_own_series_while_the_table_grows_and_forgets(requests):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(series_table, "_LEAST_ROOM", 2)
        table, now, found = SeriesTable(LIFE, size=25), 0, []
        for numbers, pause in requests:
            now += pause
            rows, resolved = find(table, numbers, now)
            assert resolved == sorted(set(resolved), key=numbers.index)
            assert find(table, numbers, now)[1] == []
            assert len(table) <= 2 * (25 + 20)
            found.append((rows, numbers))
    assert all(holds(*each) for each in found)


def test_what_is_in_use_is_never_read_again_and_the_rest_is_forgotten():
    table = SeriesTable(LIFE, size=100)
    find(table, [1, 2, 3])
    assert [find(table, [2], turn * (LIFE + 1))[1] for turn in range(1, 4)] == [[], [], []]
    assert find(table, [3, 2, 1], 4 * LIFE)[1] == [3, 1]
