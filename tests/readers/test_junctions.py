"""Lines decide the topology, and geometry is done on the earth."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest
import shapely

import gpurpc
from gpurpc import InputError, TooLargeError, read_graph, read_scenarios
from tests.layers import areas, lines, points
from tests.optional import pd

pytestmark = pytest.mark.usefixtures("write")

HIGH_STREET = [(11, 0), (11.01, 0), (11.02, 0)]
CROSSING = [(11.01, -0.01), (11.01, 0), (11.01, 0.01)]
UTM = "EPSG:25832"


def parts(graph):
    joined = nx.Graph(graph.edges.tolist())
    return nx.number_connected_components(joined)


@pytest.mark.parametrize(
    ("one", "other", "links", "count"),
    [
        (HIGH_STREET, CROSSING, 4, 1),
        (HIGH_STREET, CROSSING[1:], 3, 1),
        (HIGH_STREET[::2], CROSSING[1:], 3, 1),
        (HIGH_STREET[::2], CROSSING[::2], 2, 2),
        (HIGH_STREET, HIGH_STREET[::-1], 2, 1),
    ],
)
def test_lines_meet_at_shared_vertices_and_where_an_end_lies_on_one(one, other, links, count):
    graph = read_graph(lines(one, other))
    assert (graph.m, parts(graph)) == (links, count)
    assert read_graph(lines(one, other), join_at="ends").m == 2


def test_an_end_within_reach_of_a_line_is_joined_on_request(warned):
    streets = lines(HIGH_STREET[::2], [(11.01, 0.00001), (11.01, 0.01)])
    assert parts(read_graph(streets)) == 2
    assert "with 2 metres would make the 2 parts 1" in warned()
    assert (parts(read_graph(streets, join=2)), warned()) == (1, "")
    read_graph(lines([(11, 0), (11.00001, 0)], HIGH_STREET), join=2)
    assert "makes loops" in warned()


@pytest.mark.parametrize(("height", "count"), [(0.3, 1), (8, 2)])
@pytest.mark.parametrize("street", [HIGH_STREET, HIGH_STREET[:2], HIGH_STREET[::2]])
def test_lines_at_other_heights_stay_apart(street, height, count):
    above = [(*point, height) for point in CROSSING[1:]]
    assert parts(read_graph(lines([(*point, 0) for point in street], above))) == count


@pytest.mark.parametrize("level", [{"layer": [0, 1]}, {"bridge": [None, "yes"]}])
def test_a_bridge_passes_over_a_road_and_comes_down_at_its_ends(level):
    assert parts(read_graph(lines(HIGH_STREET, CROSSING, **level))) == 2
    assert parts(read_graph(lines(HIGH_STREET, CROSSING[1:], **level))) == 1


def test_pieces_keep_their_lines_name_and_row_and_share_its_weight():
    streets = lines(HIGH_STREET, CROSSING[1:], name=["High", "Mill"], length=[10, 3])
    rows = gpurpc.detours(streets).select(["link", "row", "length"]).to_pydict()
    assert rows == {"link": ["High", "High", "Mill"], "row": [0, 0, 1], "length": [5, 5, 3]}


def test_parts_of_a_line_are_put_in_order():
    orders = "(9.02 52, 9.0100001 52), (9.01 52, 9 52)", "(9 52, 9.01 52), (9.02 52, 9.01 52)"
    shapes = [shapely.from_wkt(f"MULTILINESTRING ({parts})") for parts in orders]
    graph = read_graph(areas(*shapes, u=["a", "c"], v=["b", "d"]), "geo")
    assert graph.weights.tolist() == [1.369, 1.369]
    assert sorted(graph.positions[:, 0]) == [9, 9, 9.02, 9.02]


def test_180_east_is_180_west():
    graph = read_graph(lines([(179.9, 0), (180, 0)], [(-180, 0), (-179.9, 0)]))
    assert (graph.n, graph.weights.tolist()) == (3, [11.12, 11.12])
    cut = shapely.from_wkt("MULTILINESTRING ((179.9 0, 180 0), (-180 0, -179.9 0))")
    assert read_graph(areas(cut, u=[1], v=[2]), "geo").weights.tolist() == [22.239]


def test_a_long_link_follows_its_great_circle():
    ends = {"from_lon": 139.7, "from_lat": 35.7, "to_lon": -118.2, "to_lat": 34.0}
    cable = read_graph(pd.DataFrame([{"source": "Tokyo", "target": "LA", **ends}]), "geo")
    boxes = [(-175, 40, -165, 55), (30, 30, 36, 38), (-175, 30, -165, 38)]
    seas = areas(*shapely.box(*np.transpose(boxes)), name=["north", "Cyprus", "south"])
    assert read_scenarios(seas, cable) == {"north": [0], "Cyprus": [], "south": []}


def test_a_long_link_is_straight_in_its_own_system():
    link = read_graph(lines([(450_000, 5_800_000), (500_000, 5_800_000)], crs=UTM))
    pond = shapely.Point(475_000, 5_800_000).buffer(5)
    assert read_scenarios(areas(pond, crs=UTM, name=["pond"]), link) == {"pond": [0]}


def test_overlapping_parts_of_a_flood_are_wet():
    link = read_graph(lines([(9.004, 52), (9.006, 52)]))
    both = shapely.MultiPolygon([shapely.box(9, 51, 9.01, 53), shapely.box(9.002, 51.5, 9.02, 54)])
    assert read_scenarios(areas(both, name=["both"]), link) == {"both": [0]}


def test_each_shape_may_state_its_own_system():
    link = read_graph(lines([(9, 52), (9.01, 52)]))
    pond = areas(shapely.box(9.004, 51.999, 9.006, 52.001))
    shapes = [f"SRID={code};{pond.to_crs(code).geometry[0].wkt}" for code in (4326, 25832, 3857)]
    table = pd.DataFrame({"name": list("abc"), "geometry": shapes})
    assert read_scenarios(table, link) == {"a": [0], "b": [0], "c": [0]}


@pytest.mark.parametrize(("y", "cause"), [(91, "latitude 91"), (np.nan, "no number")])
def test_a_vertex_that_is_not_on_the_earth_is_named(write, y, cause):
    shapes = [HIGH_STREET, [(11, 0), (11, y), (11, 1)]]
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "LineString", "coordinates": own}}
        for name, own in zip(["High", "Odd"], shapes, strict=True)
    ]  # fmt: skip
    write("n.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.raises(InputError, match=f"feature 2 \\('Odd'\\).*{cause}"):
        read_graph("n.geojson")


def test_projected_lines_without_a_system_have_their_own_lengths(warned):
    graph = read_graph(lines([(500_000, 5_800_000), (500_030, 5_800_040)], crs=None))
    assert graph.weights.tolist() == [50]
    assert "--crs" in warned()


def test_a_lone_point_without_columns_is_no_name_of_a_node():
    roads = lines([(0, 0), (0.01, 0)], u=[0], v=[1], length=[5])
    rows = gpurpc.distances(roads, sources=points((0.01, 0)), targets=[0])
    assert rows["distance"].to_pylist() == [5]


def test_points_need_a_row(write):
    with pytest.raises(InputError, match="a header, but no nodes or points"):
        gpurpc.distances(lines(HIGH_STREET), sources=write("homes.csv", "name,lon,lat\n"))


def test_polygons_are_refused_once_their_links_pass_max_memory():
    streets = lines(*([(at / 1e3, 0), ((at + 1) / 1e3, 0)] for at in range(1000)))
    floods = areas(*[shapely.box(0, -1, 1, 1)] * 300, name=range(300))
    with pytest.raises(TooLargeError, match="first 63 scenarios"):
        gpurpc.impact(streets, scenarios=floods, max_memory=1_000_000)


def random_town(seed):
    """Return streets with a bend each, in degrees from the town's middle, and homes beside them."""
    generator = np.random.default_rng(seed)
    grid = nx.grid_2d_graph(4, 4)
    places = {node: (np.array(node) - 1.5 + generator.uniform(-0.2, 0.2, 2)) / 500 for node in grid}
    streets = []
    for u, v in grid.edges:
        bend = (places[u] + places[v]) / 2 + generator.uniform(-2e-4, 2e-4, 2)
        streets += [np.array([places[u], bend, places[v]])] * (generator.random() < 0.85)
    one_way = generator.random(len(streets)) < 0.2 * (seed % 2)
    return streets, one_way, generator.uniform(-0.003, 0.003, (8, 2))


