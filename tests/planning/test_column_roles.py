"""A column has a role by its heading or by an option. A guess gets a warning, as a record."""

import json

import geopandas as gpd
import polars as pl
import pyarrow as pa
import pytest
import shapely

import gpurpc
from tests.layers import lines, points
from tests.optional import pd

pytestmark = pytest.mark.usefixtures("write")

TRIANGLE = pd.DataFrame(
    {"from": [*"ppr"], "to": [*"qrq"], "length": [1, 3, 4], "depth": [0.8, 0, 0]}
)
WET = {"hazard": "depth", "above": 0.3}
PQ = {"sources": "p", "targets": "q"}


def records_of(table):
    return json.loads(table.schema.metadata[b"gpurpc.warnings"])


def codes_of(table):
    return [record["code"] for record in records_of(table)]


def test_a_clean_table_gets_no_warning():
    assert records_of(gpurpc.access(TRIANGLE, **PQ, **WET)) == []


@pytest.mark.parametrize("name", ["sndlib/germany50", "topozoo/Abilene", "gabriel/25/0"])
def test_topohub_gets_no_warning(name):
    assert records_of(gpurpc.impact(f"topohub:{name}", f=1)) == []


def test_a_warning_is_a_record_and_is_still_logged(write, warned):
    write("n.csv", "from,to,capacity\np,q,5\nq,r,\nr,p,0\n")
    (record,) = records_of(gpurpc.loads("n.csv"))
    assert (record["code"], record["file"], record["rows"]) == ("no-capacity", "n.csv", [1, 2])
    assert "--capacity" in record["remedy"]
    assert warned() == record["message"]


def test_links_listed_from_both_ends_get_a_warning(write):
    write("n.txt", "# from to\n5 6\n6 5\n6 7\n7 6\n")
    assert codes_of(gpurpc.detours("n.txt", directed=False)) == ["listed-twice"]
    assert set(gpurpc.detours("n.txt", both_ways=True)["detour"].to_pylist()) == {float("inf")}


def test_a_column_that_the_network_has_too_still_says_which_rows_fail():
    roads = TRIANGLE.assign(closed=["yes", "no", "no"])
    storm = roads[["from", "to", "closed"]].assign(scenario="storm")
    assert gpurpc.distances(roads, scenarios=storm, **PQ)["distance"].to_pylist() == [7]


def test_street_names_that_are_taken_for_scenarios_get_a_warning():
    roads = TRIANGLE.assign(name=["Dock Road", "Hill Street", "Hill Street"])
    assert "guessed-scenarios" in codes_of(gpurpc.distances(roads, scenarios=roads[:2], **PQ))


def test_a_guessed_volume_gets_a_warning_until_it_is_confirmed():
    asked = {"demands": pd.DataFrame({"node": ["p"], "altitude": [40]}), "targets": "q", **WET}
    assert codes_of(gpurpc.impact(TRIANGLE, nearest=True, **asked)) == ["guessed-volume"]
    assert codes_of(gpurpc.impact(TRIANGLE, nearest=True, volume="altitude", **asked)) == []


@pytest.mark.parametrize("role", ["sources", "demands"])
@pytest.mark.parametrize("heading", ["population", "altitude"])
def test_access_and_impact_read_one_file_of_homes_alike(role, heading):
    asked = {role: pd.DataFrame({"node": ["p"], heading: [40]}), "targets": "q", **WET}
    (volume,) = gpurpc.access(TRIANGLE, **asked)["volume"].to_pylist()
    assert gpurpc.impact(TRIANGLE, nearest=True, **asked)["longer"].to_pylist() == [volume]
    assert volume == (1 if (role, heading) == ("sources", "altitude") else 40)


def test_a_column_can_be_both_the_price_and_the_length():
    plan = gpurpc.protect(
        TRIANGLE.assign(depth=[1, 1, 0]), budget=1, cost="length", cut_off_cost=50, **WET
    )
    assert plan.select(["row", "cost", "loss"]).to_pylist() == [{"row": 0, "cost": 1, "loss": 2}]


def test_a_weight_that_looks_like_a_speed_gets_a_warning():
    roads = TRIANGLE.assign(maxspeed=[30, 50, 50])
    assert codes_of(gpurpc.distances(roads, weight="maxspeed")) == ["speed-as-weight"]


