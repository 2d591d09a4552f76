"""GML, GraphML, node-link JSON, DIMACS, Matrix Market and topohub."""

import gzip
import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gpurpc
from gpurpc import InputError, TooLargeError, read_graph
from tests.optional import given, st
from tests.readers.test_edge_list import edges_of

GML = """Creator "us"
graph [
  node [ id 0 label "K&ouml;ln" Longitude 6.9 Latitude 50.9 ]
  node [ id 1 label "Bonn" ]
  node [ id 5 label "Bonn" ]
  node [ id 7 ]  # unnamed
  edge [ source 1 target 0 length "1" ]
  edge [ source 0 target 1 length 1e-05 ]
  edge [ source 5 target 5 length 0 ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="node" attr.name="label"/>
  <key id="w" for="edge" attr.name="length" attr.type="string"><default>0</default></key>
  <graph edgedefault="undirected">
    <node id="0"><data key="n">Köln</data></node>
    <node id="1"><data key="n">Bonn</data></node>
    <node id="5"><data key="n">Bonn</data></node>
    <node id="7"/>
    <edge source="1" target="0"><data key="w">1</data></edge>
    <edge source="0" target="1"><data key="w">1e-05</data></edge>
    <edge source="5" target="5"/>
  </graph>
</graphml>
"""
JSON = """{"directed": false, "multigraph": false,
 "nodes": [{"id": 0, "name": "Köln"}, {"id": 1, "name": "Bonn"}, {"id": 5, "name": "Bonn"},
           {"id": 7}],
 "links": [{"source": 1, "target": 0, "length": "1"}, {"source": 0, "target": 1, "length": 1e-5},
           {"source": 5, "target": 5, "length": 0}]}
"""
DIMACS = "c a road\np sp 4 3\na 2 1 1\nc between\na 2 1 5\na 3 3 0\n"
MATRIX = "%%MatrixMarket matrix coordinate integer general\n% x\n4 4 3\n2 1 1\n2 1 5\n3 3 0\n"
SAVED_AS = {
    "clean": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.encode("utf-16"),
    "padded": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("text", [GML, GRAPHML, JSON], ids=["gml", "graphml", "json"])
def test_every_node_and_edge_is_kept(write, text, saved):
    graph = read_graph(write("network", SAVED_AS[saved](text)))
    assert list(map(str, graph.nodes)) == ["Köln", "Bonn#1", "Bonn#5", "7"]
    expected = [("Bonn#1", "Köln", 1), ("Köln", "Bonn#1", 1e-5), ("Bonn#5", "Bonn#5", 0)]
    assert (edges_of(graph), graph.directed) == (expected, False)
    assert graph.node_ids(["Bonn#5", 5, "7"]).tolist() == [2, 2, 3]
    with pytest.raises(InputError, match="'Bonn' fits 2 nodes, 'Bonn#1' and 'Bonn#5'"):
        graph.node_ids(["Bonn"])
    with pytest.raises(InputError, match="there are: 'length'"):
        read_graph("network", weight="lenght")


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("text", [DIMACS, MATRIX], ids=["dimacs", "mtx"])
def test_numbered_formats(write, text, saved):
    graph = read_graph(write("network", SAVED_AS[saved](text)))
    assert (graph.nodes, graph.directed) == ([1, 2, 3, 4], True)
    assert edges_of(graph) == [(2, 1, 1), (2, 1, 5), (3, 3, 0)]


def test_names_and_coordinates_survive_saving(write):
    gpurpc.build(read_graph(write("n.gml", GML)), 1).save("n.rpc")
    graph = gpurpc.load("n.rpc").graph
    assert (graph.positions[0].tolist(), graph.node_ids([5]).tolist()) == ([6.9, 50.9], [2])


def test_symmetric_and_dense_matrices(write):
    write("s.mtx", "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 3\n")
    assert edges_of(read_graph("s.mtx")) == [(2, 1, 1), (3, 3, 1)]
    assert edges_of(read_graph("s.mtx", directed=True)) == [(2, 1, 1), (3, 3, 1), (1, 2, 1)]
    for symmetry in ("general", "symmetric"):
        scipy.io.mmwrite("d.mtx", np.array([[0, 2.5], [2.5, 0]]), symmetry=symmetry)
        assert read_graph("d.mtx", directed=False).weights.tolist() == [2.5]


def test_other_writers_of_graphml_and_json(write):
    mixed = GRAPHML.replace('target="5"', 'target="7" directed="true"')
    assert read_graph(write("n.graphml", mixed), directed=True).m == read_graph("n.graphml").m == 5
    yed = GRAPHML.replace("Köln", '<y:Shape xmlns:y="y"><y:NodeLabel>Ulm</y:NodeLabel></y:Shape>')
    assert read_graph(write("n.graphml", yed)).nodes[0] == "Ulm"
    latin = GRAPHML.replace("utf-8", "iso-8859-1").encode("latin-1")
    assert read_graph(write("n.graphml", latin)).nodes[0] == "Köln"
    d3 = '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}'
    assert edges_of(read_graph(write("n.json", d3))) == [("b", "a", 1)]
    keyed = nx.MultiGraph([((0, 1), "x", "north", {}), ((0, 1), "x", "south", {})])
    graph = read_graph(write("n.json", json.dumps(nx.node_link_data(keyed, edges="edges"))))
    assert graph.failure_set([("x", (0, 1), "south")]).tolist() == [1]


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (GML, ' length "1"', "", r"line 7: the edge \('Bonn#1', 'Köln'\) has no weight"),
        (GML, "length 0", "length -3", "line 9.*weight -3"),
        (GML, "length 0", "length NAN", "line 9.*weight NAN"),
        (GML, "length 0", "length 0 length 1", "line 9.*not a number"),
        (GML, "length 0", "length 0 cost 2", "'length' or 'cost'"),
        (GML, "target 5", "target 6", "line 9: an edge has the target 6"),
        (GML, "id 7", "id 5", "line 6: the node id 5 is used twice"),
        (GML, "0 ]\n]", "0 ]", "truncated"),
        (GRAPHML, "</graphml>", "", "not well-formed"),
        (GRAPHML, "<default>0</default>", "", "line 12.*has no weight"),
        (GRAPHML, "<graphml", "<gexf", "not GraphML"),
        (JSON, "1e-5", "null", "has no weight"),
        (JSON, "1e-5", "true", "not a number"),
        (JSON, "1e-5", "Infinity", "weight inf"),
        (JSON, "0}]}", "0},]}", "line 5: this is not valid JSON"),
        (JSON, '"links"', '"arcs"', '"links" or "edges"'),
        (JSON, '"source": 5, ', "", "no usable source"),
        (DIMACS, "4 3", "4 4", "line 2: 4 edges are announced, but the file has 3"),
        (DIMACS, "a 3 3", "a 0 3", "line 6: the node '0' is not a number from 1 to 4"),
        (DIMACS, "3 3 0", "3 3", "line 6.*has no weight"),
        (DIMACS, "a 3 3", "x 3 3", "line 6: expected `a u v length`"),
        (MATRIX, "1 5", "1 5,5", "line 5: expected `row column value`"),
        (MATRIX, "3 3 0", "3 9 0", "line 6.*out of bounds"),
        (MATRIX, "3 3 0", "3 3 -1", "line 6.*weight -1"),
        (MATRIX, "4 4 3", "4 5 3", "square"),
        (MATRIX, "4 4 3", f"4 4 {10**12}", "announced"),
        (MATRIX, "integer", "complex", "no lengths"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_wrong_is_named(write, text, old, new, message):
    assert old in text
    with pytest.raises(InputError, match=f"^network.*{message}"):
        read_graph(write("network", text.replace(old, new)))


@pytest.mark.parametrize(
    "contents",
    [
        lambda: DIMACS.replace("sp 4", f"sp {10**12}"),
        lambda: MATRIX.replace("4 4", f"{10**12} {10**12}"),
        lambda: "graph [ " + "a [ " * 10**5,
        lambda: "<graphml>" + "<a>" * 10**5,
        lambda: '{"links": ' + "[" * 10**5,
        lambda: '{"links": [], "a": ' + "[" * 200 + "]" * 200 + "}",
        lambda: gzip.compress(b"a b\n" * (1 << 22)) * 500,
    ],
)
def test_files_past_the_limits_are_refused(write, contents):
    with pytest.raises(TooLargeError, match="past the limit"):
        read_graph(write("network", contents()))


def test_xml_entities_are_refused(write):
    laughs = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>\n<graphml'
    with pytest.raises(InputError, match="line 2: XML entities are not allowed"):
        read_graph(write("n.graphml", GRAPHML.replace("<graphml", laughs)))


def test_topohub_networks_have_names_lengths_and_places():
    graph = read_graph("topohub:sndlib/germany50")
    assert (graph.n, graph.m, graph.positions.shape) == (50, 88, (50, 2))
    assert 100 < graph.weights[graph.failure_set([("Berlin", "Leipzig")])].item() < 200
    with pytest.raises(InputError, match="try 'topohub:sndlib/geant'"):
        read_graph("topohub:geant")


labels = st.text('ab &<"]#é字', min_size=1, max_size=5).filter(lambda s: s == s.strip())
WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml_xml,
    "json": lambda G, path: path.write_text(json.dumps(nx.node_link_data(G, edges="links"))),
}


@pytest.mark.parametrize("suffix", WRITERS)
@given(st.lists(st.tuples(labels, labels, st.floats(0, 1e9)), max_size=8), st.booleans())
def test_what_networkx_writes_comes_back(tmp_path, suffix, edges, directed):
    G = nx.MultiDiGraph() if directed else nx.MultiGraph()
    G.add_weighted_edges_from(edges)
    WRITERS[suffix](G, tmp_path / f"n.{suffix}")
    graph = read_graph(tmp_path / f"n.{suffix}")
    assert (graph.nodes, graph.directed) == (list(G), directed)
    assert edges_of(graph) == list(G.edges(data="weight"))


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9), st.floats(0, 1e9)), min_size=1))
def test_numbered_formats_come_back(write, edges):
    arcs = "".join(f"a {u} {v} {w}\n" for u, v, w in edges)
    assert edges_of(read_graph(write("n.gr", f"p sp 9 {len(edges)}\n{arcs}"))) == edges
    rows, columns, values = map(np.array, zip(*edges, strict=True))
    matrix = scipy.sparse.coo_array((values, (rows - 1, columns - 1)), (9, 9))
    scipy.io.mmwrite("n.mtx", matrix, symmetry="general")
    assert edges_of(read_graph("n.mtx")) == edges


@pytest.mark.parametrize("text", [GML, GRAPHML, JSON, DIMACS, MATRIX, "a;b;1,5\nb;c;2\n"], ids=len)
@given(st.randoms())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(write, text, random):
    for _ in range(10):
        start = random.randrange(len(text))
        patch = random.choice(["", "[", '"', "\n", "{}", "-", "9" * 5000, "\0", " ", "[[]]"])
        write("network", text[:start] + patch + text[start + random.randrange(6) :])
        try:
            outcome = len(read_graph("network").weights) <= 9
        except InputError as error:
            outcome = str(error).startswith("network")
        assert outcome
