"""Files that could be read in two ways, and what is said about each."""

import logging

import numpy as np
import pytest

from gpurpc import InputError, Oracle, read_demands, read_graph, read_scenarios


@pytest.fixture
def read(write, caplog):
    caplog.set_level(logging.INFO, "gpurpc")

    def read(contents, name="n.csv", **options):
        caplog.clear()
        graph = read_graph(write(name, contents), **options)
        read.notes = caplog.text
        read.warnings = " ".join(r.message for r in caplog.records if r.levelname == "WARNING")
        return graph

    return read


def distance(graph, source, target):
    return Oracle(graph).distance(source, target)


def osmnx(*arcs):
    """Return GraphML with arcs (source, target, osmid, oneway, length, name)."""
    fields = "osmid", "oneway", "length", "name"
    keys = "".join(f'<key id="{f}" for="edge" attr.name="{f}" attr.type="string"/>' for f in fields)
    edges = ""
    for u, v, *values in arcs:
        data = "".join(f'<data key="{f}">{x}</data>' for f, x in zip(fields, values, strict=True))
        edges += f'<edge source="{u}" target="{v}">{data}</edge>'
    nodes = "".join(f'<node id="{v}"/>' for v in sorted({v for arc in arcs for v in arc[:2]}))
    return f'<graphml>{keys}<graph edgedefault="directed">{nodes}{edges}</graph></graphml>'


@pytest.mark.parametrize(
    ("there", "back"),
    [
        (("7", "False", "5.5", "Elm"), ("7", "False", "5.5", "Elm")),
        (("7", "False", "5.5", ""), ("7", "False", "5.500000000000001", "")),
        (("[7, 8]", "False", "5.5", "['A', 'B']"), ("[8, 7]", "False", "5.5", "['B', 'A']")),
    ],
)
def test_both_arcs_of_a_street_are_one_link(read, there, back):
    graph = read(osmnx((1, 2, *there), (2, 1, *back)), "n.graphml")
    sets, impact = Oracle(graph).worst_failures(1)
    assert (sets.tolist(), impact.cut_off.tolist()) == ([[0, 1]], [2])


def test_parallel_streets_and_opposite_one_way_streets_stay_apart(read):
    loop = [
        (u, v, 7, False, size, "") for u, v, size in [(1, 2, 5), (1, 2, 9), (2, 1, 9), (2, 1, 5)]
    ]
    dual = [(2, 3, 8, True, 4, "High"), (3, 2, 9, True, 4, "High")]
    sets, _ = Oracle(read(osmnx(*loop, *dual), "n.graphml")).worst_failures(1)
    assert sorted(sets.tolist()) == [[0, 3], [1, 2], [4, -1], [5, -1]]


def test_links_listed_from_both_ends(read):
    contents = "from,to\nA,B\nB,A\nB,C\nC,B\n"
    assert Oracle(read(contents)).worst_failures(1)[1].cut_off[0] == 0
    assert "--both-ways" in read.warnings
    assert Oracle(read(contents, both_ways=True)).worst_failures(1)[1].cut_off.tolist() == [4, 4]
    assert not read.warnings


def test_a_nested_graph_has_its_own_default(read):
    inner = '<graph edgedefault="directed"><node id="a"/><node id="b"/>'
    inner += '<edge source="a" target="b"/></graph>'
    outer = f'<node id="g">{inner}</node><node id="c"/><edge source="b" target="c"/>'
    graph = read(f'<graphml><graph edgedefault="undirected">{outer}</graph></graphml>', "n.graphml")
    assert [distance(graph, *pair) for pair in ("ac", "cb", "ba")] == [2, 1, np.inf]


@pytest.mark.parametrize(
    "contents",
    [
        "name,station_1,station_2,length\nLine 1,A,B,2\nLine 2,B,C,3\n",
        "name;station_1;station_2;length\r\nLine 1;A;B;2,0\r\nLine 2;B;C;3,0\r\n",
        "from,to,length\n,,km\nA,B,2\nB,C,3\n",
        "from;to;length\n-;-;[m]\nA;B;2\nB;C;3\n",
        "'from','to','cost'\n'A','B',2\n'B','C',3\n",
        "'from' 'to' 'cost'\n'A' 'B' 2\n'B' 'C' 3\n",
        "name,bus0,bus1,length\nx,A,B,2\ny,B,C,3\n",
        ",name,from_bus,to_bus,length_km,in_service\n0,x,A,B,2,True\n1,y,B,C,3,True\n",
    ],
)
def test_clean_tables_give_no_warning(read, contents):
    assert distance(read(contents), "A", "C") == 5
    assert not read.warnings


def test_an_apostrophe_is_no_quote(read):
    assert read("'s-Hertogenbosch,L'Aquila\nL'Aquila,'t Zand\n").nodes[0] == "'s-Hertogenbosch"


def test_text_above_numbers_is_a_header(read):
    contents = "ROAD,P,Q,km0\n1,4,5,7\n2,5,6,8\n"
    with pytest.raises(InputError, match=r"--columns.*--weight"):
        read(contents)
    assert distance(read(contents, columns=["P", "Q"], weight="km0"), 4, 6) == 15


