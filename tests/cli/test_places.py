"""Points, lines and polygons on the command line."""

import json
from pathlib import Path

import pytest
import shapely

from tests.layers import save_layer

# West, middle and east along a street, with a loop to the north between the first two.
STREETS = [
    "LINESTRING (0 0, 1000 0)",
    "LINESTRING (1000 0, 1000 1000, 0 1000, 0 0)",
    "LINESTRING (1000 0, 2000 0)",
]
HOMES = "name,x,y,people\nElm,10,0,3\nOak,0,10,4\nAsh,2000,10,5\nYew,1000,10,6\n"
ASKED = "n.gpkg --scenarios flood.geojson --sources homes.csv --targets clinics.shp"


@pytest.fixture(autouse=True)
def _town(run, write):
    save_layer("n.gpkg", STREETS, "EPSG:3857", length=[1, 3, 1], depth=[0.5, 0, 2])
    write("homes.csv", HOMES)
    save_layer("clinics.shp", ["POINT (990 0)"], "EPSG:3857", name=["<b>Clinic"])
    ponds = (
        "MULTIPOLYGON (((400 -9, 600 -9, 500 9, 400 -9)), ((1400 -9, 1600 -9, 1500 9, 1400 -9)))"
    )
    save_layer("flood.geojson", [ponds], "EPSG:3857", name=["surge"])


def test_each_point_has_a_row_under_its_own_name(run):
    expected = {"Elm": "3", "Oak": "3", "Ash": "inf", "Yew": "0"}
    assert {row[1]: row[2] for row in run(f"distances {ASKED} --nearest")[1:]} == expected
    assert "snapped 4 points to 3 nodes; the farthest" in run.notes
    rows = run(f"distances {ASKED}")[1:]
    assert {row[1]: row[3] for row in rows} == expected
    assert {row[2] for row in rows} == {"<b>Clinic"}
    rows = run("worst n.gpkg -f 1 --sources homes.csv --targets clinics.shp")[1:]
    assert {row[0]: row[3] for row in rows} == {"Elm": "3", "Oak": "3", "Ash": "1", "Yew": "0"}
    rows = run("availability n.gpkg -p 0.5 -f 3 --sources homes.csv --targets clinics.shp")[1:]
    assert {row[0]: row[3] for row in rows} == {
        "Elm": "0.75",
        "Oak": "0.75",
        "Ash": "0.5",
        "Yew": "1",
    }


def test_each_point_counts(run):
    assert run(f"impact {ASKED}")[1][:4] == ["surge", "1", "2", "4"]
    assert run(f"impact {ASKED} --nearest")[1][:4] == ["surge", "5", "7", "14"]  # as in `access`
    row = run(f"impact {ASKED} --nearest --demands homes.csv --report r.html --plot p.png")[1]
    assert row == ["surge", "5", "7", "14", "3", "Elm and 1 more"]
    page = Path("r.html").read_text()
    assert all(f"<span>{name}" in page for name in ("Elm", "Oak", "Ash"))
    assert "&lt;b&gt;Clinic" in page
    run(f"impact {ASKED} --demands homes.csv", 2)
    assert "go with --nearest" in run.notes


def test_the_network_may_have_its_own_depths(run):
    command = "impact n.gpkg --scenarios n.gpkg --scenarios-where"
    assert run(f"{command} 'depth>1'")[1][:2] == ["depth>1", "2"]
    assert run(f"{command} 'depth>0' --scenarios-where 'depth<1'")[1][1:3] == ["0", "2"]
    assert "warning" not in run.notes


def features(path):
    return [one["geometry"] for one in json.loads(Path(path).read_text())["features"]]


def test_geojson_follows_the_lines_in_degrees(run):
    run(f"distances {ASKED} --nearest -o out.geojson")
    km = 0.008983
    route = shapely.LineString(features("out.geojson")[0]["coordinates"])
    around = shapely.LineString([[0, 0], [0, km], [km, km], [km, 0]])
    assert shapely.hausdorff_distance(route, around) < 1e-6
    assert route.coords[-1] == pytest.approx((km, 0), abs=1e-6)
    run("detours n.gpkg -o out.geojson")
    drawn = [shapely.geometry.shape(one).length / km for one in features("out.geojson")]
    assert drawn == pytest.approx([1, 3, 1], abs=1e-3)


def test_geojson_is_cut_at_the_antimeridian(run, write):
    write("sea.csv", "from,to,from_lon,from_lat,to_lon,to_lat\na,b,170,0,-170,10\n")
    pieces = [[[170, 0], [180, 5]], [[-180, 5], [-170, 10]]]
    for command in ("impact sea.csv -f 1", "worst sea.csv -f 1"):
        run(f"{command} -o out.geojson")
        assert features("out.geojson")[0] == {"type": "MultiLineString", "coordinates": pieces}


def test_a_warning_looks_like_one(run, write):
    write("twice.csv", "from,to\na,b\nb,a\n")
    run("unreachable twice.csv")
    assert [line.startswith("gpurpc: warning: ") for line in run.notes.splitlines()] == [
        False,
        True,
    ]
