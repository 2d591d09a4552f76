"""Uses each dependency once, in an installed gpurpc, and prints what must be alike everywhere.

Run `python tests/smoke.py` in an empty folder. It needs the extras cluster, gis and plot.
"""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path

import numpy as np
from distributed import Client

import gpurpc
from gpurpc.backends.cpu.compiler import IS_QUICK
from gpurpc.cli import main

WORKBOOK = Path(__file__).parent / "data" / "links.xlsx"
TOWN = Path(__file__).parents[1] / "examples" / "river_town.py"


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(list(map(str, arguments))) == 0, arguments
    return output.getvalue()


def commands():
    facts = json.loads(run("demo", "--json"))
    print({name: value for name, value in facts.items() if "second" not in name})
    network = "topohub:sndlib/abilene"
    for name in ("links.geojson", "links.parquet", "links.feather"):
        run("worst", network, "-f", 1, "--routes", "-o", name)
        print(gpurpc.read_graph(name, weight="distance"))
    for flag in ("--directed", "--undirected", "--unweighted", "--routes"):
        print(run("detours", network, flag))
    print(run("impact", WORKBOOK, "-f", 1, "--plot", "impact.png", "--report", "impact.html"))


def flood_study():
    runpy.run_path(str(TOWN), run_name="__main__")
    floods = "--hazard rp10.tif --hazard rp100.tif --above 0.3 --return-periods 10,100"
    trips = "--demands homes.csv --targets clinics.csv --cut-off-cost 10 --snap lines"
    asked = "streets.gpkg", *floods.split(), *trips.split()
    run("access", *asked, "-o", "homes.gpkg", "--plot", "homes.png", "--report", "homes.html")
    print(gpurpc.access("streets.gpkg", sources="homes.gpkg", targets="clinics.csv").num_rows)
    print(run("protect", *asked, "--nearest", "--budget", 3))


def library():
    graph = gpurpc.read_graph("topohub:sndlib/geant")
    sets = np.random.default_rng(0).integers(graph.m, size=(40, 2))
    cover = gpurpc.build(graph, 2, 6, "randomized", seed=1)
    cover.save("cover.rpc")
    print(gpurpc.load("cover.rpc").query(sets).indices.sum())
    expected = gpurpc.Oracle(graph, engine="search").impact(sets).added.tolist()
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, processes=False, **local) as client:
        for metis in ({}, {"pymetis": None}):
            sys.modules.update(metis)
            oracle = gpurpc.Oracle(graph, engine="elimination")
            assert oracle.impact(sets, client=client).added.tolist() == expected
    print(expected, gpurpc.Graph.from_networkx(cover.subgraph(0)))


if __name__ == "__main__":
    print(f"numba's {'internals' if IS_QUICK else 'public interface'}", file=sys.stderr)
    commands()
    flood_study()
    library()