@pytest.mark.parametrize(
    ("column", "cells", "wanted"),
    [
        ("in_service", ("False", "True", "True"), "true"),
        ("In Service", ("0", "1", "1.0"), True),
        ("active", ("no", "YES", "yes"), "TRUE"),
        ("enabled", ("N", "Y", "Y"), 1),
        ("status", ("planned", "Live", "live"), "LIVE"),
        ("phase", ("retired", "built", "leased"), ["built", "leased"]),
        ("link_status", ("2", "1.0", "01"), "1"),
    ],
)
def test_a_status_is_warned_of_until_it_is_used(read, column, cells, wanted):
    rows = zip(("A,B,1", "A,B,2", "B,C,3"), cells, strict=True)
    contents = f"from,to,cost,{column}\n" + "".join(f"{row},{cell}\n" for row, cell in rows)
    assert distance(read(contents), "A", "C") == 4
    assert f"ignored {column!r}" in read.notes
    assert "--where" in read.warnings
    assert distance(read(contents, where={column: wanted}), "A", "C") == 5
    assert not read.warnings


def test_where_keeps_nodes_and_reads_nothing_of_other_rows(read):
    contents = "from,to,cost,status,owner\nA,B,1,up,us\nB,C,tbd,planned,us\nB,D,1,up,them\n"
    graph = read(contents, where={"Status": "up", "owner": "us"})
    assert (graph.nodes, graph.m) == (["A", "B", "C", "D"], 1)
    assert "left out 1 of 3 rows, whose 'status' is 'planned'" in read.notes
    with pytest.raises(InputError, match=r"no link has 'live'.*'up', 'planned'"):
        read(contents, where={"status": "live"})
    with pytest.raises(InputError, match="'state'"):
        read(contents, where={"state": "up"})


def test_where_works_on_other_formats(read):
    edges = 'edge [ source 0 target 1 kind "old" ] edge [ source 1 target 0 kind "new" ]'
    graph = read(f"graph [ node [ id 0 ] node [ id 1 ] {edges} ]", "n.gml", where={"kind": "new"})
    assert graph.edges.tolist() == [[1, 0]]


def test_only_columns_that_may_matter_are_warned_of(read):
    read("from,to,cost,colour,srlg\nA,B,1,red,x\nA,B,2,blue,x\n")
    assert "ignored 'colour', 'srlg'" in read.notes
    assert ("independently" in read.warnings, "colour" in read.warnings) == (True, False)


@pytest.mark.parametrize("column", ["dir_flag", "directed"])
def test_a_blank_gmns_direction_yields_to_the_option(read, column):
    contents = f"link_id,from_node_id,to_node_id,{column},length\n1,1,2,,1\n2,3,2,,1\n3,1,3,,5\n"
    assert distance(read(contents, directed=True), 1, 3) == 5
    assert distance(read(contents, directed=False), 1, 3) == 2


def test_f_and_t_have_two_meanings(read):
    contents = "from,to,oneway\nA,B,F\nB,C,T\n"
    graph = read(contents)
    assert "--oneway from-to" in read.warnings
    assert [distance(graph, *pair) for pair in ("BA", "BC", "CB")] == [1, 1, np.inf]
    graph = read(contents, oneway="from-to")
    assert not read.warnings
    assert [distance(graph, *pair) for pair in ("BA", "BC", "CB")] == [np.inf, np.inf, 1]


def test_zones_are_looked_up_beside_the_file(read, write):
    graph = read("link_id,from_node_id,to_node_id\na,1,2\nb,2,3\n", "link.csv", directed=True)
    write("demand.csv", "o_zone_id,d_zone_id,volume\n1,2,30\n2,2,4\n")
    with pytest.raises(InputError, match=r"name zones, but no node\.csv"):
        read_demands("demand.csv", graph)
    write("node.csv", "node_id,zone_id\n1,\n2,1\n3,2\n")
    assert read_demands("demand.csv", graph)[tuple(graph.nodes[1:])] == 30


def test_trips_within_a_zone_are_counted_in_a_note(read, write, caplog):
    graph = read("A,B\n")
    read_demands(write("d.csv", "from,to,trips\nA,A,12\nA,B,3\nB,B,5\n"), graph)
    assert "17" in caplog.text


def test_an_unused_tntp_field_may_be_empty(read):
    head = "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n"
    head += "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\t;\n"
    contents = head + "\t1\t2\t\t4\t1\t;\n\t2\t3\t9\t5\t\t;\n"
    assert distance(read(contents, "n.tntp", weight="length"), 1, 3) == 9
    with pytest.raises(InputError, match="line 6"):
        read(contents, "n.tntp", weight="free_flow_time")


@pytest.mark.parametrize("end", ["\n", ",\n", ",,\r\n"])
def test_scenarios_name_links_by_the_column_that_was_chosen(read, write, end):
    graph = read("cable,from,to\nc1,X,Y\nc2,X,Y\n", names="cable")
    found = read_scenarios(write("s.csv", f"scenario,link{end}cut,c2{end}"), graph)
    assert {name: list(ids) for name, ids in found.items()} == {"cut": [1]}


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#NV"])
def test_an_error_saved_as_csv_is_no_name(read, error):
    with pytest.raises(InputError, match=r"line 3.*#"):
        read(f"from,to\nA,B\nB,{error}\n")
