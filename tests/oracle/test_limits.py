"""Every method of an oracle keeps to `max_memory`. NumPy reports its arrays to tracemalloc."""

import contextlib
import dataclasses
import inspect
import pickle
import threading
import tracemalloc
import weakref

import numpy as np
import pytest
from scipy import sparse

from gpurpc import Graph, Oracle, TooLargeError, build
from gpurpc.backends.cpu import pool
from gpurpc.diagnostics.generated import town

LIMIT = 6 << 20
TOWN = town(50)
SITES = TOWN.nodes[:: TOWN.n // 60]
_GENERATOR = np.random.default_rng(0)
PAIRS = _GENERATOR.integers(TOWN.m, size=(150_000, 2))
ENDS = TOWN.node_ids(SITES)[_GENERATOR.integers(len(SITES), size=(2, len(PAIRS)))]
FLOODS = sparse.random_array((12_000, TOWN.m), density=0.01, format="csr", dtype=bool, rng=0)
ONE_FULL_ROW = np.eye(1500, TOWN.m, dtype=bool) | (np.arange(1500) == 0)[:, None]

CALLS = {
    "distance": lambda oracle: oracle.distance(*SITES[:2]),
    "path": lambda oracle: oracle.path(*SITES[:2]),
    "distances": lambda oracle: oracle.distances(*ENDS, PAIRS),
    "upper_bounds": lambda oracle: oracle.upper_bounds(*ENDS, PAIRS),
    "routes": lambda oracle: oracle.routes(*ENDS[:, :4000], PAIRS[:4000]),
    "matrix": lambda oracle: oracle.matrix(FLOODS[:400]),
    "nearest": lambda oracle: oracle.nearest(FLOODS[:4000]),
    "nearest_targets": lambda oracle: oracle.nearest_targets(FLOODS[:4000]),
    "estimate": lambda oracle: oracle.estimate(FLOODS),
    "impact": lambda oracle: oracle.impact(FLOODS[:3000]),
    "series": lambda oracle: oracle.series(ONE_FULL_ROW),
    "ranking": lambda oracle: oracle.ranking(1),
    "worst_failures": lambda oracle: oracle.worst_failures(1),
    "worst_case": lambda oracle: oracle.worst_case(1),
    "availability": lambda oracle: oracle.availability(0.001, 1),
    "loads": lambda oracle: oracle.loads(PAIRS[:40]),
    "worst_loads": lambda oracle: oracle.worst_loads(1, scenarios=PAIRS[:600]),
    "save": lambda oracle: oracle.save("saved"),
}


def size_of(result):
    if isinstance(result, tuple):
        return sum(map(size_of, result))
    if dataclasses.is_dataclass(result):
        return sum(map(size_of, vars(result).values()))
    return getattr(result, "nbytes", 0)


@contextlib.contextmanager
def traced():
    tracemalloc.start()
    try:
        yield lambda: tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_no_method_is_forgotten():
    methods = [name for name, _ in inspect.getmembers(Oracle, inspect.isfunction) if name[0] != "_"]
    assert sorted(CALLS) == methods


@pytest.mark.parametrize("engine", ["auto", "search", "elimination"])
@pytest.mark.parametrize("name", CALLS)
def test_the_peak_is_within_the_limit(write, name, engine):
    network = (
        build(TOWN, 1, sources=SITES[:8], targets=SITES[:8], backend="cpu")
        if name == "upper_bounds"
        else TOWN
    )
    made = Oracle(
        network, sources=SITES, targets=SITES, backend="cpu", engine=engine, max_memory=LIMIT
    )
    pickled = pickle.dumps(made)
    CALLS[name](made)  # compiles
    with traced() as peak:
        result = CALLS[name](pickle.loads(pickled))
        assert peak() - size_of(result) * (name != "routes") < LIMIT


def test_routes_are_refused_before_they_take_the_memory():
    line = Graph.from_edges([(node, node + 1) for node in range(2000)])
    oracle = Oracle(line, backend="cpu", max_memory=LIMIT)
    oracle.routes(0, 2000, [[]])
    with traced() as peak:
        with pytest.raises(TooLargeError, match="max_memory"):
            oracle.routes(0, 2000, np.full((20_000, 1), -1))
        assert peak() < LIMIT


def test_a_busy_pool_keeps_no_arrays_of_finished_work(monkeypatch):
    monkeypatch.setenv("GPURPC_THREADS", "2")
    is_over = threading.Event()
    pool._executor(1).submit(is_over.wait)
    values = np.zeros(100)
    kept = weakref.ref(values)
    try:
        pool.run_chunks(lambda own=values: lambda begin, end: own[begin:end].fill(1), 100, 1e6)
        assert values.all()
        del values
        assert kept() is None
    finally:
        is_over.set()
