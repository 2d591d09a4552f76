"""Depths from rasters and polygons, as people save them, and files that are damaged."""

import sqlite3
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely

import gpurpc
from gpurpc import InputError
from tests.layers import areas, lines, save_raster
from tests.planning.test_column_roles import codes_of

pytestmark = pytest.mark.usefixtures("write")

# The short way lies in the south-western cell of a raster with two rows of two.
WEST, EAST = (0.002, 0.005), (0.008, 0.005)
ROADS = lines(
    [(0.005, 0.015), WEST, EAST, (0.015, 0.015)],
    [(0.005, 0.015), (0.015, 0.015)],
    u=["p", "p"],
    v=["q", "q"],
    length=[1, 5],
)


def flood(depth, dtype="float32", **profile):
    values = np.array([[0, 0], [depth, 0]], dtype)
    return save_raster("flood.tif", values, (0, 0.02), 0.01, **profile)


def asked(hazard, **options):
    return gpurpc.distances(ROADS, hazard=hazard, above=0.3, sources="p", targets="q", **options)


def is_closed(hazard, **options):
    return asked(hazard, **options)["distance"].to_pylist() == [5]


@pytest.mark.parametrize("fill", [1e20, 9999, 3.4e38])
def test_an_undeclared_fill_gets_a_warning_until_it_is_named(fill):
    assert codes_of(asked(flood(fill))) == ["undeclared-fill"]
    assert not is_closed(flood(fill), nodata=fill)
    assert codes_of(asked(flood(fill), nodata=fill)) == []


def test_a_fill_that_is_declared_with_fewer_digits_is_no_data():
    assert not is_closed(flood(np.finfo(np.float32).max, nodata=3.402823e38))


def test_a_band_in_centimetres_gets_a_warning():
    with rasterio.open(flood(20), "r+") as raster:
        raster.units = ["cm"]
    assert codes_of(asked("flood.tif")) == ["hazard-unit"]


@pytest.mark.parametrize(
    ("stored", "step", "profile"),
    [
        (30, 1, {"dtype": "int16", "scale": float(np.float32(0.01))}),
        (3, 1, {"dtype": "int16", "scale": float(np.float32(0.1))}),
        (103, 1, {"dtype": "int16", "scale": 0.1, "offset": -10}),
        (float(np.float32(0.3)), 1e-4, {"dtype": "float64"}),
    ],
)
def test_a_cell_that_stands_for_the_threshold_is_not_above_it(stored, step, profile):
    assert not is_closed(flood(stored, **profile))
    assert is_closed(flood(stored + step, **profile))


def test_a_link_across_the_antimeridian_does_not_run_round_the_world():
    ferry = lines([(179.9, 0.5), (-179.9, 0.5)], u=["p"], v=["q"], length=[1])
    trip = {"hazard": "tile.tif", "above": 0.3, "sources": "p", "targets": "q"}
    save_raster("tile.tif", np.ones((1, 1)), (1.99e7, 1e5), 1.3e5, "EPSG:3857")
    assert gpurpc.distances(ferry, **trip)["distance"].to_pylist() == [np.inf]
    save_raster("tile.tif", np.ones((1, 1)), (1.1e6, 1e5), 1.3e5, "EPSG:3857")
    with pytest.raises(InputError, match="misses the network"):
        gpurpc.distances(ferry, **trip)


@pytest.mark.parametrize(("depth", "expected"), [(0.3, False), (0.31, True)])
def test_polygons_with_a_depth_are_a_hazard(depth, expected):
    shapes = shapely.box(0, 0, 0.01, 0.01), shapely.box(0, 0, 0.02, 0.02)
    water = areas(*shapes, depth=[depth, 0.1]).to_crs(3857)
    water.to_file("water.gpkg")
    assert is_closed(water) == is_closed("water.gpkg") == expected


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("flood.tif.msk", "II*"),
        ("flood.tfw", "0.02\n0\n0\n-0.02\n5\n5\n"),
        ("flood.tif.aux.xml", "<PAMDataset><SRS>EPSG:3857</SRS></PAMDataset>"),
    ],
)
def test_what_lies_beside_a_raster_and_is_not_read_gets_a_warning(write, name, contents):
    write(name, contents)
    assert codes_of(asked(flood(1))) == ["unread-sidecar"]


def test_further_pages_get_a_warning():
    flood(0)
    flood(1, APPEND_SUBDATASET="YES")
    assert codes_of(asked("flood.tif")) == ["unread-pages"]


def test_netcdf_is_told_how_to_convert(write):
    with pytest.raises(InputError, match=r"NetCDF.*gdal_translate"):
        asked(write("flood.nc", b"CDF\x01" + bytes(60)))


