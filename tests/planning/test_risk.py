"""Hazards in columns, spared links, chances, and shared risks."""

import itertools
import math

import numpy as np
import pytest
import shapely

import gpurpc
from gpurpc import InputError
from tests import reference
from tests.layers import areas, lines
from tests.optional import pd

ROADS = pd.DataFrame(
    {
        "from": ["a", "a", "a", "b"],
        "to": ["b", "b", "b", "c"],
        "length": [1, 3, 8, 1],
        "rp10": [0.5, 0.3, None, 0],
        "rp100": [0.9, 0.6, None, 0],
        "rp1000": [2, 2, 2, 0.1],
        "bridge": ["no", "no", "yes", "no"],
    }
)
FLOODS = {"hazard": ["rp100", "rp10", "rp1000"], "above": 0.3, "demands": {("a", "c"): 10}}


def test_return_periods_give_the_yearly_loss(caplog):
    caplog.set_level("INFO", "gpurpc")
    asked = {"return_periods": "100,10,1000", "cut_off_cost": 50, "by": "loss", **FLOODS}
    rows = gpurpc.impact(ROADS, **asked).to_pydict()
    assert rows["scenario"] == ["rp1000", "rp100", "rp10"]
    assert rows["loss"] == [500, 70, 20]
    assert rows["probability"] == [0.0055, 0.0495, 0.045]
    yearly = np.trapezoid([500, 500, 70, 20], [0, 0.001, 0.01, 0.1])
    assert f"a loss of {yearly:.10g}" in caplog.text
    caplog.clear()
    assert len(gpurpc.impact(ROADS, top=1, **asked)) == 1
    assert f"a loss of {yearly:.10g}" in caplog.text


def test_periods_in_another_order_than_their_floods_get_a_warning(warned):
    gpurpc.impact(ROADS, return_periods=[100, 10, 1000], **FLOODS)
    assert "rarer" not in warned()
    gpurpc.impact(ROADS, return_periods=[10, 100, 1000], **FLOODS)
    assert "'rp10' is taken to be rarer than 'rp100', but closes less" in warned()


def test_a_low_cost_of_being_cut_off_changes_the_order():
    rows = gpurpc.impact(ROADS, cut_off_cost=5, by="loss", **FLOODS)
    assert rows["loss"].to_pylist() == [70, 50, 20]
    single = gpurpc.impact(ROADS, f=1, cut_off_cost=1, by="loss", demands=FLOODS["demands"], top=1)
    assert single.select(["row", "loss"]).to_pylist() == [{"row": 0, "loss": 20}]


def test_spared_links_fail_neither_in_scenarios_nor_in_sets():
    assert gpurpc.impact(ROADS, spare="bridge=yes", **FLOODS)["cut_off"].to_pylist() == [0] * 3
    sets = gpurpc.impact(ROADS, f=1, spare=["bridge=yes", "length=1"], top=0)
    assert sets["row"].to_pylist() == [1]
    assert len(gpurpc.impact(ROADS, f=2, spare="bridge=yes", top=0)) == 3


def test_a_polygon_that_closes_a_bridge_gets_a_warning(warned):
    roads = lines([(0, 0), (0.01, 0)], [(0.01, 0), (0.02, 0)], bridge=["viaduct", None])
    river = areas(shapely.box(0.004, -1, 0.006, 1))
    assert gpurpc.impact(roads, scenarios=river)["cut_off"].to_pylist() == [2]
    assert "--spare (spare= in Python), as in 'bridge=viaduct'" in warned()
    spared = gpurpc.impact(roads, scenarios=river, spare="bridge=viaduct")
    assert (spared["cut_off"].to_pylist(), warned()) == ([0], "")


def scenarios(*chances):
    rows = {"scenario": ["x", "x", "y"], "from": ["a", "b", "b"], "to": ["b", "c", "c"]}
    return pd.DataFrame(rows | {"probability": chances})


