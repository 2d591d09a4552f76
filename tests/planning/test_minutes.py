"""Speeds, water that slows, flooded targets, totals by group, and a report that stands alone."""

import html
import re
import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import shapely

import gpurpc
from gpurpc import InputError
from tests.cli.browser import title_after
from tests.layers import areas, lines, points, save_raster
from tests.optional import pd
from tests.planning.test_column_roles import codes_of

pytestmark = pytest.mark.usefixtures("write")


def minutes_of(speeds, heading="maxspeed", **columns):
    """Return the minutes of links of 1 km."""
    count = len(speeds)
    links = pd.DataFrame({"u": range(count), "v": range(1, count + 1), heading: speeds, **columns})
    return gpurpc.read_graph(links.assign(length_m=1000), speed=heading).weights.tolist()


@pytest.mark.parametrize(
    ("cell", "kmh"),
    [
        (50, 50),
        ("50", 50),
        ("30 mph", 48.28032),
        ("30mph", 48.28032),
        ("60 km/h", 60),
        ("['30', '50']", 40),
        (["20 mph", "30 mph"], 40.2336),
        ("30;50", 40),
    ],
)
def test_a_speed_is_read_as_people_write_it(cell, kmh):
    assert minutes_of([cell]) == pytest.approx([60 / kmh])


def test_a_heading_can_state_the_unit():
    assert minutes_of([30], "speed_mph") == pytest.approx([60 / 48.28032])


def test_blanks_and_words_get_the_mean_of_their_class(caplog):
    caplog.set_level("INFO", "gpurpc")
    classes = ["primary"] * 3 + ["residential"] * 2 + ["service"]
    found = minutes_of(["40", "80", "none", "30", None, "walk"], highway=classes)
    assert found == pytest.approx([1.5, 0.75, 1, 2, 2, 1.2])
    assert "filled 2 with the mean of their highway class and 1 with the mean of all" in caplog.text


def test_no_unit_is_guessed_in_silence(warned):
    links = pd.DataFrame({"u": [1], "v": [2], "length": [3]})
    with pytest.raises(InputError, match="--length-unit"):
        gpurpc.read_graph(links, speed=60)
    assert gpurpc.read_graph(links, speed=60, length_unit="km").weights.tolist() == [3]
    with pytest.raises(InputError, match="furlongs"):
        minutes_of(["3 furlongs"])
    minutes_of(["30 mph", "30"])
    assert "taken to be in km/h" in warned()


# From the home, the near clinic is 1 minute away, and the far one 4. Each has a cell to itself.
HOME, NEAR, FAR = (0.015, 0.005), (0.005, 0.005), (0.025, 0.005)
ROADS = lines(
    [HOME, (0.009, 0.005)],
    [HOME, FAR],
    u=["home", "home"],
    v=["near", "far"],
    length_km=[1, 4],
    depth=[0.2, 0],
)
STUDY = {
    "sources": points(HOME, name=["Elm"], people=[10]),
    "targets": points(NEAR, FAR, name=["west", "east"]),
    "speed": 60,
}


def hazards(depth):
    """Return the same water as a column, a raster and a polygon."""
    raster = save_raster("water.tif", np.array([[depth, 0, 0]], np.float32), (0, 0.01), 0.01)
    return "depth", raster, areas(shapely.box(0, 0, 0.01, 0.01), depth=[depth])


@pytest.mark.parametrize(
    ("rule", "depth", "target", "minutes"),
    [
        ("pregnolato", 0.1, "west", 60 / (9 - 55.29 + 86.9448)),
        ("pregnolato", 0.01, "west", 1),  # the curve allows more than the road does
        ("pregnolato", 0.2, "east", 4),
        ("pregnolato", 0.5, "east", 4),
        ("0.1=30,0.2=20", 0.2, "west", 2),
        ("0.1=30,0.2=20", 0.25, "west", 3),
    ],
)
def test_shallow_water_slows_a_road(rule, depth, target, minutes):
    for hazard in hazards(depth):
        roads = ROADS.assign(depth=[depth, 0])
        (row,) = gpurpc.access(roads, hazard=hazard, speed_in_water=rule, **STUDY).to_pylist()
        assert (row["target"], row["distance"]) == (target, pytest.approx(minutes))


def test_a_route_has_a_slowed_link_as_one_link():
    works = pd.DataFrame({"scenario": ["works"], "u": ["home"], "v": ["near"], "factor": [2.5]})
    ends = {"sources": "far", "targets": "near", "routes": True}
    (row,) = gpurpc.distances(ROADS, scenarios=works, **ends).to_pylist()
    assert (row["distance"], row["route"]) == (6.5, ["far", "home", "near"])
    assert shapely.get_num_coordinates(shapely.from_wkb(row["geometry"])) <= 4


def test_a_protected_link_keeps_its_dry_speed():
    wet = {"hazard": "depth", "speed_in_water": "0.1=30", "nearest": True, **STUDY}
    assert gpurpc.impact(ROADS, **wet)["added"].to_pylist() == [10]
    plan = gpurpc.protect(ROADS, budget=1, **wet)
    assert plan.select(["row", "loss"]).to_pylist() == [{"row": 0, "loss": 0}]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"hazard": "depth", "speed_in_water": "pregnolato"}, "give --speed"),
        ({"hazard": "depth", "speed_in_water": "slow", "speed": 50}, "give pregnolato"),
        ({"scenarios": ROADS[["u", "v"]].assign(scenario="x", factor=0.5)}, "factor"),
    ],
)
def test_a_bad_slowdown_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gpurpc.distances(ROADS, **options)


