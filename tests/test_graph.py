import doctest
import importlib
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import gpurpc
from gpurpc import Graph, InputError, Oracle
from gpurpc.planning.catalog import QUESTIONS
from tests.optional import pd


def test_integer_labels_are_numbered_in_sorted_order():
    for pairs in ([(7, 2), (2, 5)], np.array([(7, 2), (2, 5)])):
        graph = Graph.from_edges(pairs)
        assert (graph.nodes, graph.edges.tolist()) == ([2, 5, 7], [[2, 0], [0, 1]])


def test_any_hashable_is_a_label():
    graph = Graph.from_edges([(1, "1"), ("1", (0, 1))], nodes=[None])
    assert graph.nodes == [None, 1, "1", (0, 1)]
    assert graph.node_ids([(0, 1), "1"]).tolist() == [3, 2]


def test_failure_sets_name_links_by_their_ends():
    graph = Graph.from_edges([("a", "b"), ("b", "c"), ("b", "a")])
    assert graph.failure_set([("b", "a")]).tolist() == [0, 2]
    assert graph.failure_set([("a", "b", 1)], ["c"]).tolist() == [2, 5]
    for edges, message in [
        ([("a", "c")], "no edge from 'a' to 'c'"),
        ([("a", "b", 2)], r"keys are \[0, 1\]"),
        (("a", "b"), "names no edge"),
        ([("a", "bb")], "unknown node 'bb'; the nearest name is 'b'"),
    ]:
        with pytest.raises(InputError, match=message):
            graph.failure_set(edges)
    with pytest.raises(InputError, match="the other way"):
        Graph.from_edges([("a", "b")], directed=True).failure_set([("b", "a")])


@pytest.mark.parametrize("weight", [-1, float("nan"), float("inf"), "far", None])
def test_a_bad_weight_names_its_edge_and_value(weight):
    with pytest.raises(InputError, match=rf"\('b', 'c'\) has the weight '?{weight}"):
        Graph.from_edges([("a", "b"), ("b", "c")], [1, weight])


def test_integers_that_could_sum_past_exactness_are_refused():
    path = [(0, 1), (1, 2)]
    assert Oracle(Graph.from_edges(path, [2**52, 2**52 - 1])).distance(0, 2) == 2**53 - 1
    with pytest.raises(InputError, match=r"2\^53"):
        Graph.from_edges(path, [2**52, 2**52 + 1])


def test_short_decimals_add_up_exactly():
    assert Oracle(Graph.from_edges([(0, 1), (1, 2)], [0.1, 0.2])).distance(0, 2) == 0.3


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_every_networkx_class(kind):
    G = kind()
    G.add_weighted_edges_from([("a", "b", "1"), ("b", "c", 0), ("a", "b", 5)], "km")
    G.add_node("alone")
    graph = Graph.from_networkx(G, "km")
    assert (graph.n, graph.directed) == (4, G.is_directed())
    assert graph.weights.tolist() == ([1, 5, 0] if G.is_multigraph() else [5, 0])
    assert set(Graph.from_networkx(G).weights) == {1}
    with pytest.raises(InputError, match="no edge has the attribute 'kn'; there are: 'km'"):
        Graph.from_networkx(G, "kn")
    G.add_edge("c", "d")
    with pytest.raises(InputError, match=r"\('c', 'd'\) has no 'km'"):
        Graph.from_networkx(G, "km")


def test_a_multigraphs_keys_name_its_edges():
    graph = Graph.from_networkx(nx.MultiGraph([(0, 1, "north", {}), (0, 1, "south", {})]))
    assert graph.failure_set([(1, 0, "south")]).tolist() == [1]


def test_explicit_zeros_and_repeats_of_a_matrix_are_edges():
    matrix = scipy.sparse.coo_array(([0, 1, 5], ([0, 1, 1], [1, 2, 2])), (3, 3))
    assert Graph.from_scipy(matrix).weights.tolist() == [0, 1, 5]
    assert Oracle(Graph.from_scipy(matrix.tocsr())).distance(0, 1) == 0


def test_a_symmetric_matrix_is_one_edge_per_link():
    assert Graph.from_scipy(np.array([[0, 2], [2, 0]]), directed=False).m == 1
    with pytest.raises(InputError, match="differ in weight"):
        Graph.from_scipy(np.array([[0, 2], [3, 0]]), directed=False)


def test_errors_for_bad_input_are_value_errors():
    with pytest.raises(ValueError, match=r"Graph\.from_networkx") as caught:
        gpurpc.build(nx.path_graph(3))
    assert isinstance(caught.value, gpurpc.Error)


