"""Which columns are used, and what is said of the others."""

import zipfile

import networkx as nx
import numpy as np
import pytest

from gpurpc import Graph, InputError, Oracle, read_demands, read_graph, read_scenarios
from gpurpc.graph import inside
from gpurpc.readers.inputs.demand_files import read_source_volumes
from gpurpc.readers.inputs.sites import read_nodes
from gpurpc.readers.tables.layout import Dialect
from tests.optional import pd

RING = Graph.from_edges([(node, node % 8 + 1) for node in range(1, 9)])
SQUARE = Graph.from_edges(
    [tuple(ends) for ends in ("ab", "bc", "ad", "dc")], names=["L1", "L2", "L3", "L4"]
)


def triangle(heading, *cells):
    """From q to p it is 1, or else 7 by way of r."""
    rows = (f"{link},{cell}" for link, cell in zip(("p,q,1", "q,r,2", "r,p,5"), cells, strict=True))
    return "\n".join([f"from,to,length,{heading}", *rows])


def back(graph):
    return Oracle(graph).distance("q", "p")


@pytest.mark.parametrize("number", ["id", "OBJECTID", "", "fid", "Unnamed: 0", "No."])
@pytest.mark.parametrize("heading", ["node", "Node ID", "nearest_node", "junction", "whereabouts"])
def test_a_row_number_is_not_the_node(write, caplog, number, heading):
    caplog.set_level("INFO")
    path = write("l.csv", f"{number},name,{heading}\n1,North,7\n2,South,4\n")
    assert read_nodes(path, RING, Dialect()).tolist() == [6, 3]
    assert f"used {heading!r}" in caplog.text


def test_columns_of_nodes_that_cannot_be_told_apart(write, caplog):
    with pytest.raises(InputError, match="'near' or 'far': call one of them node"):
        read_nodes(write("l.csv", "near,far\n3,7\n5,4\n"), RING, Dialect())
    assert read_nodes(write("l.csv", "id,name\n1,North\n2,South\n"), RING, Dialect()).tolist() == [
        0,
        1,
    ]
    assert "may just number the rows" in caplog.text
    with pytest.raises(InputError, match="'id' or 'beds'"):
        read_nodes(write("l.csv", "id,beds\n3,7\n5,4\n"), RING, Dialect())
    read_nodes(write("l.csv", "id,beds\n1,7\n2,4\n"), RING, Dialect())
    assert "'beds' is taken for the nodes, though 'id' could be" in caplog.text
    with pytest.raises(InputError, match="has places, but the nodes of this network have none"):
        read_nodes(write("l.csv", "id,lon,lat\n1,4.5,52\n2,4.6,52\n"), RING, Dialect())


@pytest.mark.parametrize(
    "contents",
    [
        "node,name,population\n3,Hill,50\n4,Dale,20\n",
        "id;Name;Node;Einwohner;area\n1;Hill;3;50;7\n2;Dale;4;20;9\n",
        "OBJECTID,junction,pupils\n1,3,50\n2,4,20\n",
        "name,at,residents\nHill,3,50\nDale,4,20\n",
        "3,30\n4,20\n3,20\n",
        "id,beds\n3,2\n4,20\n3,48\n",
        "node,people\n3,50\n4,20\nTotal,70\n",
    ],
)
def test_demands_of_nodes(write, contents):
    assert read_source_volumes(write("d.csv", contents), RING, Dialect()).totals(RING) == {
        3: 50,
        4: 20,
    }


def test_the_volume_can_be_named(write):
    path = write("d.csv", "id,source,target,cars,vans\n9,1,2,5,6\n")
    with pytest.raises(InputError, match="--volume"):
        read_demands(path, RING)
    assert read_demands(path, RING, volume="Vans") == {(1, 2): 6}


@pytest.mark.parametrize("number", ["", "OBJECTID", "Unnamed: 0"])
def test_a_row_number_is_not_an_end(write, number):
    graph = read_graph(write("n.csv", f"{number},left,right,length\n0,5,6,1\n1,6,7,2\n"))
    assert graph.nodes == ["5", "6", "7"]
    with pytest.raises(InputError, match="just a row number"):
        read_graph(write("n.csv", "1,a,b,5\n2,b,c,6\n3,c,a,7\n"))
    assert read_graph("n.csv", columns=(2, 3)).weights.tolist() == [5, 6, 7]