def answers(streets, one_way, homes, east=9.0, crs=None, wet=()):
    def placed(own):
        return np.column_stack([(own[:, 0] + east + 180) % 360 - 180, own[:, 1] + 52])

    roads = lines(*map(placed, streets), oneway=one_way, fid=range(len(streets)))
    sites = points(*placed(homes), name=list("abcdefgh"))
    pond = shapely.get_coordinates(shapely.box(-5e-4, -5e-4, 8e-4, 8e-4))
    scenarios = [areas(shapely.Polygon(placed(pond)), name=["pond"])]
    scenarios += [lines(*map(placed, wet), scenario="wet", fid=range(len(wet)))] if wet else []
    roads, sites = (own.to_crs(crs) if crs else own for own in (roads, sites))
    ends = {"sources": sites[:5], "targets": sites[5:], "snap": "lines"}
    found = [gpurpc.distances(roads, **ends, geometry=False)["distance"]]
    if wet:
        found.append(
            gpurpc.distances(roads, **ends, scenarios=scenarios, geometry=False)["distance"]
        )
    return np.concatenate(found)


@pytest.mark.parametrize("seed", range(8))
def test_a_network_gives_the_same_answers_however_it_is_written(seed):
    streets, one_way, homes = random_town(seed)
    wet = streets[::7]
    usual = answers(streets, one_way, homes, wet=wet)
    order = np.random.default_rng(seed).permutation(len(streets))
    turned = [
        own if is_one_way else own[::-1] for own, is_one_way in zip(streets, one_way, strict=True)
    ]
    for other in (
        answers([streets[at] for at in order], one_way[order], homes, wet=wet),
        answers(turned, one_way, homes, wet=wet),
        answers(streets, one_way, homes, crs=UTM, wet=wet),
        answers(streets, one_way, homes, crs="EPSG:3857", wet=wet),
        answers(streets, one_way, homes, east=180, wet=wet),
        answers([half for own in streets for half in (own[:2], own[1:])], one_way.repeat(2), homes),
    ):
        assert other == pytest.approx(usual[: len(other)], abs=0.008)  # each length is to the metre
    assert np.isfinite(usual).any()


