import numpy as np
import pandas as pd
import pytest

from linkdrift.model.config import Edge, Topology
from linkdrift.model.routing import routing_of


@pytest.mark.parametrize("backbone", ["abilene", "geant2005"])
def test_matches_the_routing_of_real_backbones(shared, backbone):
    edges = pd.read_csv(shared / "data" / backbone / "links.csv").to_dict("records")
    expected = pd.read_csv(shared / "data" / backbone / "routing.csv", index_col=0)
    routing = routing_of(Topology(edges=[Edge(**edge) for edge in edges]))
    assert set(routing.flows) == set(expected.columns[expected.any()])
    np.testing.assert_allclose(routing.matrix.toarray(), expected.loc[[*routing.links], [*routing.flows]], atol=1e-4)


def test_a_routing_matrix_keeps_its_names_and_idle_flows():
    routing = routing_of(Topology(links=("a", "b"), flows=("x", "idle"), shares=((0, 0, 1.0), (1, 0, 0.5))))
    assert routing.flows == ("x", "idle")
    assert routing.matrix.toarray().tolist() == [[1, 0], [0.5, 0]]