def test_rows_that_mostly_have_a_reverse(write, caplog):
    path = write("n.csv", "from,to\na,b\nb,a\nb,c\nc,b\nc,a\n")
    read_graph(path)
    assert "most rows (80%) also appear reversed" in caplog.text
    graph = read_graph(path, both_ways=True)
    assert graph.directed
    assert inside(graph).links.partners.tolist() == [1, 0, 3, 2, -1]


@pytest.mark.parametrize(
    "ids",
    [
        "[7001, 7002]",
        "7001;7002",
        "{7001,7002}",
        "['7002', '7001']",
        "(2:7001,7002)",
        "[7001 7002]",
    ],
)
def test_a_merged_street_has_each_of_its_ids(write, ids):
    graph = read_graph(
        write("n.csv", f'u,v,osmid\n1,2,7001\n2,3,"{ids}"\n3,1,70012\n'), names="osmid"
    )
    assert read_scenarios(
        write("s.csv", "scenario,osmid\nx,7001\ny,7002\n"), graph, links="osmid"
    ) == {"x": [0, 1], "y": [1]}


def test_two_pairs_of_ends(write):
    assert (
        back(
            read_graph(
                write(
                    "n.csv",
                    "u,v,from,to,oneway,length\nq,p,p,q,yes,1\nq,r,q,r,no,2\np,r,r,p,no,5\n",
                )
            )
        )
        == 7
    )
    with pytest.raises(InputError, match="could be u,v or from,to"):
        read_graph(write("n.csv", "u,v,from,to\n1,2,Mill St,High St\n"))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("one_way_code", "100"),
        ("flow", "FBB"),
        ("traffic", ("FT", "B", "B")),
        ("sense", ("1", "0", "-1")),
        ("EINBAHN", ("yes", "no", "no")),
        ("restricted", "YNN"),
    ],
)
def test_a_column_that_may_be_a_direction(write, caplog, heading, cells):
    path = write("n.csv", triangle(heading, *cells))
    assert back(read_graph(path)) == 1
    assert heading in caplog.text
    assert "--direction" in caplog.text
    caplog.clear()
    assert back(read_graph(path, direction=heading)) == (np.inf if "-1" in cells else 7)
    assert not caplog.text


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("bridge", ("yes", "no", "no")),
        ("lanes", "122"),
        ("owner", "ABC"),
        ("year", ("1999", "", "2001")),
    ],
)
def test_ordinary_columns_get_no_warning(write, caplog, heading, cells):
    read_graph(write("n.csv", triangle(heading, *cells)))
    assert not caplog.text


@pytest.mark.parametrize(
    "names",
    [
        "FT_Min,TF_Min",
        "time_ab,time_ba",
        "t_fwd,t_bwd",
        "car_FT_s,car_TF_s",
        "secs,secs_backward",
        "t_up,t_down",
        "t,return_t",
    ],
)
def test_a_name_that_mirrors_the_weight(write, caplog, names):
    there, other = names.split(",")
    path = write("n.csv", f"from,to,{names}\np,q,1,-1\nq,r,2,9\nr,p,5,9\n")
    if back(read_graph(path, there)) != 7:
        assert "--reverse-weight" in caplog.text
    assert back(read_graph(path, there, reverse_weight=other)) == 7
    assert ("--reverse-weight" in caplog.text) == (other in ("t_down", "return_t"))


def test_a_roundabout_is_one_way_unless_it_says_no(write):
    assert (
        back(read_graph(write("n.csv", triangle("oneway,junction", ",roundabout", ",", ",")))) == 7
    )
    assert (
        back(read_graph(write("n.csv", triangle("oneway,junction", "no,roundabout", ",", ","))))
        == 1
    )


