"""Scenarios, pairs and demands."""

import pytest

from gpurpc import Graph, InputError
from gpurpc.planning.output.destination import Destination
from gpurpc.planning.output.writers import write_rows
from gpurpc.readers.inputs.demand_files import read_pairs, read_volumes
from gpurpc.readers.inputs.scenarios import read_scenarios
from gpurpc.readers.tables.layout import Dialect
from tests.optional import given, st

GRAPH = Graph.from_edges([("Köln", "New York"), ("New York", 7), (7, "Köln"), ("Köln", 7)])
CLEAN = "scenario,source,target\ncut,New York,Köln\nfire,7,\ncut,7,Köln\n"
BODY = CLEAN.partition("\n")[2]


def scenarios(path):
    return read_scenarios(path, GRAPH)


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN,
        BODY,
        CLEAN.replace("7,\n", "7\n"),
        CLEAN.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        BODY.replace("New York", '"New York"').replace(",", " "),
        "Risks for next year,,\n,,\nSRLG,From,To,Note\n" + BODY,
        "Outage,src,dst\n# the first\n" + BODY.replace(",", " , "),
        "target,Scenario,source\nKöln,cut,New York\n,fire,7\nKöln,cut,7\n",
        "scenario,source,target,node\ncut,New York,Köln,\nfire,,,7\ncut,7,Köln,\n",
    ],
)
def test_scenarios_as_people_save_them(write, contents):
    assert scenarios(write("s.csv", contents)) == {"cut": [0, 2, 3], "fire": [6]}


def test_names_that_look_alike_are_pointed_out(write, caplog):
    assert len(scenarios(write("s.csv", CLEAN.replace("cut,7", "Cut.,7")))) == 3
    assert caplog.messages == ["s.csv, line 4: 'Cut.' and 'cut' are read as different scenarios"]


def test_other_shapes_of_scenarios(write):
    keyed = "scenario,source,target,key\na,7,Köln,1\nb,7,Köln,\nnone,,,\n"
    assert scenarios(write("s.csv", keyed)) == {"a": [3], "b": [2, 3], "none": []}
    assert scenarios(write("s.csv", "a,7,Köln,0\n")) == {"a": [2]}
    assert scenarios(write("s.csv", "scenario,node\na,7\n")) == {"a": [6]}
    assert scenarios(write("s.csv", "a,7,\nb,Köln,\n")) == {"a": [6], "b": [4]}
    assert scenarios(write("s.csv", "from,to\n7,New York\n")) == {"line 2": [1]}


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN + "x,Koln,7\n", "line 5: unknown node 'Koln'; the nearest name is 'Köln'"),
        (CLEAN + "x,7,7\n", "line 5: there is no edge from 7 to 7"),
        (CLEAN + ",7,Köln\n", "line 5: this row has no scenario"),
        (CLEAN + "x,,Köln\n", "line 5: this row has no source"),
        ("scenario,source,target,key\na,7,Köln,2\n", r"line 2.*keys are \[0, 1\]"),
        ("scenario,source\na,7\n", "line 1"),
        ("7,Köln\n", "line 1: expected the columns scenario, source, target"),
        ("was,von,nach\n" + BODY, "line 1.*a header would read scenario,source,target"),
    ],
)
def test_a_wrong_scenario_names_its_line(write, contents, message):
    with pytest.raises(InputError, match=rf"^s\.csv, {message}"):
        scenarios(write("s.csv", contents))


@pytest.mark.parametrize(
    "contents",
    [
        "source,target,volume\nKöln,7,1.5\n7,New York,20\n",
        "Köln,7,1.5\n7,New York,20\n",
        "Traffic\nOrigin;Destination;Gbit/s\nKöln;7;1,5\n7;New York;20\n",
        "year,from,to,Demand\n2020,Köln,7,1.5\n2020,7,New York,20\n",
        ",src,dst,mbps\n0,Köln,7,1.5\n1,7,New York,20\n",
    ],
)
def test_demands_and_pairs_as_people_save_them(write, contents):
    found = read_volumes(write("d.csv", contents), GRAPH, Dialect())
    assert [column.tolist() for column in found] == [[0, 2], [2, 1], [1.5, 20]]
    assert [ends.tolist() for ends in read_pairs("d.csv", GRAPH, Dialect())] == [[0, 2], [2, 1]]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("Köln,7,1\n7,Köln,-1\n", r"line 2: the demand \(7, 'Köln'\) has the volume -1"),
        ("from,to,day,night\nKöln,7,1,2\n", "column 3 or 4"),
        ("source,target,volume\nKöln,,1\n", "line 2: this row has no target"),
    ],
)
def test_a_wrong_demand_is_named(write, contents, message):
    with pytest.raises(InputError, match=message):
        read_volumes(write("d.csv", contents), GRAPH, Dialect())


names = st.text('a1 ,;"=-@#%\x1b\né', min_size=1, max_size=5).filter(lambda s: s == s.strip())


@given(st.lists(names, min_size=2, max_size=5, unique=True))
def test_the_names_that_we_write_are_read_back(write, capsys, labels):
    pairs = list(zip(labels, labels[::-1], strict=True))
    write_rows(Destination(), ("source", "target"), pairs)
    graph = Graph.from_edges(pairs, nodes=labels)
    found = read_pairs(write("p.csv", capsys.readouterr().out), graph, Dialect())
    assert [ends.tolist() for ends in found] == graph.edges.T.tolist()
