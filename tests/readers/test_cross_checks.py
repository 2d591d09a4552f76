"""What a file says twice must agree, and an unused column is judged by its values."""

import json

import networkx as nx
import pyogrio.raw
import pytest
import shapely

import gpurpc
from gpurpc import Graph, InputError, read_graph, read_scenarios
from tests.layers import lines, save_layer
from tests.optional import pd

pytestmark = pytest.mark.usefixtures("write")

SIDES = [[(9, 52), (9.01, 52)], [(9.01, 52), (9.01, 52.01)], [(9, 52), (9, 52.01), (9.01, 52.01)]]
ENDS = {"u": [1, 2, 1], "v": [2, 3, 3], "length": [10, 10, 50]}


def distance(network, scenarios, **options):
    rows = gpurpc.distances(network, scenarios=scenarios, sources="1", targets="3", **options)
    return rows["distance"].to_pylist()


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "shp"])
@pytest.mark.parametrize("heading", ["fid", "OBJECTID", "id", "gid"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:25832"])
def test_an_exported_selection_is_matched_by_its_lines(ending, heading, crs, warned):
    roads = lines(*SIDES, **ENDS, **{heading: [1, 2, 3]})
    roads.to_file("roads.gpkg")
    selection = roads.iloc[[2]][[heading, "geometry"]].assign(**{heading: 1})
    selection.to_crs(crs).to_file(f"wet.{ending}")
    assert distance("roads.gpkg", f"wet.{ending}") == [20]
    assert not warned()


def test_a_line_fails_the_links_that_it_covers_or_is_part_of_but_not_those_that_it_meets():
    graph = read_graph(lines(*SIDES, **ENDS))
    drawn = lines(
        [(9.01, 52.01), (9.01, 52), (9, 52)],
        [(9, 52.002), (9, 52.004)],
        scenario=["two", "part"],
    )
    assert read_scenarios(drawn, graph) == {"two": [0, 1], "part": [2]}
    with pytest.raises(InputError, match="none of its lines runs along a link"):
        read_scenarios(lines([(9.005, 51.9), (9.005, 52.005)], scenario=["across"]), graph)


@pytest.mark.parametrize("ids", [{"link_id": ["a"]}, {"u": [1], "v": [2]}])
def test_an_id_that_contradicts_its_line_is_refused(ids):
    roads = lines(*SIDES, **ENDS, link_id=list("abc"))
    with pytest.raises(InputError, match=r"names the link .*1.*2.* but its line lies on .*1.*3"):
        distance(roads, lines(SIDES[2], scenario=["x"], **ids))
    assert distance(roads, lines(SIDES[0], scenario=["x"], **ids)) == [50]


def test_a_row_number_alone_gets_a_warning(warned):
    roads = pd.DataFrame(ENDS | {"OBJECTID": [1, 2, 3], "street": list("abc")})
    distance(roads, pd.DataFrame({"scenario": ["x"], "OBJECTID": [1]}))
    assert "matched by 'OBJECTID' alone" in warned()
    distance(roads, pd.DataFrame({"scenario": ["x"], "OBJECTID": [1]}), names="OBJECTID")
    distance(roads, pd.DataFrame({"scenario": ["x"], "OBJECTID": [1], "street": ["a"]}))
    assert not warned()


@pytest.mark.parametrize("heading", ["Value", "gridcode", "Tiefe", "_mean"])
@pytest.mark.parametrize("dry", [0, None, -9999, -3.4e38])
def test_a_table_that_lists_dry_links_too_gets_a_warning(heading, dry, warned):
    roads = pd.DataFrame(ENDS | {"link_id": list("abc")})
    table = pd.DataFrame({"scenario": "x", "link_id": list("abc"), heading: [dry, dry, 4]})
    distance(roads, table)
    assert f"'{heading}>0" in warned()
    assert distance(roads, table, scenarios_where=f"{heading}>0") == [20]
    assert not warned()


@pytest.mark.parametrize(
    ("heading", "cells", "is_suspect"),
    [
        ("zone", ["dry", "dry", "wet"], True),
        ("zone", ["not flooded", "low", "high"], True),
        ("zone", [None, None, "AE"], True),
        ("zone", ["A", "A", "AE"], False),
        ("comment", [None, None, "ask the council"], False),
        ("lon", [-0.1, 0.1, 0.2], False),
    ],
)
def test_words_can_say_which_links_are_dry(heading, cells, is_suspect, warned):
    table = pd.DataFrame({"scenario": "x", "link_id": list("abc"), heading: cells})
    distance(pd.DataFrame(ENDS | {"link_id": list("abc")}), table)
    assert (f"'{heading}=VALUE'" in warned()) == is_suspect


def test_an_id_that_stands_for_two_places_gets_a_warning(warned):
    moved = [[(x + 1, y) for x, y in side] for side in SIDES]
    tiles = lines(*SIDES, *moved, **{name: 2 * cells for name, cells in ENDS.items()})
    read_graph(tiles)
    assert "the lines of 3 links" in warned()
    read_graph(tiles, columns="u,v")
    read_graph(tiles.drop(columns=["u", "v"]))
    assert not warned()


@pytest.mark.parametrize(("length", "is_suspect"), [(1.112, True), (11_120, True), (1500, False)])
def test_a_length_that_contradicts_its_line_gets_a_warning(length, is_suspect, warned):
    road = [[(9, 52 + at / 100), (9, 52.01 + at / 100)] for at in range(5)]
    read_graph(lines(*road, u=range(5), v=range(1, 6), length=[1112] * 4 + [length]))
    assert ("far off for 1 link, such as ('4', '5')" in warned()) == is_suspect


def test_a_scenario_that_fails_most_of_the_network_gets_a_warning(warned):
    ring = pd.DataFrame({"u": range(30), "v": [*range(1, 30), 0]})
    distance(ring, ring[:20].assign(scenario="all"))
    assert "fails most of the network" in warned()


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_rows_whose_lines_follow_one_another_are_one_link(order):
    pieces = [[(11 + at / 100, 0), (11 + (at + 1) / 100, 0)] for at in range(3)]
    rows = lines(*pieces, from_id=[1] * 3, to_id=[2] * 3, length=[4, 5, 6]).iloc[order]
    assert read_graph(rows).weights.tolist() == [15]
    assert read_graph(rows).positions.tolist() == [[11, 0], [11.03, 0]]
    assert read_graph(rows, "geo").weights.tolist() == [3.336]


def test_parallel_streets_stay_apart():
    rows = lines(SIDES[0], [(9, 52), (9.005, 52.01), (9.01, 52)], u=[1, 1], v=[2, 2], length=[4, 9])
    assert read_graph(rows).weights.tolist() == [4, 9]


@pytest.mark.parametrize("names", [("ms_east", "ms_west"), ("hin", "zurueck"), ("t1", "t2")])
def test_a_column_that_often_equals_the_weight_may_be_the_way_back(names, warned):
    there, back = names
    table = pd.DataFrame({"u": [1, 2, 1], "v": [2, 3, 3], there: [5, 5, 20], back: [70, 5, 20]})
    read_graph(table, there)
    assert f"{back!r} is ignored" in warned()
    assert read_graph(table, there, reverse_weight=back).m == 6
    read_graph(table.assign(**{back: [1, 2, 3]}), there)
    assert not warned()


def test_an_arc_that_is_not_one_way_needs_its_reverse(warned):
    arcs = nx.DiGraph([(1, 2, {"oneway": False}), (2, 3, {"oneway": True})])
    nx.write_graphml(arcs, "arcs.graphml")
    read_graph("arcs.graphml")
    assert "is not one-way by 'oneway', but has no reverse" in warned()
    assert read_graph("arcs.graphml", direction="oneway").m == 3
    assert not warned()


def collection(**columns):
    features = [
        {
            "type": "Feature",
            "properties": dict(zip(columns, cells, strict=True)),
            "geometry": {"type": "LineString", "coordinates": side},
        }
        for side, *cells in zip(SIDES, *columns.values(), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_overtures_one_way_streets_are_read_and_its_other_rules_named(write, warned):
    one_way = [{"access_type": "denied", "when": {"heading": "backward"}}]
    lorries = [{"access_type": "denied", "when": {"heading": "forward", "mode": ["hgv"]}}]
    graph = read_graph(write("n.geojson", collection(access_restrictions=[one_way, None, None])))
    assert (graph.m, graph.edges[0].tolist(), warned()) == (5, [0, 1], "")
    write("n.geojson", collection(access_restrictions=[one_way, lorries, None]))
    assert read_graph("n.geojson").m == 5
    assert "other rules" in warned()
    read_graph(write("n.geojson", collection(regeln=[{"fahrt": "hin"}, {"fahrt": "beide"}, None])))
    assert "nested values under 'regeln'" in warned()


def test_an_end_that_is_an_object_is_named_by_its_id(write):
    ends = {
        role: [{"id": f"n{one}", "name": role} for one in ENDS[own]]
        for role, own in (("start", "u"), ("end", "v"))
    }
    assert list(read_graph(write("n.geojson", collection(**ends)), "geo").nodes) == [
        "n1",
        "n2",
        "n3",
    ]


def test_a_json_list_of_records_is_a_table(write):
    records = [{"A": 1, "B": 2, "distance": 3}, {"A": 2, "B": 3, "distance": 4}]
    graph = read_graph(write("links.json", json.dumps(records)))
    assert (graph.edges.tolist(), graph.weights.tolist()) == ([[0, 1], [1, 2]], [3, 4])


@pytest.mark.parametrize("outlier", [1_000_000, 25_000_000, 99_999])
def test_a_length_out_of_all_proportion_gets_a_warning(outlier, warned):
    read_graph(pd.DataFrame({"u": range(4), "v": range(1, 5), "length": [30, 31, 29, outlier]}))
    assert f"{outlier:,}" in warned()


@pytest.mark.parametrize("spare", [",", "x,y"])
def test_mostly_blank_spare_columns_are_no_ends(write, spare):
    text = f"source,target,node_A,node_B\na,b,,\nb,c,{spare}\nc,a,,\n"
    assert list(read_graph(write("n.csv", text)).nodes) == ["a", "b", "c"]


def test_degrees_that_are_labelled_as_metres_are_read_as_degrees(warned):
    mislabelled = lines(*SIDES, **ENDS, crs="EPSG:32736")
    assert read_graph(mislabelled).positions[0].tolist() == [9, 52]
    assert "--crs" in warned()
    assert read_graph(mislabelled, crs="EPSG:32736").positions[0, 1] < -80
    assert not warned()
    assert distance(lines(*SIDES, **ENDS), mislabelled.iloc[[0]][["geometry"]]) == [50]
    assert "taken to be degrees" in warned()


def test_a_zone_may_have_several_nodes(write):
    write("node.csv", "node_id,zone_id,x_coord,y_coord\n1,7,0,0\n2,7,1,0\n3,8,2,0\n")
    write("link.csv", "link_id,from_node_id,to_node_id,length\n1,1,3,1\n2,2,3,1\n")
    write("demand.csv", "o_zone_id,d_zone_id,volume\n7,8,10\n")
    assert gpurpc.impact("link.csv", f=1, demands="demand.csv")["cut_off"].to_pylist() == [5, 5]


def test_a_shapefile_in_utf_8_needs_no_code_page(tmp_path):
    lines(SIDES[0], u=["Köln"], v=["Łódź"]).to_file("n.shp", encoding="utf-8")
    (tmp_path / "n.cpg").unlink()
    assert list(read_graph("n.shp", "geo").nodes) == ["Köln", "Łódź"]


def test_one_null_does_not_round_long_ids():
    ids = pd.array([2**62 + 1, 2**62 + 2, None], "Int64")
    lines(*SIDES, **ENDS, link_id=ids).to_file("n.gpkg")
    assert list(read_graph("n.gpkg").names) == [str(2**62 + 1), str(2**62 + 2), None]


def test_geoparquets_native_encoding_keeps_its_shapes():
    lines(*SIDES).to_parquet("n.parquet", geometry_encoding="geoarrow")
    assert read_graph("n.parquet").weights.tolist() == read_graph(lines(*SIDES)).weights.tolist()


def test_a_geojson_feature_may_have_any_size(monkeypatch):
    monkeypatch.setenv("OGR_GEOJSON_MAX_OBJ_SIZE", "0.01")  # megabytes
    save_layer("n.geojson", [shapely.LineString([(at / 1e4, 0) for at in range(5000)]).wkt])
    with pytest.raises(pyogrio.errors.DataSourceError):
        pyogrio.raw.read("n.geojson")
    assert read_graph("n.geojson").m == 1


def test_a_second_file_of_scenarios_is_added_to_the_first():
    files = [pd.DataFrame({"scenario": [name], "u": [1], "v": [v]}) for name, v in ("a2", "b3")]
    assert distance(pd.DataFrame(ENDS), files) == [50, 20]


def test_a_network_of_one_link_gets_no_warning_about_masks(warned):
    link = pd.DataFrame({"u": ["a"], "v": ["b"]})
    for question, options in ((gpurpc.detours, {}), (gpurpc.impact, {"f": 1}), (gpurpc.worst, {})):
        assert question(link, **options).num_rows == 1
    assert not warned()


def test_from_networkx_reads_one_way_streets_as_the_files_do():
    streets = nx.MultiDiGraph([(1, 2, {"oneway": "T"}), (2, 1, {"oneway": "T"})])
    nx.write_graphml(streets, "n.graphml")
    ours, read = Graph.from_networkx(streets, None), read_graph("n.graphml")
    assert gpurpc.detours(ours).num_rows == gpurpc.detours(read).num_rows == 2