def test_a_cost_that_stands_for_no_way(write, caplog):
    path = write("n.csv", "source,target,cost,reverse_cost\np,q,1,999999\nq,r,2,2\nr,p,5,5\n")
    assert read_graph(path).m == 6
    assert "--impassable" in caplog.text
    assert read_graph(path, impassable=999_999).m == 5
    with pytest.raises(InputError, match="--where"):
        read_graph(write("n.csv", triangle("x", 1, 2, 3)), impassable=9)


def test_parallel_links_with_names_of_their_own_stay_apart(write):
    graph = read_graph(write("n.csv", "from,to,link_id,oneway\na,b,L0,no\nb,a,L1,no\nb,c,L2,yes\n"))
    assert Oracle(graph).distance("a", "b", links=["L0"]) == 1


def test_a_large_part_that_cannot_be_reached(write, caplog):
    rows = "".join(f"{node},{node + 1},{'yes' if node == 9 else 'no'}\n" for node in range(19))
    read_graph(write("n.csv", f"from,to,oneway\n{rows}"))
    assert "10 of 20 nodes cannot be reached" in caplog.text


@pytest.mark.parametrize("blank", ["None", "nan", "NULL", "<NA>"])
def test_what_a_program_writes_for_a_blank_is_no_name(write, blank):
    assert read_graph(write("n.csv", triangle("link_id", blank, "L", blank))).names == [
        None,
        "L",
        None,
    ]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("closed", ("yes", "no")), ("Flooded", ("TRUE", "")), ("is_open", "01"), ("passable", "NY")],
)
def test_rows_that_say_they_do_not_fail(write, heading, cells):
    path = write(
        "s.csv",
        f"scenario,link_id,{heading}\nwet,L1,{cells[0]}\nwet,L2,{cells[1]}\ndry,L3,{cells[1]}\n",
    )
    assert read_scenarios(path, SQUARE) == {"wet": [0], "dry": []}


@pytest.mark.parametrize(
    ("heading", "cells", "where"),
    [
        ("depth_m", ("0,8", "0,1"), "depth_m>0.3"),
        ("state", ("closed", "open"), {"state": "closed"}),
        ("gesperrt", "10", ["gesperrt=1"]),
        ("Max depth", ("2", ""), {"max_depth": ">=2"}),
    ],
)
def test_a_status_or_a_depth_needs_a_condition(write, caplog, heading, cells, where):
    path = write("s.csv", f"scenario;link_id;{heading}\nwet;L1;{cells[0]}\nwet;L2;{cells[1]}\n")
    assert read_scenarios(path, SQUARE, where=where) == {"wet": [0]}
    assert not caplog.text
    assert read_scenarios(path, SQUARE) == {"wet": [0, 1]}
    assert "--scenarios-where" in caplog.text


def test_a_flood_of_yes_and_no_names_no_scenario(write):
    path = write("s.csv", "link_id,flood\nL1,yes\nL2,no\n")
    assert read_scenarios(path, SQUARE) == {"L1": [0]}
    path = write("s.csv", "scenario,link_id,depth\nx,L1,1\nTotal,,1\n")
    assert read_scenarios(path, SQUARE, where="depth>0") == {"x": [0]}


def test_depths_without_a_scenario_are_one_flood(write):
    path = write("s.csv", "id,link_id,depth\n1,L1,0.5\n2,L2,0\n3,L3,2\n")
    assert read_scenarios(path, SQUARE, where="depth>0.3") == {"depth>0.3": [0, 2]}
    assert read_scenarios(write("s.csv", "id,storm,link_id\n1,x,L1\n2,x,L2\n"), SQUARE) == {
        "x": [0, 1]
    }


@pytest.mark.parametrize(
    ("where", "lengths"),
    [
        ("length<2", [1]),
        (["length>=2", "length<=4,5"], [2]),
        ("a<b~RING", [1, 5]),
        ("a<b=<10", [2]),
        ({"a<b": "<10"}, [2]),
        ("a<b!=<10", [1, 5]),
        (["length=1", "length==5"], [1, 5]),
    ],
)
def test_conditions(write, where, lengths):
    assert (
        read_graph(
            write("n.csv", triangle("a<b", "ring 1", "<10", "Spring")), where=where
        ).weights.tolist()
        == lengths
    )


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("length", "not of the form"),
        ("length>far", "compares numbers"),
        ("kind>1", "line 2.*not a number"),
        ("width<1", "no attribute"),
        (5, "not allowed"),
    ],
)
def test_conditions_that_cannot_be_met(write, where, message):
    with pytest.raises(InputError, match=message):
        read_graph(write("n.csv", triangle("kind", *"xyz")), where=where)


