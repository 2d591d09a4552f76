"""Lines, points, polygons and coordinate systems."""

import contextlib
import http.server
import json
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pyproj
import pytest
import shapely

from gpurpc import BackendError, Graph, InputError, Oracle, read_graph, read_scenarios
from gpurpc.geometry.earth import metres_between
from gpurpc.graph import lines_of
from gpurpc.readers.inputs.sites import read_sites
from gpurpc.readers.tables.layout import Dialect
from tests.layers import save_layer

pytestmark = [
    pytest.mark.usefixtures("write"),
    pytest.mark.filterwarnings("ignore:.*crs.*not provided"),
]

# In UTM zone 32: a street of 300 m with a bend, and two straight ones of 100 m.
STREETS = [
    "LINESTRING (500000 5800000, 500000 5800100, 500100 5800100, 500100 5800000)",
    "LINESTRING (500200 5800000, 500100 5800000)",
    "LINESTRING (500000 5800000, 500100 5800000)",
]
ENDS = {"u": ["a", "b", "a"], "v": ["b", "c", "b"]}
UTM = "EPSG:25832"
AT_THE_BEND = (
    "POLYGON ((500040 5800090, 500060 5800090, 500060 5800110, 500040 5800110, 500040 5800090))"
)


def town(**options):
    return read_graph(save_layer("n.gpkg", STREETS, UTM, **ENDS), "geo", **options)


def as_geoparquet():
    geo = {
        "primary_column": "geom",
        "columns": {"geom": {"encoding": "WKB", "crs": pyproj.CRS(UTM).to_json_dict()}},
    }
    table = pa.table(ENDS | {"geom": list(shapely.to_wkb(shapely.from_wkt(STREETS)))})
    pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), "n.gpq")
    return "n.gpq"


def as_text():
    rows = (
        f'{u},{v},"SRID=25832;{line}"' for u, v, line in zip(*ENDS.values(), STREETS, strict=True)
    )
    Path("n.csv").write_text("\n".join(["u,v,geom", *rows]))
    return "n.csv"


def zipped(name):
    Path("in!side").mkdir()
    save_layer(name, STREETS, UTM, **ENDS)
    for part in Path().glob("n.*"):
        shutil.move(part, "in!side")
    return shutil.make_archive("ours!", "zip", ".", "in!side")


SAVED = {
    **{
        name: lambda name=name: save_layer(name, STREETS, UTM, **ENDS)
        for name in ("n.gpkg", "n.shp", "n.geojson")
    },
    **{f"zipped {name}": lambda name=name: zipped(name) for name in ("n.gpkg", "n.shp")},
    "a path with !": lambda: zipped("n.shp") and "in!side/n.shp",
    "GeoParquet": as_geoparquet,
    "well-known text": as_text,
}


@pytest.mark.parametrize("kind", SAVED)
def test_lines_in_metres_become_degrees_and_lengths(caplog, kind):
    graph = read_graph(SAVED[kind](), "geo")
    assert graph.weights == pytest.approx([0.3, 0.1, 0.1], abs=0.0011)
    assert graph.positions[0] == pytest.approx([9, 52.3503], abs=1e-4)
    assert np.array_equal(lines_of(graph).ends(), graph.positions[graph.edges])
    assert not caplog.text


def test_small_coordinates_in_metres_are_no_degrees(caplog):
    line = ["LINESTRING (0 0, 80 0)"]
    assert read_graph(
        save_layer("n.gpkg", line, "EPSG:3857", u=[1], v=[2]), "geo"
    ).weights.tolist() == [0.08]
    save_layer("n.shp", line, None, u=[1], v=[2])
    read_graph("n.shp", "geo")
    assert "--crs" in caplog.text
    assert read_graph("n.shp", "geo", crs="EPSG:3857").weights.tolist() == [0.08]
    with pytest.raises(InputError, match="cannot use the coordinate system"):
        read_graph("n.shp", crs="nowhere")