@pytest.mark.parametrize(
    "name",
    ["Graph", "Oracle", "build", "lower_bound", "plan", "read_demands", "read_graph", *QUESTIONS],
)
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(getattr(gpurpc, name).__module__))
    assert result.attempted > 0 == result.failed


def test_the_library_loads_no_optional_package():
    optional = {"cupy", "numba", "distributed", "matplotlib", "pandas", "pyarrow"}
    code = f"from gpurpc import *; import sys; print({optional} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


SQUARE = [(1, 2), (2, 3), (3, 4), (4, 1)]


def test_nothing_that_a_graph_hands_out_can_change_it():
    G = nx.Graph(SQUARE)
    nx.set_node_attributes(G, (0, 0), "pos")
    for graph in (Graph.from_networkx(G), pickle.loads(pickle.dumps(Graph.from_networkx(G)))):
        for change in (graph.nodes.reverse, graph.names.clear, lambda: graph.nodes.append(5)):  # noqa: B023
            with pytest.raises(TypeError, match="never changes"):
                change()
        for array in (
            graph.edges,
            graph.weights,
            graph.positions,
            graph.terminals,
            Oracle(graph).sources,
        ):
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.flags.writeable = True
        assert graph.nodes == [1, 2, 3, 4] == list(graph.nodes)


def test_dicts_mean_what_they_say():
    for pairs, weights in [
        (SQUARE[:2], {1: 2, 0: 5}),
        (SQUARE[:2], {(3, 2): 2, (1, 2): 5}),
        ({(1, 2): 5, (2, 3): 2}, None),
    ]:
        assert Graph.from_edges(pairs, weights).weights.tolist() == [5, 2]
    assert Graph.from_edges(pd.DataFrame({"to": ["b"], "from": ["a"]})).nodes == ["a", "b"]
    for pairs, weights, message in [
        (SQUARE, {0: 5}, "has no 1"),
        (SQUARE[:1], {0: 5, 3: 1}, "has 3, which is no edge"),
        (SQUARE[:2], {5, 2}, "is a set"),
        ([(1, np.nan), (2, np.nan)], None, "edge 0 has the end nan"),
        (pd.DataFrame([(1, 2), (2, None)], dtype="Int64"), None, "edge 1 has the end"),
    ]:
        with pytest.raises(InputError, match=message):
            Graph.from_edges(pairs, weights)


def test_networkx_traps_are_pointed_out(caplog):
    G = nx.Graph([(0, 1, {"length": 5})])
    Graph.from_networkx(G, None)
    assert not caplog.messages
    Graph.from_networkx(G)
    assert "counting hops, though the edges have 'length'" in caplog.text
    with pytest.raises(InputError, match="from_networkx"):
        Oracle(nx.Graph())


def test_ids_that_look_like_labels_get_one_warning(caplog):
    graph = Graph.from_edges(SQUARE)
    oracle = Oracle(graph, sources=graph.node_ids([2, 3])[::-1], targets=[1, 2])
    Oracle(graph, sources=oracle.sources).distance(2, 3)
    Oracle(Graph.from_edges([(0, 1), (1, 2)]), sources=np.array([1]))
    oracle.distances([1], [2], [[]])  # which takes nothing but ids
    assert not caplog.messages
    assert Oracle(graph, sources=np.array([1, 2])).sources.tolist() == [1, 2]
    Oracle(graph, targets=np.array([1, 2]))
    assert len(caplog.messages) == 1
    assert "the id 1 is the node 2" in caplog.text
    assert "node_ids" in caplog.text


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"volume": [3], "source": [1], "target": [2]}),
        pd.DataFrame({"To": [2], "note": ["x"], "From": [1], "Gbit/s": [3.0]}),
        pd.DataFrame({"demand": [3], "a": [1], "b": [2]}),
        pd.DataFrame({"src": [1], "dst": [2], "load": [3]}).set_index(["src", "dst"]),
        pd.DataFrame([(1, 2, 3)]),
        pd.DataFrame([[0, None, 0], [0, 0, 0], [0, 3, 0]], index=[3, 2, 1], columns=[3, 2, 1]),
        pd.DataFrame({"source": [1], "target": [2], "v": [3]}).pivot(
            index="source", columns="target", values="v"
        ),
    ],
)
def test_a_dataframe_of_demands_is_read_by_its_labels(frame):
    graph = Graph.from_edges(SQUARE, weights=[1, 10, 100, 1000])
    assert Oracle(graph).impact([[0]], demands=frame).added.tolist() == [3327]
