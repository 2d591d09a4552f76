"""Reports, as text and in a browser."""

import html.parser
import itertools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import gpurpc
from gpurpc.planning.pictures.maps import Map
from tests.cli.browser import title_after

GERMANY = "topohub:sndlib/germany50"


def test_parallel_links_are_drawn_apart():
    drawing = Map(gpurpc.Graph.from_edges([(0, 1), (1, 0), (0, 1), (1, 2)]), {}, [])
    middles = [line.mean(axis=0) for line in drawing.lines(np.arange(3))]
    assert min(np.hypot(*(a - b)) for a in middles for b in middles if a is not b) > 5


def test_nodes_that_all_have_one_position_get_a_layout():
    graph = gpurpc.Graph(
        [*"abc"], np.array([[0, 1], [1, 2]]), np.ones(2), False, positions=np.zeros((3, 2))
    )
    assert len(np.unique(Map(graph, {}, []).places, axis=0)) == 3


class _Tags(html.parser.HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags = []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))


ODD = ["<script>alert(1)</script>", "</svg><img src=x>", "{{ 7 * 7 }}", "a&amp;b"]


@pytest.mark.parametrize(
    "command", ["impact odd.csv -f 1", "worst odd.csv", "availability odd.csv -p 0.1"]
)
def test_a_report_is_self_contained_and_names_stay_text(run, write, command):
    write(
        "odd.csv",
        "source,target\n"
        + "".join(f"{u},{v}\n" for u, v in zip(ODD, ODD[1:] + ODD[:1], strict=True)),
    )
    rows = run(f"{command} --report r.html")
    page = Path("r.html").read_text()
    tags = _Tags(page).tags
    assert [sum(tag == name for tag, _ in tags) for name in ("script", "img", "tr")] == [
        1,
        0,
        len(rows),
    ]
    assert [own.get("href") or own["src"] for _, own in tags if {"href", "src"} & own.keys()] == [
        "data:,"
    ]
    assert all(html.escape(name) in page for name in ODD)


def test_the_map_of_single_failures_colours_every_link_that_does_harm(run):
    rows = run(f"impact {GERMANY} -f 1 --top 0 --report all.html")[1:]
    assert run(f"impact {GERMANY} -f 1 --top 3 --report r.html")[1:] == rows[:3]
    page = Path("r.html").read_text()
    classes = _Tags(page.partition('<g id="harm">')[2].partition("</g>")[0]).tags
    assert sum(own["d"].count("l") for _, own in classes) == sum(row[2] != "0" for row in rows)
    assert len({own["stroke"] for _, own in classes}) == 5
    assert all(f"--mark: {own['stroke']}" in page for _, own in classes)
    assert "distance added, from" in page


# Chooses a row, and puts what is then to be seen into the page's title.
_LOOK = """<script>
rows[ROW].click();
const layer = layers[ROW], frame = map.getBoundingClientRect();
const boxOf = element => element.getBoundingClientRect().toJSON();
const paths = [...layer.querySelectorAll("path")];
const labels = [...sites, ...layer.querySelectorAll("text")];
document.title = JSON.stringify({
  shown: [...layers].map(one => one.style.display !== "none"),
  selected: rows.map(row => row.getAttribute("aria-selected") === "true"),
  marks: Object.fromEntries(paths.map(path => [path.classList.value, boxOf(path)])),
  labels: labels.filter(label => label.style.visibility !== "hidden").map(boxOf),
  frame: frame.toJSON(),
  zoom: map.dataset.box.split(" ")[2] / map.viewBox.baseVal.width,
  breaks: [...document.querySelectorAll("td span")].filter(x => boxOf(x).height > 30).length,
});
</script>"""


def seen_in_browser(row):
    return title_after("r.html", _LOOK.replace("ROW", str(row)))


def overlap(one, other):
    sides = ("left", "right"), ("top", "bottom")
    return all(max(one[a], other[a]) + 3 < min(one[b], other[b]) for a, b in sides)


@pytest.mark.browser
@pytest.mark.parametrize(
    ("command", "marks"),
    [
        ("worst", {"failed", "cut", "usual", "detour"}),
        ("impact -f 2", {"failed", "usual", "detour", "dots lost"}),
    ],
)
def test_choosing_a_row_shows_its_detour(run, command, marks):
    run(f"{command} {GERMANY} --top 3 --report r.html")
    seen = seen_in_browser(1)
    assert seen["shown"] == seen["selected"] == [False, True, False]
    assert marks <= seen["marks"].keys()
    assert len(seen["labels"]) > 30
    assert not any(itertools.starmap(overlap, itertools.combinations(seen["labels"], 2)))
    assert seen["breaks"] == 0


@pytest.mark.browser
def test_the_map_of_a_city_zooms_to_the_detour_and_stays_small(run, write):
    city = nx.convert_node_labels_to_integers(nx.grid_2d_graph(150, 150), label_attribute="pos")
    write("city.json", json.dumps(nx.node_link_data(city, edges="edges")))
    run("worst city.json -f 1 --sources 5000 --targets 5003 --report r.html")
    assert Path("r.html").stat().st_size < 1e6
    seen = seen_in_browser(0)
    detour, frame = seen["marks"]["detour"], seen["frame"]
    assert seen["zoom"] > 4
    assert frame["left"] < detour["left"] < detour["right"] < frame["right"]
    assert frame["top"] < detour["top"] < detour["bottom"] < frame["bottom"]