def test_a_projected_graphml(write):
    keys = "".join(
        f'<key id="{name}" attr.name="{name}"/>' for name in ("crs", "x", "y", "geometry")
    )
    nodes = "".join(
        f'<node id="{x}"><data key="x">{x}</data><data key="y">5800000</data></node>'
        for x in (500000, 500100)
    )
    edge = f'<edge source="500100" target="500000"><data key="geometry">{STREETS[0]}</data></edge>'
    path = write(
        "n.graphml",
        f'<graphml>{keys}<graph><data key="crs">{UTM}</data>{nodes}{edge}</graph></graphml>',
    )
    assert read_graph(path, "geo").weights == pytest.approx([0.3], abs=0.0011)


def test_one_way_lines_that_are_drawn_against_their_columns(write, caplog):
    ways = {"oneway": ["no", "yes", "no"], "length": [1, 1, 1]}
    path = save_layer("n.gpkg", STREETS, UTM, **ENDS, **ways)
    assert Oracle(read_graph(path)).distance("c", "b") == np.inf
    assert "1 of 1 one-way lines are drawn from 'v' to 'u'" in caplog.text
    caplog.clear()
    assert Oracle(read_graph(path, follow="columns")).distance("c", "b") == np.inf
    osmnx = save_layer("osmnx.gpkg", STREETS, UTM, **ENDS, **ways, key=[0, 0, 1])
    for graph in (read_graph(path, follow="lines"), read_graph(osmnx)):
        assert Oracle(graph).distance("c", "b") == 1
        assert read_scenarios(write("s.csv", "scenario,u,v\nx,b,c\n"), graph) == {"x": [1]}
    assert not caplog.text


def test_ends_are_joined_and_crossings_are_not(caplog):
    caplog.set_level("INFO")
    bridge = "LINESTRING (500150 5799900, 500150 5800100)"
    loose = "LINESTRING (500200.5 5800000, 500300 5800000)"
    path = save_layer("n.gpkg", [*STREETS, bridge, loose], UTM)
    graph = read_graph(path)
    assert graph.edges.tolist() == [[0, 1], [2, 1], [0, 1], [3, 4], [5, 6]]
    assert graph.weights[0] == pytest.approx(0.3, abs=0.0011)
    assert "gives 3 parts" in caplog.text
    assert "with 1 metres would make the 3 parts 2" in caplog.text
    assert [read_graph(path, join=metres).n for metres in (0.4, 0.6)] == [7, 6]
    with pytest.raises(InputError, match="join=-1"):
        read_graph(path, join=-1)


def test_the_pieces_of_a_line_share_its_weight():
    lines = ["MULTILINESTRING ((0 0, 1 0), (1 0, 2 0))", "MULTILINESTRING ((2 0, 3 0), (4 0, 7 0))"]
    graph = read_graph(save_layer("n.gpkg", lines, cost=[5, 8], name=["x", "y"]))
    assert (graph.weights.tolist(), graph.names) == ([5, 2, 6], ["x", "y", "y"])


@pytest.mark.parametrize("seed", range(5))
def test_joining_finds_the_network_that_was_drawn(write, seed):
    generator = np.random.default_rng(seed)
    places = generator.random((30, 2))
    edges = generator.integers(30, size=(60, 2))
    shaken = places[edges] + generator.uniform(-1e-6, 1e-6, (60, 2, 2))
    rows = "\n".join(",".join(map(repr, row)) for row in shaken.reshape(-1, 4).tolist())
    found = read_graph(
        write("n.csv", f"from_lon,from_lat,to_lon,to_lat\n{rows}"), join=1
    ).edges.ravel()
    assert np.array_equal(found[:, None] == found, edges.ravel()[:, None] == edges.ravel())


