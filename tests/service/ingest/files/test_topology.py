import pytest

from linkdrift.ingest.files import ReadOptions, read_measurements, read_topology
from linkdrift.model.config import Edge, Topology
from linkdrift.model.errors import InputError

GRAPH = Topology(
    edges=(
        Edge(link="ab", source="A", target="B", weight=1.5, capacity_bps=1e10),
        Edge(link="ba", source="B", target="A"),
    )
)


@pytest.mark.parametrize(
    "content",
    [
        "link,source,target,weight,capacity_bps\nab,A,B,1.5,1e10\nba,B,A,,\n",
        "Backbone\n\nTARGET;Source ;Link;Weight;Capacity Bps\r\nB;A;ab;1,5;10.000.000.000\r\nA;B;ba;;\r\n",
        "link\tfrom\tto\tcost\tcapacity\nab\tA\tB\t1.5\t10G\nba\tB\tA\n".encode("utf-16"),
        "link,source,target,weight,capacity_mbps,owner\nab,A,B,1.5,10000,me\nba,B,A,,,me\nTotal,,,1.5,10000,\n",
        "link,source,target,weight,capacity (Gbit/s)\nab,A,B,1.5,10\nba,B,A,,\nExported by me\n",
        "link,source,target,weight,capacity\n,,,-,Gbit/s\nab,A,B,1.5,10\nba,B,A,,\n",
        "link,source,target,weight,capacity_gbps\nab,A,B,1.5,10G\nba,B,A,,\n",
        "link,source,target,weight,Bandwidth Gbit/s\nab,A,B,1.5,10\nba,B,A,,\n",
        "link,source,target,weight,speed (MB/s)\nab,A,B,1.5,1250\nba,B,A,,\n",
    ],
)
def test_a_graph(saved, content):
    assert read_topology(saved(content)) == GRAPH


@pytest.mark.parametrize(
    "content",
    ["link,A->B,A->C\nab,1,0.5\nbc,0,1\n", ";A->B;A->C\nab;1;0,5\nbc;;1\n", "Link,A->B,A->C\nab,100%,50%\nbc,0,100%"],
)
def test_a_routing_matrix(saved, content):
    shares = ((0, 0, 1), (0, 1, 0.5), (1, 1, 1))
    assert read_topology(saved(content)) == Topology(links=("ab", "bc"), flows=("A->B", "A->C"), shares=shares)


@pytest.mark.parametrize("other", ["Sa\u0303o 1", "S\u00e3o\u00a01", "\uff33\u00e3o 1", "S\u00e3o 1\u200b"])
def test_unicode_forms_of_a_node_are_one_node(saved, other):
    edges = read_topology(saved(f"link,source,target\na,S\u00e3o 1,B\nb,B,{other}\n")).edges
    assert edges[0].source == edges[1].target == "S\u00e3o 1"


def test_nodes_may_be_numbers(saved):
    assert read_topology(saved("link,source,target\n1,1,2\n")).edges == (Edge(link="1", source="1", target="2"),)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("link,source,target\n", "no links"),
        ("link,source\nab,A\n", "no column 'target'"),
        ("link,source,target\nab,A,B\nab,B,A\n", "line 3: the link 'ab' is listed twice"),
        ("link,source,target\nab,A,\n", "line 2: the target has no name"),
        ("link,source,target\naa,A,A\n", "starts and ends at 'A'"),
        ("link,source,target\nab,Oslo,Bern\nba,bern,Oslo\n", "is nearly"),
        ("link,source,target,weight\nab,A,B,0\n", "line 2: weight must be above 0"),
        ("link,source,target,weight\nab,A,B,#REF!\n", "is not a number"),
        ("link,source,target,wieght\nab,A,B,2\n", "'wieght'.*'weight'"),
        ("link;source;target;weight\nab;A;B;1.500\n", "no thousands mark"),
        ("link,f\nab,2\n", "not from 0 to 1"),
        ("link,f\nab,0\n", "routes no flow"),
        ("link,f,f\nab,1,1\n", "its own name"),
        ("link,f,A->B\nab,1,x\nbc,0,y\n", "'x' is not a number"),
        ("time,a\n2024-01-01,1\n", "is not a topology"),
    ],
)
def test_names_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_topology(saved(content))


def test_a_file_that_is_decomposed_throughout_keeps_its_names_for_the_service(tmp_path):
    link = "Zu\u0308rich-Bern"
    (tmp_path / "topology.csv").write_text(f"link,source,target\n{link},Zu\u0308rich,Bern\n", "utf-8")
    (tmp_path / "traffic.csv").write_text(f"time,{link}\n1700000000,1\n1700000300,2\n", "utf-8")
    assert read_topology(tmp_path / "topology.csv").link_names == (link,)
    assert read_measurements(tmp_path / "traffic.csv", ReadOptions()).batch.links == [link]