def test_many_slowdowns_of_one_link_take_memory_in_proportion():
    factors = 1 + np.random.default_rng(0).permutation(3000) / 100
    works = pd.DataFrame({"scenario": range(3000), "u": "home", "v": "near", "factor": factors})
    ends = {"sources": "near", "targets": "home", "geometry": False}
    gpurpc.distances(ROADS, scenarios=works[:50], **ends)  # which loads the kernels
    tracemalloc.start()
    found = gpurpc.distances(ROADS, scenarios=works, **ends)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found["distance"].to_pylist() == pytest.approx(factors)
    assert peak < 18e6  # which 3000² / 2 failed copies would take as int32


def test_a_flooded_target_serves_nobody():
    water = areas(shapely.box(0, 0, 0.008, 0.01), depth=[0.5])  # it misses the road
    flood = {"hazard": water, "above": 0.3, **STUDY}
    unaware = gpurpc.access(ROADS, **flood)
    assert unaware["target"].to_pylist() == ["west"]
    assert "wet-targets" in codes_of(unaware)
    assert gpurpc.access(ROADS, targets_above=0.5, **flood)["target"].to_pylist() == ["west"]
    assert gpurpc.access(ROADS, targets_above=0.4, **flood)["target"].to_pylist() == ["east"]
    harm = gpurpc.impact(ROADS, targets_above=0.4, nearest=True, **flood)
    assert harm["added"].to_pylist() == [30]


def test_the_road_past_a_flooded_target_stays_open():
    water = areas(shapely.box(0.01, 0, 0.02, 0.01), depth=[0.2])
    ends = {"sources": "near", "targets": "home,far", "above": 0.3, "targets_above": 0.1}
    (row,) = gpurpc.access(ROADS, hazard=water, **ends).to_pylist()
    assert (row["target_before"], row["target"], row["distance"]) == ("home", "far", 5)


HOMES = points(HOME, NEAR, FAR, HOME, people=[10, 30, 5, 20], ward=["<b>=1", "<b>=1", "007", "007"])


def test_totals_by_group():
    asked = {"sources": HOMES, "targets": "far", "hazard": "depth", "above": 0.1, "speed": 60}
    rows = gpurpc.access(ROADS, group_by="ward", **asked).to_pandas().set_index("ward")
    assert rows["volume"].to_dict() == {"<b>=1": 40, "007": 25}
    assert rows["share_cut_off"].to_dict() == {"<b>=1": 0.75, "007": 0}
    assert rows["mean_before"].to_dict() == {"<b>=1": 4.75, "007": 3.2}
    assert rows["mean_distance"].to_dict() == {"<b>=1": 4, "007": 3.2}
    joined = HOMES.iloc[gpurpc.access(ROADS, **asked)["row"].to_pylist()]
    assert joined["people"].tolist() == gpurpc.access(ROADS, **asked)["volume"].to_pylist()


def test_groups_that_look_alike_get_a_warning():
    homes = HOMES.assign(ward=["North", "north", "South", "South"])
    found = gpurpc.access(ROADS, sources=homes, targets="far", group_by="ward")
    assert (len(found), codes_of(found)) == (3, ["similar-names"])


def council_report(run):
    ROADS.assign(bridge=["no", "yes"], worse=[0.9, 0.9]).to_file("roads.gpkg")
    HOMES.to_file("my homes.gpkg")
    run(
        "access roads.gpkg --sources 'my homes.gpkg' --targets far --speed 60 --group-by ward "
        "--hazard depth --hazard worse --return-periods 1,50 --above 0.3 --spare bridge=yes "
        "--speed-in-water pregnolato --cut-off-cost 90 --title '<i>Floods' --report r.html"
    )
    return Path("r.html").read_text(encoding="utf-8")


def test_a_report_says_what_it_assumes_and_how_to_make_it_again(run):
    page = council_report(run)
    text = html.unescape(
        re.sub("<[^>]*>", " ", page.partition("<body>")[2].partition("<script")[0])
    )
    for said in ("<i>Floods", "<b>=1", "my homes.gpkg", "above 0.3", "60 km/h", "Pregnolato"):
        assert said in text
    assert "a detour of 90 minutes" in text
    assert "1 link with bridge=yes" in text
    assert not re.search(r"units of|\b1 years", text)
    assert "<i>" not in page
    assert "<b>=1" not in page
    command = html.unescape(re.search("<pre>gpurpc (.*)</pre>", page)[1])
    assert shlex.split(command)[:2] == ["access", "roads.gpkg"]
    Path("r.html").unlink()
    run(command)
    assert Path("r.html").read_text(encoding="utf-8") == page


def test_the_report_of_a_plan_counts_whom_each_step_reconnects():
    flood = {"hazard": "depth", "above": 0.1, "cut_off_cost": 90, "budget": 1}
    gpurpc.protect(ROADS, sources=HOMES, targets="far", nearest=True, report="r.html", **flood)
    assert "<b>30</b> people reconnected" in Path("r.html").read_text(encoding="utf-8")


_ON_A_PHONE = """<script>
document.body.style.width = "340px";
fitTables();
const right = element => element.getBoundingClientRect().right;
const cells = [...document.querySelectorAll("td")];
document.title = JSON.stringify(Math.max(...cells.map(right)) - right(document.body));
</script>"""


@pytest.mark.browser
def test_no_column_is_cut_off_on_a_narrow_page(run):
    council_report(run)
    assert title_after("r.html", _ON_A_PHONE) <= 1
