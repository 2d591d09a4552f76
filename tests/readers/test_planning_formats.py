"""TNTP, REPETITA, SNDlib, workbooks, demand matrices and lengths from coordinates."""

import logging

import networkx as nx
import openpyxl
import pytest

from gpurpc import Graph, InputError, Oracle, read_demands, read_graph
from gpurpc.readers.inputs.sites import read_nodes
from gpurpc.readers.tables.layout import Dialect
from tests.optional import given, st
from tests.readers.test_edge_list import edges_of
from tests.readers.test_networks import SAVED_AS

TNTP = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3\t\t
<NUMBER OF LINKS> 4
<END OF METADATA>
~ made up
~ \tInit node \tTerm node \tCapacity \tLength \tFree Flow Time \t;
\t3\t1\t50\t1\t7\t;
\t1\t4\t50\t1\t7\t;
\t3\t4\t50\t6\t2;
\t4\t2\t50\t1.5\t7\t;
"""
TRIPS = (
    "<NUMBER OF ZONES> 2\n<END OF METADATA>\n\nOrigin \t1\n 1 : 4.0; 2:1e1;\nOrigin 2\n 1 : 0;\n"
)
REPETITA = """NODES 3
label x y
1 0 0
0 1 0
R 3 0

EDGES 2
label src dest weight bw delay
up 0 1 4 100 9
on 1 2 6 100 9
"""
NATIVE = """?SNDlib native format; type: network; version: 1.0
META (
  granularity = 1day
)
NODES (
  P ( 10.0 60.0 )  # a remark
  Q ( 10.0 62.0 )
)
LINKS (
  PQ ( P Q ) 0.00 0.00 17.00 0.00 ( 10.00 2.00 )
)
DEMANDS (
  D ( Q P ) 1 6.50 UNLIMITED
)
ADMISSIBLE_PATHS (
  D (
    P_0 ( PQ )
  )
)
"""
XML = """<?xml version="1.0" encoding="utf-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="P"><coordinates><x>10.0</x><y>60.0</y></coordinates></node>
   <node id="Q"><coordinates><x>10.0</x><y>62.0</y></coordinates></node>
  </nodes>
  <links><link id="PQ"><source>P</source><target>Q</target><routingCost>17</routingCost></link></links>
 </networkStructure>
 <demands><demand id="D"><source>Q</source><target>P</target><demandValue> 6.5 </demandValue></demand></demands>