def test_an_option_that_is_given_twice_gets_a_warning(run):
    run("distances net.csv --sources a --sources b")
    assert "warning: --sources" in run.notes


def test_tags_are_found_inside_other_tags():
    corners = (0, 0), (0.001, 0), (0, 0.001)
    tags = ['"lit"=>"no","oneway"=>"yes"', None, '"bridge"=>"yes"']
    roads = lines(corners[:2], corners[1:], corners[::-2], other_tags=tags, depth=[0, 0, 9])
    ends = {"sources": points(corners[1]), "targets": points(corners[0])}
    found = gpurpc.distances(roads, spare="bridge=yes", **ends, **WET)
    assert found["distance"].to_pylist() == pytest.approx([0.268], abs=0.002)


def test_a_column_of_depths_warns_of_bridges_as_a_raster_does():
    roads = TRIANGLE.assign(bridge=["yes", None, None])
    assert codes_of(gpurpc.distances(roads, **WET)) == ["closed-bridges"]


def test_sets_of_several_scenarios_get_no_expected_loss(caplog):
    caplog.set_level("INFO", "gpurpc")
    events = TRIANGLE[["from", "to"]].assign(scenario=[*"xyz"], probability=0.1)
    gpurpc.impact(TRIANGLE, scenarios=events, f=2)
    assert "xpected" not in caplog.text
    gpurpc.impact(TRIANGLE, scenarios=events)
    assert "xpected" in caplog.text


def test_advice_on_scenarios_names_their_own_option():
    records = records_of(gpurpc.distances(TRIANGLE, scenarios=TRIANGLE))
    assert any("scenarios_where=" in record["message"] for record in records)
    assert not any("(where=" in record["message"] for record in records)


def test_a_reordered_frame_with_unnamed_columns_keeps_its_lengths():
    frame = pd.DataFrame([(1, 2, 7.5), (2, 3, 2.5), (3, 1, 20.0)])
    for rows in (frame, frame[::-1], frame.sort_values(2)):
        assert gpurpc.distances(rows, sources=1, targets=3)["distance"].to_pylist() == [10]


def test_a_row_of_empty_strings_does_not_shift_the_rows():
    frame = pd.DataFrame({"from": ["p", "", "q"], "to": ["q", "", "r"]})
    assert sorted(gpurpc.impact(frame, f=1)["row"].to_pylist()) == [0, 2]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_list_of_tags_is_spared(kind):
    roads = TRIANGLE.to_dict("list") | {"bridge": [["yes", "viaduct"], None, None]}
    found = gpurpc.distances(kind(roads), spare="bridge=yes", **PQ, **WET)
    assert found["distance"].to_pylist() == [1]


DRAWN = lines([(7, 50), (7.01, 50.01), (7.02, 50)], [(7.02, 50), (7.03, 50)], u=[1, 2], v=[2, 3])


@pytest.mark.parametrize(
    "convert",
    [
        lambda: pd.DataFrame(DRAWN.to_wkb()),
        DRAWN.to_arrow,
        lambda: (
            pl.from_pandas(pd.DataFrame(DRAWN.to_wkb()))
            .cast({"u": pl.String})
            .cast({"u": pl.Categorical})
        ),
        lambda: DRAWN.assign(length=pd.arrays.SparseArray([0, 2.0], fill_value=0)),
    ],
    ids=["wkb", "to_arrow", "categorical", "sparse"],
)
def test_a_frame_keeps_its_types_and_shapes(convert):
    found = gpd.GeoDataFrame.from_arrow(gpurpc.impact(convert(), f=1)).sort_values("row")
    assert shapely.equals(found.geometry.array, DRAWN.geometry.array).all()


@pytest.mark.parametrize(
    "table",
    [
        "name,lon,lat,people\nElm,7,50,3\nOak,7.03,50,4\nTotal,,,7\n",
        "name,lon,lat,people\n,deg,deg,persons\nElm,7,50,3\nOak,7.03,50,4\n",
    ],
)
def test_a_row_of_totals_or_units_is_no_point(write, table):
    found = gpurpc.access(DRAWN, sources=write("homes.csv", table), targets=2)
    assert found["source"].to_pylist() == ["Elm", "Oak"]
