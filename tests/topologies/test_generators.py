import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.inputs.topology.generated import generated_topology
from topologies.generators import KINDS


def graph_of(backhaul):
    graph = nx.Graph((link.source, link.target) for link in backhaul.links)
    graph.add_nodes_from(backhaul.nodes)
    return graph


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("star", nx.star_graph(8)),
        ("line", nx.path_graph(8)),
        ("ring", nx.cycle_graph(8)),
        ("tree", nx.balanced_tree(2, 3)),
        ("mesh", nx.complete_graph(8)),
    ],
)
def test_shapes(kind, expected):
    assert nx.is_isomorphic(graph_of(generated_topology(kind, 8)), expected)


@pytest.mark.parametrize("size", [1, 2, 3, 7])
@pytest.mark.parametrize("kind", KINDS)
def test_every_size_is_a_simple_connected_graph(kind, size):
    backhaul = generated_topology(kind, size)
    graph = graph_of(backhaul)
    assert backhaul.stations == tuple(f"s{number + 1}" for number in range(size))
    assert nx.is_connected(graph) and not nx.number_of_selfloops(graph)
    assert (len(graph), len(graph.edges)) == (len(backhaul.nodes), len(backhaul.links))


@pytest.mark.parametrize(
    ("kind", "size", "cause"),
    [("rign", 3, "did you mean 'ring'"), ("star", 0, "1 to"), ("mesh", 5000, "limit")],
)
def test_refusals(kind, size, cause):
    with pytest.raises(InputError, match=cause):
        generated_topology(kind, size)