def test_probabilities_are_taken_as_given(warned):
    def chances(table, **more):
        rows = gpurpc.impact(ROADS, scenarios=table, **more).to_pydict()
        return dict(zip(rows["scenario"], rows["probability"], strict=True))

    assert chances(scenarios("2%", None, "0.5")) == {"x": 0.02, "y": 0.5}
    assert chances(scenarios(0.2, 0.2, None), scenario_probability=0.1) == {"x": 0.2, "y": 0.1}
    assert chances(scenarios(0.2, 0.2, 0.5), f=2) == {"x + y": 0.1}
    assert not warned()
    assert chances(scenarios(0.2, 0.3, 0.5), scenario_probability=0.1) == {"x": 0.1, "y": 0.1}
    assert "'x' has both 0.2 and 0.3" in warned()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"hazard": "rp10"}, "--hazard and --above go together"),
        ({"above": 1}, "--hazard and --above go together"),
        ({"hazard": "rp5", "above": 1}, "rp5"),
        ({"hazard": "bridge", "above": 1}, "row 0.*'no'"),
        ({"hazard": "rp5.tif", "above": 1}, "no such file"),
        (FLOODS | {"return_periods": [10, 100]}, "2 return periods, but 3 scenarios"),
        (FLOODS | {"return_periods": [10, 10, 100]}, "the same period"),
        (FLOODS | {"return_periods": [0, 10, 100]}, "numbers of years"),
        (FLOODS | {"return_periods": [1, 2, 3], "f": 2}, "do not happen together"),
        (FLOODS | {"scenario_probability": 2}, "between 0 and 1"),
        (FLOODS | {"by": "loss"}, "needs --cut-off-cost"),
        ({"scenarios": scenarios(1.5, 1.5, 0.1)}, "of 'x' is 1.5"),
        ({"scenarios": scenarios(0.5, 0.5, None)}, "'y' has no probability"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gpurpc.impact(ROADS, **options)


DUCTS = ROADS[["from", "to", "length"]].assign(srlg=["duct", "duct", "bridge", None])


def test_links_in_no_group_can_be_included(caplog):
    caplog.set_level("INFO", "gpurpc")
    assert len(gpurpc.impact(DUCTS, scenarios=DUCTS, f=2)) == 1
    assert "--other-links" in caplog.text
    assert len(gpurpc.impact(DUCTS, scenarios=DUCTS, f=2, other_links=True)) == 3


def test_the_chance_of_a_link_is_not_that_of_its_group():
    links = DUCTS.assign(probability=0.01)
    asked = {"scenarios": links, "probability": "probability", "sources": "a", "targets": "b"}
    bounds = gpurpc.availability(links, scenario_probability=0.5, f=5, **asked)
    assert bounds["low"][0].as_py() == pytest.approx(1 - (1 - 0.5 * 0.9999) * (1 - 0.5 * 0.99))


@pytest.mark.parametrize("seed", range(16))
def test_bounds_with_shared_risks_hold_the_true_chance(seed):
    generator = np.random.default_rng(seed)
    ends = generator.integers(4, size=(6, 2))
    graph = gpurpc.Graph.from_edges(ends, generator.integers(3, size=6), seed % 2, range(4))
    groups = {name: generator.choice(graph.m + seed % 3, 2, replace=False) for name in "xyz"}
    events = [*([edge] for edge in range(graph.m)), *groups.values()]
    chances = np.array([0.1] * graph.m + [0.2] * len(groups))
    usual = reference.distances(graph)
    limit = {"stretch": 1.5} if seed % 4 else {"limit": 2}
    longest = 1.5 * usual if seed % 4 else 2
    true, counts, known = np.zeros((4, 4)), np.zeros(len(events) + 1), {}
    for is_down in map(np.array, itertools.product([False, True], repeat=len(events))):
        failed = frozenset(itertools.chain(*itertools.compress(events, is_down)))
        found = known[failed] = (
            known[failed] if failed in known else reference.distances(graph, failed)
        )
        chance = math.prod(np.where(is_down, chances, 1 - chances))
        true += chance * (np.isfinite(found) & (found <= longest))
        counts[is_down.sum()] += chance
    for f in (1, 2, 3, len(events)):
        asked = {"scenarios": groups, "scenario_probability": 0.2, "probability": 0.1, "f": f}
        for row in gpurpc.availability(graph, **asked, **limit).to_pylist():
            assert row["low"] - 1e-12 <= true[row["source"], row["target"]] <= row["high"] + 1e-12
            assert row["high"] - row["low"] <= counts[f + 1 :].sum() + 1e-12
