"""Hazard maps: a link takes the largest value among the cells that its line touches."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely

import gpurpc
from gpurpc import InputError, read_graph
from gpurpc.readers.inputs import rasters
from tests.layers import lines, save_raster

pytestmark = pytest.mark.usefixtures("write")

CORNER = 500_000, 5_700_000
# One link in each of the three cells of a row, where a cell is 0.01° wide.
ROW = lines(*([(x + 0.002, 0.005), (x + 0.008, 0.005)] for x in (0, 0.01, 0.02)))


def closed(raster, roads=ROW, above=0.3):
    depths = rasters.raster_depths(raster, read_graph(roads, join_at="ends"))
    return np.flatnonzero(depths.of_edges > above).tolist()


def row_of(values, dtype="float32", **profile):
    return save_raster("depth.tif", np.array([values], dtype), (0, 0.01), 0.01, **profile)


@pytest.mark.parametrize("seed", range(12))
def test_links_close_where_shapely_finds_them_wet(seed, monkeypatch):
    monkeypatch.setattr(rasters, "_WINDOW", 1 << 10)
    generator = np.random.default_rng(seed)
    depths = generator.random((90, 70)) ** 200
    place = rasterio.Affine.translation(*CORNER) @ rasterio.Affine.rotation(25 * (seed % 3))
    place @= rasterio.Affine.scale(3, 2 if seed % 2 else -2)
    save_raster("depth.tif", depths, CORNER, 0, "EPSG:25832", transform=place)

    def placed(shapes):
        return shapely.transform(shapes, lambda cells: np.transpose(place @ tuple(cells.T)))

    rows, columns = (depths > 0.3).nonzero()
    wet = shapely.union_all(placed(shapely.box(columns, rows, columns + 1, rows + 1)))
    drawn = placed(shapely.linestrings(generator.uniform(-20, 100, (80, 3, 2))))
    roads = lines(*shapely.get_coordinates(drawn).reshape(-1, 3, 2), crs="EPSG:25832")
    expected = np.flatnonzero(shapely.intersects(drawn, wet)).tolist()
    assert closed("depth.tif", roads.to_crs([25832, 4326][seed // 6])) == expected
    assert 10 < len(expected) < 70


@pytest.mark.parametrize(
    ("values", "profile"),
    [
        ([0.3, 0.31, np.nan], {}),
        ([0, 1, 9999], {"nodata": 9999}),
        ([0, 1, 3.4e38], {"nodata": 3.4e38}),
        ([30, 31, 255], {"dtype": "uint8", "scale": 0.01, "nodata": 255}),
        ([100, 140, 0], {"dtype": "int16", "scale": 0.01, "offset": -1}),
    ],
)
def test_nodata_is_dry_and_values_are_read_as_they_were_meant(values, profile):
    assert closed(row_of(values, **profile)) == [1]


def test_masked_cells_are_dry():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(row_of([1] * 3), "r+") as raster:
        raster.write_mask(np.array([[False, True, False]]))
    assert closed("depth.tif") == [1]


def test_a_raster_may_run_past_180_degrees():
    save_raster("depth.tif", [[0.0, 1.0]], (179, 1), 1)
    roads = lines(
        [(179.2, 0.5), (179.4, 0.5)], [(179.9, 0.6), (-179.9, 0.6)], [(-179.5, 0.5), (-179.4, 0.5)]
    )
    assert closed("depth.tif", roads) == [1, 2]


def test_a_note_counts_the_links_outside(caplog):
    caplog.set_level("INFO", "gpurpc")
    assert closed(row_of([1])) == [0]
    assert "it leaves out 2 links" in caplog.text


def test_each_raster_or_band_is_a_scenario():
    save_raster("both.tif", [[[1.0, 0, 0]], [[1.0, 1, 0]]], (0, 0.01), 0.01)
    hazards = [Path(row_of([1, 1, 1])), "both.tif#2", "both.tif#1"]
    rows = gpurpc.impact(ROW, hazard=hazards, above=0.3).to_pydict()
    assert (rows["scenario"], rows["cut_off"]) == (["depth", "both#2", "both#1"], [3, 2, 1])
    with pytest.raises(InputError, match=r"choose one, as in both\.tif#1"):
        closed("both.tif")


def test_a_raster_that_closes_a_bridge_gets_a_warning(warned):
    gpurpc.impact(ROW.assign(bridge=["yes", "no", "no"]), hazard=row_of([1, 0, 1]), above=0.3)
    assert "closes 1 link tagged as bridges" in warned()


def test_a_raster_needs_a_system_and_must_meet_the_network():
    with pytest.raises(InputError, match="has no coordinate system"):
        closed(row_of([1], crs=None))
    with pytest.raises(InputError, match="misses the network"):
        closed(save_raster("far.tif", [[1.0]], CORNER, 10, "EPSG:25832"))
    with pytest.raises(InputError, match="have no coordinates"):
        gpurpc.impact(gpurpc.Graph.from_edges([(0, 1)]), hazard=row_of([1]), above=0)


def test_no_other_driver_reads_a_raster(write):
    source = f"<SimpleSource><SourceFilename>{row_of([1, 1, 1])}</SourceFilename></SimpleSource>"
    place = "<SRS>EPSG:4326</SRS><GeoTransform>0,0.01,0,0.01,0,-0.01</GeoTransform>"
    band = f'<VRTRasterBand dataType="Float32" band="1">{source}</VRTRasterBand>'
    write("virtual.tif", f'<VRTDataset rasterXSize="3" rasterYSize="1">{place}{band}</VRTDataset>')
    with rasterio.open("virtual.tif") as raster:
        assert raster.read().all()
    with pytest.raises(InputError, match="no GeoTIFF"):
        closed("virtual.tif")


def test_a_truncated_raster_is_refused(write):
    whole = Path(save_raster("depth.tif", np.ones((200, 200)), (0, 0.01), 0.0001)).read_bytes()
    with pytest.raises(InputError, match="damaged"):
        closed(write("cut.tif", whole[: len(whole) // 3]))
