import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from linkdrift.model.components import component_keys


@pytest.mark.parametrize("edges", [0, 10, 40, 200])
def test_the_key_is_the_least_name_of_scipys_component(edges):
    ends = np.random.default_rng(edges).integers(60, size=(2, edges))
    _, labels = connected_components(coo_array((np.ones(edges), tuple(ends)), shape=(60, 60)), directed=False)
    keys = component_keys((f"{one:02}", f"{other:02}") for one, other in ends.T)
    assert keys == {f"{node:02}": f"{np.argmax(labels == labels[node]):02}" for node in ends.ravel()}
