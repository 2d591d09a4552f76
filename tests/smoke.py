"""Uses each dependency once, in an installed gpurpc, and prints what must be alike everywhere.

Run `python tests/smoke.py` in an empty folder. It needs the extras cluster, gis and plot.
"""

import contextlib
import io
import json
import sys
from pathlib import Path

import numpy as np
from distributed import Client

import gpurpc
from gpurpc.backends.cpu.compiler import IS_QUICK
from gpurpc.cli import main

WORKBOOK = Path(__file__).parent / "data" / "links.xlsx"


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
    print(run("impact", WORKBOOK, "-f", 1, "--plot", "impact.png", "--report", "impact.html"))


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
    library()
