"""`access`: who suffers, held against networkx."""

import tracemalloc

import geopandas as gpd
import numpy as np
import pytest

import gpurpc
from gpurpc.cli import main
from tests import reference
from tests.graphs import awkward_town, streets
from tests.layers import lines, points
from tests.optional import pd


def status_of(before, after, limit):
    if before == np.inf:
        return "no access"
    if after == np.inf:
        return "cut off"
    if after > limit:
        return "beyond limit"
    return "longer" if after > before * (1 + 1e-9) else "same"


@pytest.mark.parametrize("engine", ["search", "elimination"])
@pytest.mark.parametrize("seed", range(12))
def test_each_row_agrees_with_networkx(seed, engine):
    graph = awkward_town(seed, side=5, inexact=seed % 4 == 3)
    generator = np.random.default_rng(seed)
    targets = generator.choice(graph.n, 3, replace=False).tolist()
    floods = {name: generator.choice(graph.m + graph.n, 9).tolist() for name in "xyz"}
    limit = [2.5, 3.5, 60.5][seed % 3]
    rows = gpurpc.access(graph, scenarios=floods, targets=targets, limit=limit, engine=engine)
    assert rows["source"].to_pylist() == [*range(graph.n)] * len(floods)
    tables = {name: reference.distances(graph, failed) for name, failed in floods.items()}
    tables["before"] = reference.distances(graph)
    for row in rows.to_pylist():
        for table, suffix in ((tables["before"], "_before"), (tables[row["scenario"]], "")):
            ways, target = table[row["source"]], row[f"target{suffix}"]
            assert row[f"distance{suffix}"] == pytest.approx(ways[targets].min())
            assert row[f"distance{suffix}"] == pytest.approx(
                np.inf if target is None else ways[target]
            )
            assert target is None or target in targets
        assert row["status"] == status_of(row["distance_before"], row["distance"], limit)


def test_the_targets_are_the_same_on_each_backend(cuda):
    graph = awkward_town(3, side=5)
    floods = np.random.default_rng(0).random((5, graph.m)) < 0.2
    ours, theirs = (
        gpurpc.Oracle(graph, targets=[24, 3, 11], backend=backend).nearest_targets(floods)
        for backend in ("cpu", cuda)
    )
    assert np.array_equal(ours, theirs)


ROADS = lines(
    [(0, 0), (0.01, 0)], [(0.01, 0), (0.02, 0)], [(0.05, 0), (0.06, 0)], depth=[0.5, 0.1, 0]
)
HOMES = points(
    *((0, 0.0001), (0, -0.0001), (0.01, 0), (0.05, 0)),
    name=["007", "=1+1", "mill", "island"],
    population=[10, 20, 40, 80],
)
ASKED = {"sources": HOMES, "targets": points((0.02, 0), name=["clinic"])}


def test_each_home_keeps_its_row_its_people_and_its_own_point(caplog):
    caplog.set_level("INFO", "gpurpc")
    rows = gpd.GeoDataFrame.from_arrow(gpurpc.access(ROADS, hazard="depth", above=0.3, **ASKED))
    assert rows["source"].tolist() == HOMES["name"].tolist()
    assert rows.geometry.tolist() == HOMES.geometry.tolist()
    assert rows["target"].isna().tolist() == [True, True, False, True]
    people = rows.groupby("status")["volume"].sum().to_dict()
    assert people == {"cut off": 30, "same": 40, "no access": 80}
    assert "80 people have no access before anything fails" in caplog.text


def test_without_scenarios_nothing_fails():
    rows = gpurpc.access(ROADS, limit=2, **ASKED)
    assert rows["status"].to_pylist() == ["beyond limit", "beyond limit", "same", "no access"]
    assert gpurpc.distances(ROADS, nearest=True, **ASKED)["distance"] == rows["distance"]


def test_impact_sums_the_same_rows():
    asked = {"hazard": "depth", "above": 0, "nearest": True, "targets": ASKED["targets"]}
    assert gpurpc.impact(ROADS, demands=HOMES, **asked)["cut_off"].to_pylist() == [70]


def test_the_command_streams_its_rows(write):
    town = streets(60)
    pd.DataFrame(town.edges, columns=["source", "target"]).to_csv("town.csv", index=False)
    pd.DataFrame(town.edges[:150], columns=["source", "target"]).to_csv("each.csv", index=False)
    command = "access town.csv --scenarios each.csv --targets 0,77 --max-memory 8MiB -o"
    assert main([*command.split(), "rows.parquet"]) == 0  # and so all is loaded
    tracemalloc.start()
    try:
        assert main([*command.split(), "rows.csv"]) == 0
        assert tracemalloc.get_traced_memory()[1] < 24 << 20  # reading a file reserves 16 MiB
    finally:
        tracemalloc.stop()
    assert len(pd.read_parquet("rows.parquet")) == len(pd.read_csv("rows.csv")) == 150 * town.n
