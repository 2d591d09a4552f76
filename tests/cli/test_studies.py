"""What a study hands to other people: GeoPackages, reports and plots."""

import html
import re
from pathlib import Path

import geopandas as gpd
import pytest

from gpurpc.planning.pictures.maps import INVENTED
from tests.cli.browser import title_after
from tests.layers import lines, points

FLOODS = "roads.gpkg --hazard rp10 --hazard rp100 --above 0.3 --return-periods 10,100"
TRIPS = "--demands homes.gpkg --targets clinic.gpkg --cut-off-cost 10"
STUDIES = {
    "access": f"access {FLOODS} {TRIPS}",
    "impact": f"impact {FLOODS} {TRIPS} --nearest",
    "protect": f"protect {FLOODS} {TRIPS} --nearest --budget 2",
}


@pytest.fixture(autouse=True)
def town(run):
    """The tide closes the quay, and a surge the lane too."""
    lines(
        [(0, 0), (0.01, 0)],
        [(0, 0), (0, 0.01), (0.01, 0.01), (0.01, 0)],
        [(0.01, 0), (0.02, 0)],
        [(0.02, 0), (0.03, 0)],
        [(0.04, 0), (0.05, 0)],
        name=["007", "=hill", "<b>lane</b>", "<b>lane</b>", "island"],
        rp10=[1, 0, 0, 0, 0],
        rp100=[2, 0, 1, 1, 0],
    ).to_file("roads.gpkg")
    homes = (0, 0.0001), (0.03, 0), (0.05, 0)
    points(*homes, name=["010", "=1+1", "Łąka"], people=[120, 1, 30]).to_file("homes.gpkg")
    points((0.01, 0), name=["clinic"]).to_file("clinic.gpkg")


@pytest.mark.parametrize(
    "command",
    [
        *STUDIES.values(),
        "detours roads.gpkg",
        "distances roads.gpkg --sources homes.gpkg --targets clinic.gpkg --routes",
        "availability roads.gpkg -p 0.1",
        "unreachable roads.gpkg",
        "worst roads.gpkg -f 1",
    ],
)
def test_a_geopackage_has_the_rows_and_shapes_of_geojson(run, command):
    run(f"{command} -o rows.geojson")
    for _ in range(2):  # the second replaces the first
        run(f"{command} -o rows.gpkg")
    found, expected = gpd.read_file("rows.gpkg"), gpd.read_file("rows.geojson")
    assert (found.columns.tolist(), found.crs) == (expected.columns.tolist(), "EPSG:4326")
    assert len(found) == len(expected) > 0
    assert (found.geom_equals(expected) | (found.geometry.isna() & expected.geometry.isna())).all()


def test_text_stays_text_in_a_geopackage(run):
    run(f"{STUDIES['access']} -o rows.gpkg")
    assert gpd.read_file("rows.gpkg")["source"].tolist() == ["010", "=1+1", "Łąka"] * 2
    run(f"{STUDIES['protect']} -o rows.gpkg")
    assert gpd.read_file("rows.gpkg")["link"].tolist() == ["007"]


def test_no_layer_is_lost_to_an_output(run):
    before = Path("homes.gpkg").read_bytes()
    run(f"{STUDIES['access']} -o homes.gpkg", status=2)
    Path("project.gpkg").write_bytes(before)
    run(f"{STUDIES['access']} -o project.gpkg", status=2)
    assert "its layer 'homes' would be lost" in run.notes
    assert Path("homes.gpkg").read_bytes() == Path("project.gpkg").read_bytes() == before
    run("detours net.csv -o rows.gpkg", status=2)
    assert "needs coordinates" in run.notes


def words_of(name):
    return html.unescape(re.sub("<[^>]*>", "", Path(name).read_text(encoding="utf-8")))


@pytest.mark.parametrize("name", ["access", "impact"])
def test_a_flood_is_told_in_words_and_units(run, name):
    run(f"{STUDIES[name]} --report r.html --plot p.svg")
    totals = "1 person cut off", "120 people delayed, by 2.224 km", "30 people without access"
    for words in (*totals, "3 links closed", "100 years"):
        assert words in words_of("r.html")
        assert words in words_of("p.svg")
    assert "The expected loss is 27.24 (people \N{MULTIPLICATION SIGN} km) a year" in words_of(
        "r.html"
    )


def test_a_plan_is_drawn_with_the_loss_that_is_left(run):
    run(f"{STUDIES['protect']} --budget 3 --report r.html --plot p.svg")
    for name in ("r.html", "p.svg"):
        assert "3 links protected" in words_of(name)
        assert "The loss that is left after each step" in words_of(name)
    assert "the choice is a heuristic" in words_of("r.html")
    assert "<b>lane</b>" in words_of("r.html")


@pytest.mark.parametrize(
    "command",
    [
        "access net.csv --scenarios s.csv --targets a",
        "impact net.csv -f 1",
        "protect net.csv --scenarios s.csv --budget 1 --cut-off-cost 9",
    ],
)
def test_an_invented_layout_says_so(run, command):
    run(f"{command} --report r.html --plot p.svg")
    assert INVENTED in words_of("r.html")
    assert INVENTED in words_of("p.svg")
    assert 'id="scale-bar"' not in Path("r.html").read_text(encoding="utf-8")


_CHOOSE = """<script>
choice.selectedIndex = 0;
choice.dispatchEvent(new Event("change"));
const layer = [...layers].find(one => one.style.display !== "none");
document.title = JSON.stringify({
  totals: [...totals].filter(one => !one.hidden).map(one => one.textContent),
  marks: [...layer.querySelectorAll("path")].map(path => path.classList.value),
  quay: layer.querySelector(".failed").getBBox().width * map.getScreenCTM().a,
  bar: [scaleBar.textContent, scaleBar.getBoundingClientRect().width],
});
</script>"""


@pytest.mark.browser
def test_choosing_a_scenario_changes_the_totals_and_the_map(run):
    run(f"{STUDIES['access']} --report r.html")
    seen = title_after("r.html", _CHOOSE)
    (totals,) = seen["totals"]
    assert totals.startswith("0 people cut off")
    assert seen["marks"] == ["failed", "dots further"]
    text, pixels = seen["bar"]
    number, unit = text.split()
    metres = float(number) * {"m": 1, "km": 1000}[unit]
    assert metres / pixels * seen["quay"] == pytest.approx(1112, rel=0.02)