@pytest.mark.parametrize("seed", range(5))
def test_nearest_nodes_are_the_nearest(seed):
    generator = np.random.default_rng(seed)
    places, points = (generator.uniform((-180, -90), (180, 90), (count, 2)) for count in (40, 200))
    places[0] = np.nan
    graph = Graph(list(range(40)), np.zeros((0, 2)), None, False, positions=places)
    expected = [np.nanargmin(metres_between(places, point[None])) for point in points]
    assert graph.nearest_nodes(*points.T).tolist() == expected
    for wrong in (([1, 2], [3]), ([0], [91]), ([np.nan], [0]), ("x", "y")):
        with pytest.raises(InputError, match="longitude"):
            graph.nearest_nodes(*wrong)
    with pytest.raises(InputError, match="the nodes have none"):
        Graph.from_edges([(0, 1)]).nearest_nodes(0, 0)


def test_points_in_any_system_are_snapped(write, caplog):
    graph = town()
    east, north = graph.positions[2] + 1e-5
    for path in (
        save_layer("p.shp", ["POINT (500195 5800004)"], UTM, id=[1], name=["Mill"]),
        save_layer("p.geojson", [f"POINT ({east} {north})"], label=["Mill"]),
        write("a.csv", f"id,Latitude,Longitude,site name\n1,{north},{east},Mill\n"),
        write("b.csv", f"name;lon;lat\nMill;{east};{north}\n".replace(".", ",")),
        write("c.csv", "name,X,Y\nMill,500195,5800004\n"),
    ):
        sites = read_sites(path, graph, Dialect())
        assert (sites.nodes.tolist(), sites.names) == ([2], ["Mill"])
    assert not caplog.text
    read_sites(write("p.csv", f"name,lon,lat\nMill,{north},{east}\n"), graph, Dialect())
    assert "far from this network" in caplog.text
    with pytest.raises(InputError, match="line 3: this row has no place"):
        read_sites(write("p.csv", "name,lon,lat\nMill,9,52\nBarn,,\n"), graph, Dialect())


def test_a_point_that_is_cut_off_to_begin_with(write, caplog):
    graph = read_graph(
        save_layer("n.gpkg", [*STREETS, "LINESTRING (500300 5800000, 500400 5800000)"], UTM)
    )
    read_sites(write("p.csv", "name,x,y\nIsle,500390,5800000\n"), graph, Dialect())
    assert "cut off before anything fails: 'Isle'" in caplog.text


def test_tables_with_longitudes_need_no_extra(write, monkeypatch):
    for name in ("shapely", "pyproj", "pyogrio"):
        monkeypatch.setitem(sys.modules, name, None)
    graph = read_graph(write("n.csv", "u,v,lon1,lat1,lon2,lat2\na,b,0,0,1,0\n"), "geo")
    assert graph.weights.tolist() == [111.195]
    assert read_sites(write("p.csv", "lat,lng\n0,0.9\n"), graph, Dialect()).nodes.tolist() == [1]
    assert read_graph(as_text()).m == 3
    with pytest.raises(BackendError, match="extra `gis`"):
        read_graph("n.csv", "geo")


def test_polygons_fail_the_lines_that_they_touch(write, caplog):
    graph = town()
    around_c = shapely.Point(500200, 5800000).buffer(5).wkt
    path = save_layer(
        "f.gpkg", [AT_THE_BEND, around_c, around_c], UTM, name=["x", "x", "y"], depth=[1, 0.1, 0.2]
    )
    assert read_scenarios(path, graph, where="depth>0.3") == {"x": [0], "y": []}
    assert not caplog.text
    assert read_scenarios(path, graph) == {"x": [0, 1], "y": [1]}
    assert read_scenarios(save_layer("rain.shp", [AT_THE_BEND, around_c], UTM), graph) == {
        "rain": [0, 1]
    }
    drawn = {"type": "Polygon", "coordinates": [[[8, 52], [10, 52], [9, 53], [8, 52]]]}
    assert read_scenarios(write("all.json", json.dumps(drawn)), graph) == {"all": [0, 1, 2]}
    straight = pickle.loads(pickle.dumps(graph))
    assert read_scenarios(
        write("f.csv", f'name,wkt\nx,"SRID=25832;{AT_THE_BEND}"\n'), straight
    ) == {"x": []}
    assert "no polygon touches a link" in caplog.text


