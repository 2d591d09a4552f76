"""The roads for cars in an extract of OpenStreetMap."""

import numpy as np
import pytest

import gpurpc
from tests.layers import points

pytestmark = pytest.mark.usefixtures("write")

NODES = {1: (0, 0), 2: (1, 0), 3: (2, 0), 4: (1, 1), 5: (1, -1), 6: (2, 1), 7: (0, 1)}


def extract(write, *ways):
    """Take for each way its nodes, as digits, and its tags."""
    parts = ['<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6" generator="tests">']
    parts += [
        f'<node id="{node}" lon="{x / 1000}" lat="{y / 1000}"/>' for node, (x, y) in NODES.items()
    ]
    for number, (nodes, tags) in enumerate(ways, 100):
        parts.append(f'<way id="{number}">')
        parts += [f'<nd ref="{node}"/>' for node in nodes]
        parts += ['<tag k="{}" v="{}"/>'.format(*tag.split("=")) for tag in tags.split(",")]
        parts.append("</way>")
    return write("town.osm", "\n".join([*parts, "</osm>"]))


def distance(path, source, target, **options):
    sources, targets = (points(np.divide(NODES[node], 1000)) for node in (source, target))
    found = gpurpc.distances(path, sources=sources, targets=targets, **options)
    return found["distance"].to_pylist()[0]


def test_only_roads_for_cars_are_kept_and_the_rest_is_counted(write, caplog):
    caplog.set_level("INFO", "gpurpc")
    ways = [
        ("12", "highway=primary"),
        ("23", "highway=service,access=private,motorcar=yes"),
        ("24", "highway=footway"),
        ("25", "highway=service,access=private"),
        ("17", "waterway=river"),
    ]
    assert gpurpc.read_graph(extract(write, *ways)).m == 2
    assert "left out 1 highway=footway, 1 access=private" in caplog.text
    assert gpurpc.read_graph("town.osm", where="highway=primary").m == 1


@pytest.mark.parametrize(
    ("tags", "there", "back"),
    [
        ("", True, True),
        (",oneway=yes", True, False),
        (",oneway=-1", False, True),
        (",junction=roundabout", True, False),
        (",junction=roundabout,oneway=no", True, True),
    ],
)
def test_a_road_leads_the_ways_that_its_tags_say(write, tags, there, back):
    path = extract(write, ("12", f"highway=residential{tags}"), ("23", "highway=residential"))
    assert (distance(path, 1, 3) < 0.3, distance(path, 3, 1) < 0.3) == (there, back)


def test_ways_meet_at_the_nodes_that_they_share_and_nowhere_else(write):
    main = "123", "highway=primary"
    crossing = extract(write, main, ("524", "highway=residential,bridge=yes,layer=1"))
    assert distance(crossing, 1, 4) == pytest.approx(0.222, abs=0.002)
    flyover = extract(write, main, ("56", "highway=residential"))
    assert distance(flyover, 1, 6) == float("inf")


def test_speeds_and_bridges_are_columns(write):
    road = "highway=primary,maxspeed=10 mph"
    path = extract(write, ("12", f"{road},bridge=viaduct"), ("23", "highway=primary,tunnel=yes"))
    minutes = distance(path, 1, 3, speed="maxspeed")
    assert minutes == pytest.approx(0.2224 / 16.09344 * 60, rel=0.01)
    assert gpurpc.read_graph(path, where="bridge=viaduct").m == 1


@pytest.mark.parametrize(
    "contents", ['<osm version="0.6"><node id="1" lon=', b"\0\0\0\x0d\x0a\x09OSMHeader\x18\x01"]
)
def test_a_damaged_extract_is_named(write, contents):
    with pytest.raises(gpurpc.InputError, match="damaged or incomplete OpenStreetMap"):
        gpurpc.read_graph(write("town", contents))