</network>
"""
TRIANGLE = Graph.from_edges([("P", "Q"), ("Q", "New York"), ("New York", "P")])


@pytest.mark.parametrize("saved", SAVED_AS)
def test_tntp(write, saved):
    write("x_node.tntp", "Node\tX\tY\t;\n1\t0\t0\t;\n2\t1\t0\t;\n3\t2\t0\t;\n4\t3\t0\t;\n")
    graph = read_graph(write("x_net.tntp", SAVED_AS[saved](TNTP)))
    assert (graph.directed, graph.terminals.tolist(), graph.positions[3, 0]) == (True, [0, 1], 3)
    assert [Oracle(graph).distance(*pair) for pair in ((3, 2), (1, 2))] == [7.5, 2.5]
    assert Oracle(read_graph("x_net.tntp", "free_flow_time")).distance(3, 2) == 9
    assert read_demands(write("t", SAVED_AS[saved](TRIPS)), graph) == {(1, 2): 10}


@pytest.mark.parametrize("saved", SAVED_AS)
def test_repetita_names_nodes_by_their_place(write, saved):
    graph = read_graph(write("n", SAVED_AS[saved](REPETITA)))
    assert (edges_of(graph), graph.names) == ([("1", "0", 4), ("0", "R", 6)], ["up", "on"])
    assert graph.node_ids(["R", 2]).tolist() == [2, 2]
    demands = "DEMANDS 2\nlabel src dest bw\na 1 1 5\nb 0 2 8\n"
    assert read_demands(write("d", SAVED_AS[saved](demands)), graph) == {("1", "R"): 8}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("text", [NATIVE, XML], ids=["native", "xml"])
def test_sndlib(write, text, saved):
    graph = read_graph(write("n", SAVED_AS[saved](text)))
    assert (edges_of(graph), graph.names, graph.directed) == ([("P", "Q", 1)], ["PQ"], False)
    assert read_graph("n", "geo").weights.tolist() == [222.39]
    assert read_graph("n", "routing_cost").weights.tolist() == [17]
    assert read_demands("n", graph) == {("Q", "P"): 6.5}


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (TNTP, "LINKS> 4", "LINKS> 5", "line 4: 5 links are announced"),
        (TNTP, "\t6\t2", "\t6", "line 10: this link has 4 fields"),
        (TNTP, "1.5", "far", "line 11.*not a number"),
        (TRIPS, "", "", "table of trips"),
        (REPETITA, "on 1 2", "on 1 3", "line 10: an edge has the target '3'"),
        (REPETITA, "EDGES 2", "EDGES 3", "line 7: 3 rows are announced"),
        (NATIVE, "( P Q )", "( P R )", "line 10: an edge has the target 'R'"),
        (NATIVE, "  )\n)\n", "", "truncated"),
        (XML, "</links>", "", "not well-formed"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_wrong_is_named(write, text, old, new, message):
    with pytest.raises(InputError, match=f"^n.*{message}"):
        read_graph(write("n", text.replace(old, new)))


@pytest.mark.parametrize(
    "text", [TNTP, TRIPS, REPETITA, NATIVE, XML, ",1,2\n1,,3\n2,4,\n"], ids=len
)
@given(st.randoms())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(write, text, random):
    graph = Graph.from_edges([(1, 2), ("P", "Q")])
    for read in [read_graph, lambda path: read_demands(path, graph)] * 4:
        start, patch = (
            random.randrange(len(text)),
            random.choice(["", "(", ";", "\n", "-", "9" * 5000, " ", ":"]),
        )
        write("n", text[:start] + patch + text[start + random.randrange(6) :])
        try:
            outcome = read("n") is not None
        except InputError as error:
            outcome = str(error).startswith("n")
        assert outcome


def test_geo_names_the_nodes_without_coordinates(write):
    nodes = 'node [ id 0 label "P" Longitude 0 Latitude 0 ] node [ id 1 label "Q" ] node [ id 2 label "lone" ]'
    with pytest.raises(InputError, match=r"no coordinates: 'Q'$"):
        read_graph(write("n.gml", f"graph [ {nodes} edge [ source 0 target 1 ] ]"), "geo")
    assert read_graph(write("n.csv", "source,target,geo\nP,Q,4\n"), "geo").weights.tolist() == [4]
    name = "topohub:sndlib/germany50"
    assert read_graph(name, "geo").weights == pytest.approx(read_graph(name).weights, abs=1.5)


@pytest.mark.parametrize(
    "contents",
    [
        "from/to,P,Q,New York\nP,,2.5,0\nQ,1,,3\nNew York,-,0,\n",
        ";New York;Q;P;Total\nQ;3;0;1;4\nP;;2,5;;2,5\nTotal;3;2,5;1;6,5\n",
        'Busy hour\n\n"P" "Q" "New York"\n"P" 0 2.5 0\n"Q" 1 0 3\n',
        ",P,Q,New York,Remarks\nP,0,2.5,0,checked\nQ,1,0,3,\n",
        "\tP\tQ\tNew York\nP\t9\t2.5\nQ\t1\t9\t3\n",
        "source,target,volume\nP,Q,2\nQ,P,1\nQ,New York,3\nP,Q,0.5\nSum,,6.5\n",
    ],
)
def test_demand_matrices(write, contents):
    assert read_demands(write("d.csv", contents), TRIANGLE) == {
        ("P", "Q"): 2.5,
        ("Q", "P"): 1,
        ("Q", "New York"): 3,
    }


def test_demands_that_need_a_word(write, caplog):
    assert read_demands(write("d.csv", "source,target,volume\n"), TRIANGLE) == {}
    assert "no demands" in caplog.text
    caplog.set_level("INFO")
    read_demands(write("d.csv", "source,target,volume,class\nP,Q,1,gold\n"), TRIANGLE)
    assert "'volume'; ignored 'class'" in caplog.text
    numbered = Graph.from_edges([(1, 2), (2, 3)])
    assert read_demands(write("d.csv", "1,2,3\n2,3,1\n"), numbered) == {(1, 2): 3, (2, 3): 1}
    with pytest.raises(InputError, match="unknown node 'Bonn'"):
        read_demands(write("d.csv", ",P,Q,Bonn\nP,0,1,2\n"), TRIANGLE)
    with pytest.raises(InputError, match="unknown node 'Ulm'"):
        read_demands(write("d.csv", ",P,Ulm\nUlm,1,0\nP,0,1\n"), TRIANGLE)
    with pytest.raises(InputError, match="comes with no demands"):
        read_demands("topohub:topozoo/Abilene", TRIANGLE)


def test_workbooks(write):
    book = openpyxl.Workbook()
    sheets = {
        "Plan A": [
            [],
            [None, "Our links"],
            [None, "From", "To", "km"],
            [None, "#1", 7, 0.1 + 0.2],
            [None, 7, "007", 1200],
        ],
        "Plan B": [["from", "to", "cost"], ["#1", 7, "none"]],
        "Traffic": [["from", "to", "volume"], ["#1", "007", 2.5]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(write("n.xlsx", ""))
    with pytest.raises(InputError, match=r"'Plan A', 'Plan B', 'Traffic': choose.*--sheet"):
        read_graph("n.xlsx")
    for graph in (read_graph("n.xlsx", "km", sheet="plan a"), read_graph("n.xlsx#2", "km")):
        assert edges_of(graph) == [("#1", "7", 0.3), ("7", "007", 1200)]
    assert read_demands("n.xlsx", graph) == {("#1", "007"): 2.5}
    with pytest.raises(InputError, match=r"n\.xlsx#Plan B, line 2.*'none'"):
        read_graph("n.xlsx", sheet="Plan B")


@pytest.mark.parametrize(
    "contents",
    [
        "New York\nP\n",
        "site\nNew York\nP\n",
        "id;name\n1;New York\n2;P\n",
        "New York,P\n",
        'Our sites\n""\nsite\nNew York\nP\n',
        "Sites;\nof 2026;\n;\nid;name\n1;New York\n2;P\n",
    ],
)
def test_lists_of_nodes(write, contents):
    for given_as in (write("sites.txt", contents), "New York, P"):
        assert read_nodes(given_as, TRIANGLE, Dialect()).tolist() == [2, 0]


def test_only_one_unknown_name_is_taken_for_a_header(write):
    with pytest.raises(InputError, match="line 2: unknown node 'Nwe York'"):
        read_nodes(write("sites.txt", "site\nNwe York\nP\n"), TRIANGLE, Dialect())


@pytest.mark.parametrize("contents", ["site\nNwe York\n\nP\n", "site\n\nNwe York\n\nP\n"])
def test_an_empty_line_does_not_hide_a_misspelt_node(write, contents):
    with pytest.raises(InputError, match="unknown node 'Nwe York'"):
        read_nodes(write("sites.txt", contents), TRIANGLE, Dialect())


@pytest.mark.parametrize("data", [True, False, ["weight"]])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_networkx_nodes_that_are_tuples(write, data, delimiter):
    G = nx.Graph([((0, 0), (0, 1), {"weight": 2}), ((0, 1), (1, 1), {"weight": 3})])
    nx.write_edgelist(G, write("n.edgelist", ""), delimiter=delimiter, data=data)
    assert Oracle(read_graph("n.edgelist")).distance((0, 0), "(1, 1)") == (5 if data else 2)


@pytest.mark.parametrize(
    ("contents", "note"),
    [
        (
            "K,1,P,4,Q,x\nK,1,Q,5,R,x\n",
            "columns 1 and 2 of 6 are taken as the ends, but they never share",
        ),
        ("source,target\n1,2.0\n2,3\n", "'2.0' and '2' look like one number"),
        ("source,target\n1,200000\n2e+05,3\n", "'2e+05' and '200000' look like one number"),
        (
            "from,to,cost\nP,Q,2\nGrand total:,,2\n",
            "line 3: skipped the last row, as it is a total",
        ),
    ],
)
def test_doubts_are_warnings(write, caplog, contents, note):
    read_graph(write("n.csv", contents), False)
    assert [record.levelno for record in caplog.records if note in record.message] == [
        logging.WARNING
    ]
