"""Workbooks with errors, Parquet, Feather and GIS files."""

import json
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlwt

from gpurpc import BackendError, InputError, Oracle, read_demands, read_graph, read_scenarios
from tests.optional import pd

pytestmark = pytest.mark.usefixtures("write")

LINKS = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "length": [2.5, 0.1], "id": [7, 8]})
PLACES = {"a": (8.0, 53.0), "b": (8.5, 53.5), "c": (9.0, 53.0)}


def workbook(rows, suffix=".xlsx"):
    if suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("Sheet")
        for at, row in enumerate(rows):
            for column, cell in enumerate(row):
                is_error = str(cell).startswith("#")
                line = sheet.row(at)
                (line.set_cell_error if is_error else line.write)(column, cell)
    book.save(f"book{suffix}")
    return f"book{suffix}"


@pytest.mark.parametrize(
    ("suffix", "error"),
    [(".xlsx", "#N/A"), (".xlsx", "#REF!"), (".xlsx", "=A1&B1"), (".xls", "#REF!")],
)
def test_a_cell_with_an_error_is_never_a_blank(write, suffix, error):
    graph = read_graph(write("n.csv", "a,b\nb,c\n"))
    for read, header, row in [
        (lambda path: read_scenarios(path, graph), "scenario source target", ["cut", "b", error]),
        (lambda path: read_demands(path, graph), "source target volume", ["a", "b", error]),
        (read_graph, "source target oneway", ["a", "b", error]),
        (read_graph, "source target length", ["a", "b", error]),
    ]:
        with pytest.raises(InputError, match="cell C2"):
            read(workbook([header.split(), row], suffix))
    assert read_graph(workbook([["source", "target", "note"], ["a", "b", error]], suffix)).m == 1


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_columnar_files_go_wherever_a_csv_does(save):
    save(LINKS.astype({"from": "category"}), "links")
    graph = read_graph("links")
    assert (graph.nodes, graph.weights.tolist()) == (["a", "b", "c"], [2.5, 0.1])
    save(pd.DataFrame({"source": ["a"], "target": ["c"], "volume": [3]}), "demands")
    assert read_demands("demands", graph) == {("a", "c"): 3}
    save(pd.DataFrame({"scenario": "x", "source": ["a", "c"], "target": ["b", None]}), "sets")
    assert list(read_scenarios("sets", graph)["x"]) == [0, 4]
    Path("links").write_bytes(Path("links").read_bytes()[:200])
    with pytest.raises(InputError, match="damaged Parquet or Feather"):
        read_graph("links")


def test_parquet_keeps_names_and_lengths_to_the_last_bit():
    names, lengths = ["007", "a,b", 'say "x"', "7"], np.random.default_rng(0).random(3)
    pd.DataFrame({"u": names[:3], "v": names[1:], "weight": lengths}, [5, 9, 2]).to_parquet("n")
    graph = read_graph("n")
    assert (graph.nodes, graph.weights.tolist()) == (names, lengths.tolist())


def save_layer(path, table=LINKS, layer="links"):
    raw = pytest.importorskip("pyogrio.raw")
    lines = [
        struct.pack("<BII6d", 1, 2, 3, *PLACES[u], 0, 0, *PLACES[v])
        for u, v in zip(LINKS["from"], LINKS["to"], strict=True)
    ]
    columns = [table[name].to_numpy() for name in table]
    given = {"layer": layer, "geometry_type": "LineString", "crs": "EPSG:4326"}
    raw.write(path, np.array(lines, object), columns, list(table), **given)
    return path


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".zip"])
def test_lines_give_the_places_of_their_ends(suffix):
    Path("folder").mkdir()
    path = save_layer(f"folder/n{suffix.replace('.zip', '.shp')}")
    graph = read_graph(shutil.make_archive("n", "zip", "folder") if suffix == ".zip" else path)
    assert Oracle(graph).distance("a", "c") == 2.6
    assert graph.positions.tolist() == [list(PLACES[node]) for node in graph.nodes]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_geojson_as_web_tools_write_it(write, encoding):
    line = {"type": "MultiLineString", "coordinates": [[[8, 53, 0], [9, 54, 0]]]}
    link = {"geometry": line, "properties": {"u": 7, "v": 8, "name": "Süd", "length": 2}}
    place = {"geometry": {"type": "Point", "coordinates": [8, 53]}, "properties": {}}
    features = [{"type": "Feature"} | one for one in (place, link)]
    text = json.dumps({"features": features, "type": "FeatureCollection"}, ensure_ascii=False)
    graph = read_graph(write("n.json", text.encode(encoding)))
    assert (graph.nodes, graph.names) == (["7", "8"], ["Süd"])
    assert graph.positions.tolist() == [[8, 53], [9, 54]]


def test_a_malformed_feature_is_not_dropped(write):
    link = {"geometry": None, "properties": {"u": 7, "v": 8}}
    text = json.dumps({"type": "FeatureCollection", "features": [{"type": "Feature"} | link, link]})
    with pytest.raises(InputError, match="only 1 of its 2 features"):
        read_graph(write("n.geojson", text))


def test_a_layer_can_be_chosen():
    save_layer("n.gpkg", layer="rail")
    save_layer("n.gpkg", LINKS.assign(length=1), "road")
    with pytest.raises(InputError, match=r"'rail', 'road'.*--layer"):
        read_graph("n.gpkg")
    assert read_graph("n.gpkg", layer="road").weights.tolist() == [1, 1]
    assert read_graph("n.gpkg#rail").weights.tolist() == [2.5, 0.1]


def test_the_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(BackendError, match="extra `gis`"):
        read_graph(write("n.json", json.dumps({"type": "FeatureCollection", "features": []})))