def test_a_write_ahead_log_is_read_and_left_alone():
    save_layer(
        "n.gpkg",
        STREETS,
        UTM,
        {"layer_options": {"FID": "link_id", "SPATIAL_INDEX": "NO"}},
        **ENDS,
        cost=[1, 1, 1],
    )
    with contextlib.closing(sqlite3.connect("n.gpkg")) as editor:
        editor.executescript("pragma journal_mode=wal; update n set cost = 7 * link_id;")
        before = Path("n.gpkg").read_bytes()
        graph = read_graph("n.gpkg")
        assert Path("n.gpkg").read_bytes() == before
    assert (graph.weights.tolist(), graph.names) == ([7, 14, 21], ["1", "2", "3"])


def collection(*properties, **members):
    line = {"type": "LineString", "coordinates": [[8, 53], [9, 54]]}
    features = [
        {"type": "Feature", "id": 70 - at, "geometry": line, "properties": own}
        for at, own in enumerate(properties)
    ]
    return json.dumps({"type": "FeatureCollection", **members, "features": features})


def test_geojson_keeps_numeric_ids_and_names_like_dates(write):
    graph = read_graph(
        write("n.geojson", collection(*[{"u": "1001/01/02", "v": "1001/01/03"}] * 2))
    )
    assert (graph.nodes, graph.names) == (["1001/01/02", "1001/01/03"], ["70", "69"])


def test_the_encoding_of_a_shapefile():
    save_layer("n.shp", STREETS[:1], UTM, {"encoding": "cp1251"}, u=["Тула"], v=["Омск"])
    Path("n.cpg").unlink(missing_ok=True)
    save_layer("m.shp", STREETS[:1], UTM, u=["Тула"], v=["Омск"])
    for path in ("n.shp", "m.shp"):
        assert read_graph(path, encoding="cp1251").nodes == ["Тула", "Омск"]


@pytest.fixture
def server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            own.asked.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as own:
        own.asked = []
        threading.Thread(target=own.serve_forever, args=(0.01,)).start()
        yield own
        own.shutdown()


def test_a_file_leads_to_no_other_file_or_address(write, server):
    address = f"http://127.0.0.1:{server.server_port}/crs"
    link = {"u": 1, "v": 2}
    for key in ("crs", "CRS"):
        for kind, name in (("link", "href"), ("URL", "url"), ("name", "name")):
            write(
                "n.geojson",
                collection(link, **{key: {"type": kind, "properties": {name: address}}}),
            )
            with zipfile.ZipFile("n.zip", "w") as archive:
                archive.write("n.geojson")
            for path in ("n.geojson", "n.zip"):
                with pytest.raises(InputError, match="opens no other address"):
                    read_graph(path)
    elsewhere = f"<OGRVRTDataSource><OGRVRTLayer name='n'><SrcDataSource>{address}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    with zipfile.ZipFile("n.zip", "w") as archive:
        archive.writestr("n.shp", elsewhere)
    with pytest.raises(InputError, match="damaged"):
        read_graph("n.zip")
    assert read_graph(write("n.geojson", collection(link | {"note": elsewhere}))).m == 1
    assert not server.asked


def test_proj_fetches_no_grid_whatever_the_environment_says(server):
    address = f"http://127.0.0.1:{server.server_port}"
    british = save_layer("n.gpkg", ["LINESTRING (530000 180000, 530300 180400)"], "EPSG:27700")
    with_grid = f"+proj=utm +zone=32 +ellps=bessel +nadgrids={address}/grid.tif +type=crs"
    program = f"""
import gpurpc
print(gpurpc.read_graph({british!r}).weights.round(2))
try:
    gpurpc.read_graph({british!r}, crs={with_grid!r})
except gpurpc.InputError:
    pass
"""
    online = os.environ | {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": address}
    printed = subprocess.check_output([sys.executable, "-c", program], env=online, text=True)
    assert (printed, server.asked) == ("[0.5]\n", [])
