"""The scripts in examples/, against brute force over all failure sets."""

import itertools
import runpy

import networkx as nx
import numpy as np
import pytest

from gpurpc import Graph
from tests import reference
from tests.processes import ROOT


def example(name, run_name=None):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name=run_name)


def under_failures(G, f):
    graph, edges = Graph.from_networkx(G), list(G.edges)
    for failed in reference.failure_sets(graph, "edges", f):
        yield failed, nx.restricted_view(G, [], [edges[edge] for edge in failed])


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_each_runs_on_the_public_interface(path, capsys, write, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(path)])
    example(path.stem, "__main__")
    assert capsys.readouterr().out.count("\n") >= 2
    assert "gpurpc." not in "".join(line for line in path.open() if "import" in line)


@pytest.mark.parametrize(
    ("name", "oracle", "G", "size", "links"),
    [
        ("k_path", "KPathOracle", nx.lollipop_graph(3, 3), 5, itertools.pairwise),
        (
            "k_clique",
            "KCliqueOracle",
            nx.wheel_graph(5),
            3,
            lambda nodes: itertools.combinations(nodes, 2),
        ),
    ],
)
def test_sensitivity_oracles(name, oracle, G, size, links):
    built, outcomes = (
        example(name)[oracle](Graph.from_networkx(G), size - (name == "k_path"), 2),
        set(),
    )
    for failed, rest in under_failures(G, 2):
        solutions = [
            list(nodes)
            for nodes in itertools.permutations(G, size)
            if all(rest.has_edge(*link) for link in links(nodes))
        ]
        found = built.query(failed)
        assert found in solutions if solutions else found is None
        outcomes.add(bool(solutions))
    assert outcomes == {False, True}


def test_the_spanner_keeps_its_stretch_under_every_failure():
    G = nx.complete_graph(12)
    nx.set_edge_attributes(G, {(u, v): 1 + (u * v + v) % 9 for u, v in G.edges}, "weight")
    spanner = example("spanner")["fault_tolerant_spanner"](Graph.from_networkx(G), 3, 1)
    assert spanner.number_of_edges() < G.number_of_edges()
    for _, rest in under_failures(G, 1):
        exact, kept = (
            nx.floyd_warshall_numpy(one, range(12))
            for one in (rest, nx.edge_subgraph(rest, set(spanner.edges)))
        )
        assert (kept <= 3 * exact).all()


def test_reachability_is_right_under_every_failure():
    G = nx.gnm_random_graph(6, 11, seed=2, directed=True)
    index = example("any_index")["Reachability"](Graph.from_networkx(G), 2)
    for failed, rest in under_failures(G, 2):
        for pair in itertools.product(G, G):
            assert index.reaches(*pair, [failed])[0] == nx.has_path(rest, *pair)


@pytest.mark.parametrize(("m", "seed"), [(12, 0), (18, 1), (24, 2), (42, 3)])
def test_the_preserver_keeps_the_components_under_every_failure(m, seed):
    G = nx.gnm_random_graph(7, m, seed=seed, directed=True)
    kept = example("preserver")["preserver"](Graph.from_networkx(G), 2)
    assert set(kept.edges) <= set(G.edges)
    assert m < 42 or kept.number_of_edges() < m
    for _, rest in under_failures(G, 2):
        sparse = nx.intersection(kept, nx.DiGraph(rest))
        found, expected = (
            set(map(frozenset, nx.strongly_connected_components(one))) for one in (sparse, rest)
        )
        assert found == expected


def test_the_districts_that_floods_cut_off_are_those_of_networkx():
    names, generator = example("floods"), np.random.default_rng(1)
    graph, ends = names["city"](generator)
    floods, districts = names["draw_floods"](ends, 12, generator), [(2, 2), (32, 17), (57, 57)]
    lost = np.zeros(3)
    for flood in floods:
        rest = nx.Graph()
        for (u, v), weight in zip(graph.edges[~flood], graph.weights[~flood], strict=True):
            rest.add_edge(graph.nodes[u], graph.nodes[v], weight=weight)
        near = nx.multi_source_dijkstra_path_length(rest, names["HOSPITALS"], names["TOO_FAR"])
        lost += [district not in near for district in districts]
    assert names["shares_lost"](graph, districts, floods).tolist() == (lost / 12).tolist()
    assert 0 < lost.sum() < 24
