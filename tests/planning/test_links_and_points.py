"""A link is one thing to snapping, pairing and hazards, and a point is a place along it."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest
import shapely

import gpurpc
from tests.layers import lines, points

STEP = 0.001  # degrees, which is 111 m


def at(*cells):
    return [(20 + x * STEP, y * STEP, *height) for x, y, *height in cells]


def distance(roads, home, **options):
    found = gpurpc.access(roads, sources=points(*at(home)), snap="lines", **options)
    return found["distance"].to_pylist()[0]


def test_a_point_on_a_two_way_loop_leaves_it_by_the_shorter_side():
    square = at((1, 0), (2, 0), (2, 1), (1, 1), (1, 0))
    roads = lines(at((0, 0), (1, 0)), square, at((-1, 0), (0, 0)), u=[*"pqr"], v=[*"qqp"])
    roads = roads.assign(length=[50, 800, 50], oneway=["no", "no", "yes"])
    assert distance(roads, (1.5, 0), targets="p") == pytest.approx(150, abs=0.5)
    assert distance(roads, (1, 0.5), targets="p") == pytest.approx(150, abs=0.5)


def test_the_halves_of_a_roundabout_are_not_one_street():
    halves = at((0, 0), (1, 1), (2, 0)), at((2, 0), (1, -1), (0, 0))
    roads = lines(*halves, u=[*"pq"], v=[*"qp"], length=[80, 80], oneway=["yes", "yes"])
    assert distance(roads, (0.5, 0.5), targets="p") == pytest.approx(140, abs=0.5)


def test_arcs_are_paired_along_their_own_line():
    high, low = at((0, 0), (1, 1), (2, 0)), at((0, 0), (1, -2), (2, 0))
    roads = lines(high, high[::-1], low, low[::-1], u=[*"pqpq"], v=[*"qpqp"])
    roads = roads.assign(cost=[2, 7, 6, 3], depth=[1, 1, 0, 0])
    wet = {"hazard": "depth", "above": 0.3, "sources": "p", "targets": "q"}
    found = gpurpc.distances(roads, directed=True, both_ways=True, **wet)
    assert found["distance"].to_pylist() == [6]


def test_a_loop_that_is_listed_in_both_directions_is_one_link():
    loop = at((1, 0), (2, 0), (2, 1), (1, 0))
    stem = at((0, 0), (1, 0))
    roads = lines(stem, stem[::-1], loop, loop[::-1], u=[1, 2, 2, 2], v=[2, 1, 2, 2])
    roads = roads.assign(key=[0, 0, 0, 1], length=[1, 1, 3, 3], oneway=False, osmid=[7, 7, 8, 8])
    assert sorted(gpurpc.impact(roads, f=1)["row"].to_pylist()) == [0, 2]
    along = points(
        *shapely.get_coordinates(
            roads.geometry[2].interpolate(np.arange(1, 10) / 10, normalized=True)
        )
    )
    found = gpurpc.distances(roads, sources=along[4:5], targets=along, snap="lines")
    assert sorted(found["distance"].to_pylist())[-8:] == pytest.approx(
        np.repeat([0.3, 0.6, 0.9, 1.2], 2), abs=0.01
    )


def test_points_that_share_a_node_count_each_pair_once():
    roads = lines(at((0, 0), (1, 0)), at((1, 0), (2, 0)), u=[*"pq"], v=[*"qr"])
    people = points(*at((0, 0), (0, 0), (1, 0), (2, 0), (2, 0)), name=[*"ABCDE"])
    found = gpurpc.impact(roads, f=1, sources=people, targets=people)
    assert found["cut_off"].to_pylist() == [6, 6]


def test_points_do_not_repeat_the_row_of_a_link_that_ends_at_their_node():
    roads = lines(at((0, 0), (1, 0)), source=["p"], target=["q"])
    ends = {"sources": points(*at((0, 0), (0, 0))), "targets": points(*at((1, 0)))}
    found = gpurpc.impact(roads, f=1, **ends).select(["cut_off", "source", "target"])
    assert found.to_pylist() == [{"cut_off": 2, "source": "p", "target": "q"}]


def test_a_bridge_joins_a_road_between_two_of_its_vertices():
    banks = at((0, 0), (4, 0)), at((0, 1), (4, 1))
    roads = lines(*banks, at((1, 0), (1, 1)), bridge=["no", "no", "yes"])
    found = gpurpc.distances(roads, sources=points(*at((0, 0))), targets=points(*at((0, 1))))
    assert found["distance"].to_pylist() == pytest.approx([0.333], abs=0.002)


def test_a_line_without_heights_does_not_join_two_levels():
    below = at((0, 0, 0), (5, 0, 0), (9, 0, 0))
    above = at((5, -5, 7), (5, 0, 7), (5, 5, 7))
    roads = lines(below, above, at((5, 0), (8, 3)), name=["road", "flyover", "track"])
    found = gpurpc.distances(roads, sources=points(*at((0, 0))), targets=points(*at((5, 5))))
    assert found["distance"].to_pylist() == [np.inf]


def test_a_home_and_a_clinic_at_one_spot_are_apart_once_their_link_fails():
    roads = lines(at((0, 0), (4, 0)), u=["p"], v=["q"], depth=[1])
    clinic = points(*at((1, 0)), name=["clinic"])
    assert distance(roads, (1, 0), targets=clinic) == 0
    assert distance(roads, (1, 0), targets=clinic, hazard="depth", above=0.3) == np.inf


def test_the_ramps_of_a_zone_are_not_unreachable():
    arcs = nx.DiGraph(["Zi", "ia", "ab", "ba", "bo", "oZ"])
    assert len(gpurpc.unreachable(arcs, terminals="Z")) == 0


def test_points_on_one_link_form_a_chain():
    roads = lines(at((0, 0), (9, 0)), u=["p"], v=["q"], length=[900])
    places = np.linspace(0.5, 8.5, 1500)
    homes = points(*at(*((x, 0) for x in places)))
    ends = {"sources": homes, "targets": homes[::2].translate(1e-6).to_frame("geometry")}
    gpurpc.access(roads, sources=homes[:2], targets="p", snap="lines")  # which loads the kernels
    tracemalloc.start()
    found = gpurpc.access(roads, snap="lines", **ends)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(found["distance"].to_pylist()) < 1
    assert peak < 20e6  # an edge for each pair takes ten times that


def test_one_duplicate_among_many_points_lists_no_pairs():
    street = [at((x, 0), (x + 1, 0)) for x in range(2000)]
    roads = lines(*street, u=range(2000), v=range(1, 2001), depth=[1] + [0] * 1999)
    homes = points(*at((0, 0), *((x, 0) for x in range(2001))), name=range(2002))
    asked = {"hazard": "depth", "above": 0.3, "max_memory": "100MB", "geometry": False}
    gpurpc.impact(roads[:3], sources=homes[:3], targets=homes[:3], **asked)
    tracemalloc.start()
    found = gpurpc.impact(roads, sources=homes, targets=homes, **asked)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found["cut_off"].to_pylist() == [2 * 2000]
    assert peak < 100e6