def test_the_index_and_the_floats_of_pandas(write):
    big = 98_765_432_101
    links = pd.DataFrame({"u": [big, big + 1], "v": [big + 1.0, big + 2.0]})
    links.rename_axis("link_id").to_parquet("n.parquet")
    graph = read_graph("n.parquet")
    assert (graph.nodes, graph.names) == ([str(big + at) for at in range(3)], ["0", "1"])
    links.set_index(["u", "v"]).assign(cost=[3, 4]).to_parquet("n.parquet")
    assert read_graph("n.parquet").edges.tolist() == [[0, 1], [1, 2]]
    assert read_scenarios(write("s.csv", f"scenario,source,target\nx,{big}.0,\n"), graph) == {
        "x": [2]
    }
    for index in ([1, 2], pd.RangeIndex(1, 3)):
        pd.DataFrame([[0, 5], [7, 0]], index, ["1", "2"]).to_parquet("d.parquet")
        assert read_demands("d.parquet", RING) == {(1, 2): 5, (2, 1): 7}


SHEET = [
    ["Links", "", ""],
    ["from", "to", "srlg"],
    ["a", "b", "river"],
    ["b", "c", ""],
    ["a", "d", ""],
    ["d", "c", "hills"],
]


def merged_xlsx():
    import openpyxl

    book = openpyxl.Workbook()
    for row in SHEET:
        book.active.append([cell or None for cell in row])
    for cells in ("A1:C1", "C3:C4"):
        book.active.merge_cells(cells)
    book.save("s.xlsx")
    return "s.xlsx"


def merged_ods():
    spans = {"Links": 'table:number-columns-spanned="3"', "river": 'table:number-rows-spanned="2"'}

    def cell(text):
        filled = f'<table:table-cell office:value-type="string" {spans.get(text, "")}><text:p>{text}</text:p></table:table-cell>'
        return filled if text else "<table:covered-table-cell/>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in SHEET)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = f'<office:body><office:spreadsheet><table:table table:name="Links">{rows}</table:table></office:spreadsheet></office:body>'
    with zipfile.ZipFile("s.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{body}</office:document-content>"
        )
    return "s.ods"


@pytest.mark.parametrize("saved", [merged_xlsx, merged_ods])
def test_merged_cells_have_their_value(write, saved):
    assert read_graph(saved()).nodes == ["a", "b", "c", "d"]
    assert read_scenarios(saved(), SQUARE) == {"river": [0, 1], "hills": [3]}


def test_osmnx_arcs_are_paired_in_memory_as_in_a_file(write):
    streets = nx.MultiDiGraph()
    for u, v, osmid, oneway in (
        (1, 2, 5, False),
        (2, 1, 5, False),
        (2, 3, 6, True),
        (3, 2, 7, True),
    ):
        streets.add_edge(u, v, osmid=osmid, oneway=oneway, length=9.0)
    nx.write_graphml(streets, "n.graphml")
    for graph in (Graph.from_networkx(streets, "length"), read_graph("n.graphml")):
        assert inside(graph).links.partners.tolist() == [1, 0, -1, -1]


@pytest.mark.parametrize(
    ("contents", "name"),
    [
        (
            '<?xml version="1.0"?>\n<!DOCTYPE network SYSTEM "network_v2.dtd">\n<network><nodes/></network>',
            "MATSim",
        ),
        ('<net version="1.9"><edge id="a"/></net>', "SUMO"),
    ],
)
def test_other_formats_are_named(write, contents, name):
    with pytest.raises(InputError, match=f"{name}.*(CSV|GraphML)"):
        read_graph(write("n", contents))