def divided_by_hand(streets, one_way, homes):
    """Return arcs in a plane, with each street cut at the feet of its homes."""
    shapes = list(map(shapely.LineString, streets))
    stops = [
        [(0, tuple(own[0])), (line.length, tuple(own[-1]))]
        for own, line in zip(streets, shapes, strict=True)
    ]
    for name, home in enumerate(shapely.points(homes)):
        street = shapely.distance(shapes, home).argmin()
        stops[street].append((shapes[street].project(home), name))
    arcs = nx.MultiDiGraph()
    for street, own in enumerate(stops):
        own.sort(key=lambda stop: stop[0])
        for (start, u), (stop, v) in itertools.pairwise(own):
            for ends in [(u, v)] + [(v, u)] * (not one_way[street] or start == stop):
                arcs.add_edge(*ends, weight=stop - start, street=street if stop > start else -1)
    return arcs


@pytest.mark.filterwarnings("ignore:.*crs.*not provided")
@pytest.mark.parametrize("seed", range(12))
def test_points_on_lines_divide_their_links(seed):
    streets, one_way, homes = random_town(seed)
    streets, homes = (
        [1e5 * own + 1e4 for own in streets],
        1e5 * np.vstack([homes, homes[:3] + 1e-4]) + 1e4,
    )
    names = [f"s{at}" for at in range(len(streets))]
    roads = lines(*streets, crs=None, oneway=one_way, link_id=names)
    sites = points(*homes, crs=None, name=[f"h{at}" for at in range(len(homes))])
    ends = {"sources": sites[:6], "targets": sites[6:], "snap": "lines", "geometry": False}
    each = pd.DataFrame({"scenario": names, "link_id": names})
    found = gpurpc.distances(roads, scenarios=each, **ends).to_pandas()
    arcs = divided_by_hand(streets, one_way, homes)
    for row in found.itertuples():
        left = nx.subgraph_view(
            arcs,
            filter_edge=lambda *arc, row=row: arcs.edges[arc]["street"] != int(row.scenario[1:]),
        )
        reached = nx.single_source_dijkstra_path_length(left, int(row.source[1:]))
        assert row.distance == pytest.approx(reached.get(int(row.target[1:]), np.inf), abs=0.02)
    assert len(found) == len(streets) * 30
    ranked = gpurpc.impact(roads, f=1, top=0, **ends).to_pandas().set_index("links")["cut_off"]
    lost = np.isinf(found["distance"]).groupby(found["scenario"]).sum()
    apart = np.isinf(gpurpc.distances(roads, **ends)["distance"]).sum()
    assert ranked.to_dict() == (lost - apart).to_dict()


def test_a_point_whose_node_is_on_another_road_gets_a_warning(warned):
    roads = lines([(11, 0), (11.02, 0)], [(11, 0), (11.01, 0.001)], u=[1, 1], v=[2, 3])
    ask = {"weight": "geo", "sources": points((11.01, 0.0002), name=["farm"]), "targets": "2"}
    assert gpurpc.distances(roads, **ask)["distance"].to_pylist() == [3.341]
    assert "on another road" in warned()
    assert gpurpc.distances(roads, snap="lines", **ask)["distance"].to_pylist() == [1.112]
    gpurpc.distances(roads, snap="nodes", **ask)
    assert not warned()
