"""What reopening links would save, and the plans that are made from it."""

import numpy as np
import pytest
from scipy import sparse

from gpurpc import Oracle
from gpurpc.backends import get_backend
from gpurpc.backends.budget import Budget
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines
from gpurpc.planning.protection.planner import Planner
from gpurpc.planning.protection.trips import Trips
from tests import reference
from tests.graphs import awkward_town

CUT_OFF_COST = 7  # less than some detours, so that reopening a link can add to the loss


@pytest.mark.parametrize("seed", range(12))
def test_gains_are_exact(backend, seed):
    graph, generator = awkward_town(seed, side=5), np.random.default_rng(seed)
    pairs = [(u, v) for u, v in generator.integers(graph.n, size=(60, 2)).tolist() if u != v]
    volumes = dict(zip(pairs, generator.integers(1, 9, len(pairs)).tolist(), strict=True))
    closed = generator.choice(graph.m, graph.m // 2, replace=False).tolist()
    failed = [*closed, *[graph.m + seed] * (seed % 3 == 0)]
    bundles = [generator.choice(closed, 1 + at % 5, replace=False) for at in range(10)]
    engines = Engines(graph, get_backend(backend), "search", Budget())
    trips = Trips(Dispatcher(engines, (np.arange(graph.n),) * 2), volumes, CUT_OFF_COST)
    down = np.isin(np.arange(graph.m + graph.n), failed).astype(np.uint8)
    starts = np.cumsum([0, *map(len, bundles)])
    found = trips.gains("flood", down, starts, np.concatenate(bundles)) / trips.scale
    whole, *left = (
        reference.loss(graph, np.setdiff1d(failed, bundle).tolist(), volumes, CUT_OFF_COST)
        for bundle in ([], *bundles)
    )
    assert found.tolist() == [whole - one for one in left]


@pytest.mark.parametrize("nearest", [False, True])
def test_each_backend_makes_the_same_plan(cuda, nearest):
    graph = awkward_town(5, side=4, inexact=True)

    def steps(backend):
        oracle = Oracle(graph, sources=range(1, 7), targets=[0, 15], backend=backend)
        floods = [np.arange(first, graph.m, 3) for first in (0, 1)]
        links = sparse.eye_array(graph.m, format="csr")
        given = oracle, floods, np.array([0.1, 0.3]), links, np.ones(graph.m), 2
        return Planner(*given, nearest=nearest, cut_off_cost=99, backend=backend).steps()

    assert steps(cuda) == steps("cpu") != []
