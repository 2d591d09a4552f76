"""Links with names, directions and risk groups."""

import json
import pickle

import numpy as np
import pytest

import gpurpc
from gpurpc import Graph, InputError, Oracle, read_graph
from gpurpc.graph.links import reverse_arcs
from gpurpc.readers.inputs.scenarios import read_scenarios
from tests.optional import given, st
from tests.readers.test_edge_list import edges_of

ONE_WAY_RING = {("P", "Q", 2), ("Q", "R", 5), ("R", "Q", 5), ("R", "P", 9), ("P", "R", 9)}


def scenarios(path, graph):
    return read_scenarios(path, graph)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "contents",
    [
        "from_node_id,to_node_id,directed,length\nP,Q,TRUE,2\nQ,R,FALSE,5\nR,P,FALSE,9",
        "length,Directed,target,source\n2,1,Q,P\n5,0,R,Q\n9,0,P,R",
        "a_node,b_node,direction,distance\nQ,P,-1,2\nQ,R,0,5\nR,P,0,9",
        "from,to,dir_flag,length\nP,Q,1.0,2\nQ,R,0.0,5\nR,P,0.0,9",
        "Source,Target,Type,Weight\nP,Q,directed,2\nQ,R,Undirected,5\nR,P,Undirected,9",
        "u,v,oneway,length\nP,Q,yes,2\nQ,R,,5\nR,P,no,9",
        "u,v,oneway,length\nP,Q,True,2\nQ,R,False,5\nR,P,False,9\nP,R,False,9\nR,Q,False,5",
        "u,v,oneway,length\nP,Q,True,2\nQ,R,False,5\nR,P,False,9\nP,R,False,9",
        "u,v,oneway,length\nQ,P,T,2\nQ,R,B,5\nR,P,B,9",
        "source,target,cost,reverse_cost\nQ,P,-1,2\nQ,R,5,5\nP,Q,-1,-1\nR,P,9,9",
    ],
)
def test_each_row_has_its_own_direction(write, contents, separator):
    graph = read_graph(write("n.csv", contents.replace(",", separator)))
    assert (graph.directed, graph.m, set(edges_of(graph))) == (True, 5, ONE_WAY_RING)
    sets, report = Oracle(graph).worst_failures(1, top=0)
    assert sorted((sets >= 0).sum(axis=1)) == [1, 2, 2]
    assert report.added.tolist() == Oracle(graph).impact(sets).added.tolist()
    assert len(scenarios(write("s.csv", "x,R,Q\n"), graph)["x"]) == 2


def test_the_way_back_can_have_its_own_length(write):
    write("n.csv", "a_node,b_node,direction,time_ab,time_ba\nP,Q,0,2,3\nQ,R,-1,,4\n")
    assert edges_of(read_graph("n.csv", "time_ab")) == [("P", "Q", 2), ("R", "Q", 4), ("Q", "P", 3)]
    write("n.csv", "source,target,cost,reverse_cost,km\nP,Q,1,-1,7\nQ,R,1,2,8\n")
    assert edges_of(read_graph("n.csv", "km")) == [("P", "Q", 7), ("Q", "R", 8), ("R", "Q", 8)]


def test_columns_that_give_no_direction(write, caplog):
    assert not read_graph(write("n.csv", "source,target,direction\nP,Q,0\nQ,R,0\n")).directed
    assert not read_graph(write("n.csv", "source,target,direction\nP,Q,north\nQ,R,east\n")).directed
    assert "'direction' is ignored" in caplog.text
    with pytest.raises(InputError, match=r"line 3.*'maybe' under 'directed'"):
        read_graph(write("n.csv", "source,target,directed\nP,Q,true\nQ,R,maybe\n"))
    assert read_graph("n.csv", directed=False).m == 2


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(-1, 1)), min_size=1))
def test_as_many_arcs_as_possible_are_matched_with_a_reverse(rows):
    table = np.array(rows)
    partners = reverse_arcs(table[:, :2], table[:, 2]).tolist()
    for arc, ((u, v, group), other) in enumerate(zip(rows, partners, strict=True)):
        assert other < 0 or (rows[other], partners[other]) == ((v, u, group), arc)
    single = {row for row, other in zip(rows, partners, strict=True) if other < 0}
    assert not [
        row
        for row in single
        if (row[1], row[0], row[2]) in single and row[2] >= 0 and row[0] != row[1]
    ]


