"""`protect`, held against networkx and against all choices."""

import itertools
import tracemalloc

import numpy as np
import pytest

import gpurpc
from gpurpc import InputError
from tests import reference
from tests.graphs import awkward_town, streets
from tests.layers import lines, points
from tests.optional import pd

ROADS = pd.DataFrame(
    {
        "from": ["home", "ford", "home", "farm", "farm"],
        "to": ["ford", "clinic", "clinic", "clinic", "home"],
        "length": [1, 1, 30, 1, 40],
        "depth": [1, 1, 0, 1, 0],
        "price": [2, 3, None, 1, None],
    }
)
ASKED = {"hazard": "depth", "above": 0, "nearest": True, "targets": "clinic"}
PEOPLE = {"demands": {"home": 100, "farm": 1}}


def small_case(seed):
    """Return a table of links, some floods, the question, and the loss by networkx."""
    town, generator = awkward_town(seed, side=4), np.random.default_rng(seed)
    graph = gpurpc.Graph.from_edges(town.edges, town.weights + 1, town.directed)
    links = pd.DataFrame(graph.edges, columns=["source", "target"])
    links = links.assign(length=graph.weights, price=generator.choice([0, 1, 1, 2.5], graph.m))
    wet = generator.choice(graph.m, 7, replace=False)
    floods = {"small": wet[:4].tolist(), "large": wet[1:].tolist()}
    targets = [0, graph.n - 1] if seed % 4 < 2 else None
    trips = range(graph.n) if targets else itertools.combinations(range(0, graph.n, 3), 2)
    volumes = {trip: int(generator.integers(1, 9)) for trip in trips}
    named = {tuple(map(str, trip)) if not targets else str(trip): v for trip, v in volumes.items()}
    asked = {"scenarios": floods, "return_periods": [2, 10], "demands": named, "cut_off_cost": 60}
    asked |= {"nearest": True, "targets": list(map(str, targets))} if targets else {}
    known = {}

    def loss(protected):
        left = [tuple(sorted(set(flood) - set(protected))) for flood in floods.values()]
        for failed in set(left) - known.keys():
            known[failed] = reference.loss(graph, failed, volumes, 60, targets)
        return 0.2 * known[left[0]] + 0.3 * known[left[1]]

    return links, wet.tolist(), asked | {"directed": graph.directed}, loss


def one_at_a_time(wet, costs, budget, loss):
    chosen = []
    while True:
        left = [one for one in wet if one not in chosen and costs[[*chosen, one]].sum() <= budget]
        gains = {one: loss(chosen) - loss([*chosen, one]) for one in left}
        if max(gains.values(), default=0) <= 1e-9:
            return chosen
        chosen.append(max(gains, key=lambda one: gains[one] / (costs[one] or 1e-9)))


def test_losses_are_exact_and_plans_nearly_the_best():
    shares = []
    for seed in range(24):
        links, wet, asked, loss = small_case(seed)
        budget, column = 2 + seed % 2, "price" if seed % 3 else None
        costs = links["price"].to_numpy() if column else np.ones(len(links))
        plan = gpurpc.protect(links, budget=budget, cost=column, **asked).to_pandas()
        chosen = plan["row"].tolist()
        assert plan["cost"].tolist() == costs[chosen].tolist()
        assert plan["cost"].sum() <= budget
        for step, left in zip(plan["step"], plan["loss"], strict=True):
            assert left == pytest.approx(loss(plan["row"][plan["step"] <= step]))
        assert loss(chosen) <= loss(one_at_a_time(wet, costs, budget, loss)) + 1e-9
        choices = (list(one) for size in range(8) for one in itertools.combinations(wet, size))
        best = min(loss(one) for one in choices if costs[one].sum() <= budget)
        shares += [(loss([]) - loss(chosen)) / (loss([]) - best)] if best < loss([]) else []
    assert len(shares) > 20
    assert np.mean(shares) > 0.99


def test_links_that_pay_only_together_share_a_step():
    plan = gpurpc.protect(ROADS, budget=3, **ASKED, **PEOPLE).to_pydict()
    assert (plan["step"], plan["row"], plan["loss"]) == ([1, 1, 2], [0, 1, 3], [41, 41, 0])


@pytest.mark.parametrize(("budget", "rows"), [(4.9, [3]), (5, [0, 1]), (np.inf, [0, 1, 3])])
def test_a_budget_is_money(budget, rows):
    plan = gpurpc.protect(ROADS, budget=budget, cost="price", **ASKED, **PEOPLE)
    assert plan["row"].to_pylist() == rows


def test_a_column_of_costs_is_never_taken_for_the_lengths():
    roads = ROADS.rename(columns={"price": "Cost"})
    plan = gpurpc.protect(roads, budget=5, cost="cost", **ASKED, **PEOPLE)
    assert plan["loss"].to_pylist() == [41, 41]


def test_a_network_without_links_has_nothing_to_protect():
    assert len(gpurpc.protect(ROADS[:0], hazard="depth", above=0, budget=1)) == 0