def test_a_return_period_may_be_below_a_year():
    roads = ROADS.assign(often=[1, 0], seldom=[2, 0])
    floods = {"hazard": ["often", "seldom"], "above": 0.3}
    found = gpurpc.impact(roads, return_periods=[0.5, 2], **floods)
    assert found["probability"].to_pylist() == [0.75, 1.25]
    assert codes_of(found) == []
    assert "short-periods" in codes_of(gpurpc.impact(roads, return_periods=[0.1, 0.01], **floods))


def test_a_cell_size_of_zero_is_named():
    flood(1, transform=rasterio.Affine(0, 0, 1, 0, 0, 1))
    with pytest.raises(InputError, match=r"flood.tif.*(size|place)"):
        asked("flood.tif")


def test_a_truncated_raster_is_named():
    save_raster("flood.tif", np.ones((200, 200)), (0, 0.02), 0.0001)
    whole = Path("flood.tif").read_bytes()
    for size in (6, 100, len(whole) // 2):
        Path("cut.tif").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut.tif.*damaged"):
            asked("cut.tif")


@pytest.mark.parametrize(
    "options",
    [
        {"demands": {("p", "q"): 1e308}},
        {"cut_off_cost": 1e308},
        {"scenarios": ROADS[["u", "v"]].assign(scenario="x", factor=1e308)},
    ],
)
def test_huge_values_are_refused(options):
    with pytest.raises(InputError, match=r"limit|at most|up to|from 0 to|from 1 to"):
        gpurpc.impact(ROADS, f=1, **options)


def changed_geopackage(statement):
    ROADS.to_file("roads.gpkg", SPATIAL_INDEX="NO")
    with sqlite3.connect("roads.gpkg") as database:
        database.execute(statement)
    database.close()
    return "roads.gpkg"


def test_a_stale_count_of_features_loses_no_link():
    assert (
        gpurpc.read_graph(changed_geopackage("update gpkg_ogr_contents set feature_count=1")).m == 2
    )


def test_a_shape_that_is_cut_short_is_named():
    with pytest.raises(InputError, match=r"roads.gpkg.*damaged"):
        gpurpc.read_graph(
            changed_geopackage("update roads set geom=substr(geom, 1, 60) where fid=2")
        )


def test_a_geopackage_with_a_raster_is_not_overwritten(run):
    ROADS.to_file("roads.gpkg")
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 2)}
    with rasterio.open("work.gpkg", "w", "GPKG", 2, 2, 1, dtype="uint8", **place) as raster:
        raster.write(np.ones((1, 2, 2), np.uint8))
    before = Path("work.gpkg").read_bytes()
    run("impact roads.gpkg -f 1 -o work.gpkg", 2)
    assert "would be lost" in run.notes
    assert Path("work.gpkg").read_bytes() == before


def test_a_geopackage_that_is_open_elsewhere_is_not_overwritten(run):
    ROADS.to_file("roads.gpkg")
    run("impact roads.gpkg -f 1 -o out.gpkg")
    database = sqlite3.connect("out.gpkg")
    database.execute("pragma journal_mode=wal")
    database.execute("update gpkg_contents set description='edited'")
    database.commit()
    run("impact roads.gpkg -f 1 --top 1 -o out.gpkg", 2)
    database.close()
    assert "another program" in run.notes
    assert len(pyogrio.read_dataframe("out.gpkg")) == 2


def test_a_failed_write_of_a_geopackage_is_named_and_loses_nothing(run, monkeypatch):
    def on_a_full_disk(*_, **__):
        raise pyogrio.errors.FeatureError("sqlite3_step() failed: database or disk is full")

    ROADS.to_file("roads.gpkg")
    run("impact roads.gpkg -f 1 -o out.gpkg")
    before = Path("out.gpkg").read_bytes()
    monkeypatch.setattr(pyogrio.raw, "write", on_a_full_disk)
    run("impact roads.gpkg -f 1 -o out.gpkg", 2)
    assert "cannot write out.gpkg: is the disk full?" in run.notes
    assert Path("out.gpkg").read_bytes() == before


def test_a_path_may_have_an_exclamation_mark(run):
    ROADS.to_file("roads.gpkg")
    Path("new!").mkdir()
    run("impact roads.gpkg -f 1 -o new!/done!.gpkg")
    assert len(pyogrio.read_dataframe(Path("new!/done!.gpkg").rename("done.gpkg"))) == 2


def test_the_kind_of_shapes_is_that_of_all_rows(run, monkeypatch):
    monkeypatch.setattr("gpurpc.planning.questions.impact.ROUTES_AT_ONCE", 1)
    ROADS.to_file("roads.gpkg")
    run("impact roads.gpkg -f 1 --faults both -o out.gpkg")
    assert pyogrio.read_info("out.gpkg")["geometry_type"] == "Unknown"
    assert pyogrio.read_dataframe("out.gpkg").geom_type.nunique() == 2