@pytest.mark.parametrize("heading", ["link_id", "Link ID", "name", "id", "edge_id", "Circuit"])
@pytest.mark.parametrize(
    "contents",
    [
        "scenario,source,target,{}\ncut,Q,P,sea\n",
        "{};scenario\nsea;cut\n",
        "scenario,source,target,key\ncut,P,Q,sea\n",
        "scenario,source,target,key\ncut,P,Q,1\n",
        "cut,P,Q,sea\n",
    ],
)
def test_a_name_picks_one_of_parallel_links(write, heading, contents):
    graph = read_graph(write("n.csv", f"{heading},source,target,length\nland,P,Q,8\nsea,P,Q,3\n"))
    assert graph.names == ["land", "sea"]
    assert Oracle(graph).distance("P", "Q", links=["sea"]) == 8
    assert scenarios(write("s.csv", contents.format(heading)), graph) == {"cut": [1]}


def test_a_key_wins_over_a_name_and_a_name_over_a_place(write):
    graph = read_graph(write("n.csv", "id,source,target\n1,P,Q\n7,P,Q\n8,P,Q\n"))
    assert [graph.failure_set([("P", "Q", key)]).tolist() for key in (1, 7, 2)] == [[0], [1], [2]]
    graph = read_graph(write("n.csv", "id,source,target,key\n1,P,Q,0\n0,P,Q,1\n"))
    assert graph.failure_set([("P", "Q", 1)]).tolist() == [1]
    edges = '<edge source="P" target="Q" id="1"/><edge source="P" target="Q" id="0"/>'
    for more in ("", '<edge source="P" target="P" id="0"/>'):
        write(
            "n.graphml",
            f'<graphml><graph><node id="P"/><node id="Q"/>{edges}{more}</graph></graphml>',
        )
        assert read_graph("n.graphml").failure_set([("P", "Q", 1)]).tolist() == [0]


def test_names_that_do_not_fit_are_refused_or_noted(write, caplog):
    graph = Graph.from_edges([("P", "Q"), ("Q", "R")], names=["sea", "1"])
    for contents, message in [
        ("scenario,link\nx,see\n", "line 2: unknown link 'see'; the nearest is 'sea'"),
        ("scenario,source,target,link\nx,Q,R,sea\n", "'sea' does not join 'Q' and 'R'"),
    ]:
        with pytest.raises(InputError, match=message):
            scenarios(write("s.csv", contents), graph)
    caplog.set_level("INFO")
    assert scenarios(write("s.csv", "id,scenario,source,target,why\n1,x,P,Q,dig\n"), graph) == {
        "x": [0]
    }
    assert caplog.messages == [
        "s.csv: 1 row; used 'scenario', 'source', 'target'; ignored 'id', 'why'"
    ]


@pytest.mark.parametrize("name", ["name,", ""])
@pytest.mark.parametrize(
    ("heading", "both"),
    [("srlg", "dam;pass"), ("Risk groups", '"dam, pass"'), ("SRLGs", "dam | pass")],
)
def test_a_link_sheet_serves_as_scenarios(write, name, heading, both):
    rows = ["P,Q,1,bay", "P,Q,2,", f"Q,R,1,{both}", "P,R,1,dam"]
    body = "".join(f"{f'L{at},' * bool(name)}{row}\n" for at, row in enumerate(rows))
    graph = read_graph(write("n.csv", f"{name}source,target,cost,{heading}\n{body}"))
    assert scenarios("n.csv", graph) == {"bay": [0], "dam": [2, 3], "pass": [2]}


def test_names_links_and_terminals_are_saved(write):
    write("n.csv", "id,u,v,oneway\nx,P,Q,yes\ny,Q,R,no\n,R,P,no\n")
    graph = read_graph("n.csv", terminals=["Q"])
    Oracle(graph).save("o.rpc")
    for other in (gpurpc.load("o.rpc").graph, pickle.loads(pickle.dumps(graph))):
        assert (other.names, other.terminals.tolist()) == (["x", "y", None, "y", None], [1])
        assert Oracle(other).worst_failures(1, top=0)[0].shape == (3, 2)


def test_yed_and_early_networkx(write, caplog):
    edge = '<edge source="{}" target="{}"><data key="g"><y:Arrows source="{}" target="{}"/></data></edge>'
    page = '<graphml xmlns:y="y"><graph edgedefault="directed"><node id="P"/><node id="Q"/>{}</graph></graphml>'
    assert not read_graph(
        write("n.graphml", page.format(edge.format("P", "Q", "none", "none")))
    ).directed
    assert "read as undirected" in caplog.text
    write("n.graphml", page.format(edge.format("P", "Q", "standard", "none")))
    assert edges_of(read_graph("n.graphml")) == [("Q", "P", 1)]
    for ids, graph in ((["P", "Q", "R"], {}), ([5, 0, 9], {}), ([2, 0, 1], [])):
        old = {
            "graph": graph,
            "nodes": [{"id": one} for one in ids],
            "links": [{"source": 0, "target": 2}],
        }
        assert edges_of(read_graph(write("n.json", json.dumps(old)))) == [(ids[0], ids[2], 1)]