def test_a_small_saving_is_found_where_the_large_one_is_past_the_budget():
    roads = pd.DataFrame({"from": list("habchdh"), "to": list("abctdtt")})
    roads = roads.assign(length=[1, 1, 1, 1, 45, 45, 100], depth=[1] * 6 + [0])
    plan = gpurpc.protect(roads, hazard="depth", above=0, sources="h", targets="t", budget=3)
    assert plan.select(["row", "loss"]).to_pydict() == {"row": [4, 5], "loss": [86, 86]}


def test_decimal_costs_add_up_exactly():
    roads = ROADS.assign(price=[0.1, 0.2, 0, 0.3, 0])
    plan = gpurpc.protect(roads, budget=0.3, cost="price", **ASKED, **PEOPLE)
    assert plan["row"].to_pylist() == [0, 1]


def test_a_two_way_street_is_one_link():
    roads = ROADS.assign(oneway=[False, False, True, False, False])
    plan = gpurpc.protect(roads, budget=2, **ASKED, demands={"home": 1})
    assert plan.select(["row", "cost", "loss"]).to_pylist() == [
        {"row": row, "cost": 1, "loss": 0} for row in (0, 1)
    ]


@pytest.mark.parametrize(("cost", "rows"), [(1, [0, 1]), (10_000, [3])])
def test_the_cost_of_being_cut_off_changes_the_choice(cost, rows):
    asked = {"budget": 5, "cost": "price", **ASKED, **PEOPLE}
    with pytest.raises(InputError, match="--cut-off-cost"):
        gpurpc.protect(ROADS[:4], **asked)
    assert gpurpc.protect(ROADS[:4], cut_off_cost=cost, **asked)["row"].to_pylist() == rows


def test_a_point_on_a_closed_link_needs_that_link():
    roads = lines([(0, 0), (0.01, 0)], [(0.01, 0), (0.02, 0)], depth=[1, 1])
    asked = {"demands": points((0.015, 0), people=[7]), "targets": points((0, 0)), "snap": "lines"}
    plan = gpurpc.protect(roads, **ASKED | asked, budget=2, cut_off_cost=9).to_pydict()
    assert (plan["step"], plan["row"], plan["loss"]) == ([1, 1], [0, 1], [0, 0])


@pytest.mark.parametrize(
    ("price", "options", "cause"),
    [
        (-1, {"budget": 9}, "row 0: .*the cost -1"),
        (None, {"budget": 9}, "row 0: .*no cost under 'price'"),
        (2, {"budget": 0.5}, "buys nothing: the cheapest link .* costs 1"),
        (2, {"budget": -1}, "budget=-1"),
        (2, {}, "give --budget"),
        (2, {"budget": 9, "cost": "euros"}, "euros"),
        (2, {"budget": 9, "hazard": None, "above": None}, "what to protect against"),
    ],
)
def test_bad_input_is_named(price, options, cause):
    roads = ROADS.assign(price=[price, 3, None, 1, None])
    with pytest.raises(InputError, match=cause):
        gpurpc.protect(roads, **ASKED | {"cost": "price"} | options)


def test_the_command_says_that_it_is_a_heuristic_or_that_nothing_helps(run):
    ROADS.to_csv("roads.csv", index=False)
    command = "protect roads.csv --hazard depth --above 0 --sources home --targets clinic --budget"
    assert run(f"{command} 2")[0] == ["step", "source", "target", "link", "cost", "loss"]
    assert "saves 100.0% of the loss" in run.notes
    assert "the choice is a heuristic" in run.notes
    assert len(run(f"{command} 1")) == 1
    assert "buys nothing" in run.notes


def test_a_long_run_shows_progress_and_keeps_max_memory():
    town, limit, stages = streets(40), 6 << 20, set()
    floods = {name: np.arange(first, town.m, 9) for first, name in enumerate("abc")}
    asked = {"sources": town.nodes[::80], "targets": town.nodes[7::20], "cut_off_cost": 5000}
    asked |= {"scenarios": floods, "budget": 2}
    free = gpurpc.protect(town, **asked, progress=lambda stage, *_: stages.add(stage))
    assert "improving the plan" in stages
    tracemalloc.start()
    try:
        assert gpurpc.protect(town, **asked, max_memory=limit) == free
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", range(30))
def test_one_trip_gets_the_best_route_that_the_budget_allows(seed):
    """Seven flooded routes of different prices lie side by side, with a long dry one."""
    generator = np.random.default_rng(seed)
    lengths = np.sort(generator.choice(np.arange(1, 100), 7, replace=False))[::-1]
    rows = [("home", "town", 200.0, 0)]
    for price, length in enumerate(lengths.tolist(), 1):
        stops = ["home", *(f"{price}-{stop}" for stop in range(1, price)), "town"]
        rows += [(*ends, length / price, 1) for ends in itertools.pairwise(stops)]
    roads = pd.DataFrame(rows, columns=["from", "to", "length", "depth"])
    budget = 1 + seed % 6
    trip = {"sources": "home", "targets": "town", "hazard": "depth", "above": 0.5}
    plan = gpurpc.protect(roads, budget=budget, **trip)
    assert plan["loss"].to_pylist()[-1] == pytest.approx(lengths[budget - 1] - lengths[-1])
