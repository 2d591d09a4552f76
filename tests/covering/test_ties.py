"""Certain coverings of graphs full of ties, against a brute force that uses only NumPy."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import gpurpc

TIED = [(0, 1), (0, 3), (1, 2), (1, 3), (2, 4), (2, 8), (3, 4), (3, 5), (3, 6), (4, 7), (4, 8)]
TIED += [(5, 6), (5, 8), (6, 8)]
RECIPES = [
    {"method": "certified"},
    {"method": "deterministic"},
    {"method": "deterministic", "objective": "coverage"},
    {"method": "algebraic"},
]
WEIGHTS = [(1,), (1, 2), (1,), (0, 1), (1, 2), (1,), (np.pi / 7, 2 * np.pi / 7)]
GRAPHS, BLOCKS = 540, 6


class Case(NamedTuple):
    n: int
    edges: np.ndarray
    weights: np.ndarray
    directed: bool
    f: int
    faults: str
    ends: dict

    @classmethod
    def drawn(cls, seed):
        generator = np.random.default_rng(seed)
        f = int(generator.choice([1, 2, 2, 2, 2, 3]))
        faults = str(generator.choice(["edges", "edges", "nodes", "both"]))
        directed = bool(generator.random() < 0.3)
        n = int(generator.integers(9, 15) if f < 3 else generator.integers(6, 9))
        pairs = (itertools.permutations if directed else itertools.combinations)(range(n), 2)
        edges = generator.permutation(list(pairs))[: round(n * (2.2 if directed else 1.6))]
        weights = generator.choice(WEIGHTS[seed % len(WEIGHTS)], len(edges))
        names = ["sources", "targets"] if generator.random() < 0.25 else []
        ends = {name: generator.permutation(n)[: generator.integers(1, n)] for name in names}
        return cls(n, edges, weights, directed, f, faults, ends)

    def graph(self):
        return gpurpc.Graph.from_edges(self.edges, self.weights, self.directed, range(self.n))

    def failure_sets(self):
        """Return every set of at most f failures, as a row of marks for the edges and nodes."""
        m = len(self.edges)
        elements = range(m * (self.faults == "nodes"), m + self.n * (self.faults != "edges"))
        sets = [x for size in range(self.f + 1) for x in itertools.combinations(elements, size)]
        marks = np.zeros((len(sets), m + self.n), bool)
        for row, elements in zip(marks, sets, strict=True):
            row[list(elements)] = True
        return marks

    def distances(self, gone):
        """Return [row, source, target] without each row's elements, by Floyd and Warshall."""
        m = len(self.edges)
        gone = np.pad(gone, [(0, 0), (0, m + self.n - gone.shape[1])])
        table = np.full((len(gone), self.n, self.n), np.inf)
        table[:, range(self.n), range(self.n)] = np.where(gone[:, m:], np.inf, 0)
        for edge, (u, v) in enumerate(self.edges):
            is_there = ~gone[:, [edge, m + u, m + v]].any(axis=1)
            for ends in [(u, v)] if self.directed else [(u, v), (v, u)]:
                table[is_there, *ends] = self.weights[edge]
        for via in range(self.n):
            table = np.minimum(table, table[:, :, via, None] + table[:, None, via, :])
        return table

    def pairs(self):
        ends = (self.ends.get(name, range(self.n)) for name in ("sources", "targets"))
        return np.array([pair for pair in itertools.product(*ends) if pair[0] != pair[1]], int)


def is_covering(case, cover, sets, right):
    """Tell whether the subgraphs of each set avoid it, and between them have its distances."""
    removed = cover.removed(range(len(cover)))
    within = case.distances(removed)[:, *case.pairs().reshape(-1, 2).T]
    for failed, hits, expected in zip(sets, cover.query(sets), right, strict=True):
        assert removed[hits][:, failed[: removed.shape[1]]].all()
        if (within[hits].min(axis=0, initial=np.inf) > expected + 1e-9).any():
            return False
    return True


def assert_is_certain(case, cover, sets, right):
    assert is_covering(case, cover, sets, right)
    rows, pairs = np.indices(right.shape).reshape(2, -1)
    ids = np.sort(np.where(sets, np.arange(sets.shape[1]), -1))[:, -case.f :]
    found = gpurpc.Oracle(cover).distances(*case.pairs().reshape(-1, 2)[pairs].T, ids[rows])
    np.testing.assert_allclose(found, right.ravel(), rtol=1e-12)


def check(seed):
    case = Case.drawn(seed)
    graph, sets = case.graph(), case.failure_sets()
    right = case.distances(sets)[:, *case.pairs().reshape(-1, 2).T]
    certified = gpurpc.build(graph, case.f, faults=case.faults, seed=seed, **case.ends)
    recipe = RECIPES[1 + seed % (2 if case.ends else 3)]
    other = gpurpc.build(graph, case.f, faults=case.faults, **recipe, **case.ends)
    for cover in (certified, other, certified.shrink(effort=0.002)):
        assert_is_certain(case, cover, sets, right)
        assert cover.verify().ok
    if not case.ends:
        fewer = certified.removed(np.delete(range(len(certified)), seed % len(certified)))
        damaged = gpurpc.Covering.from_removed(graph, fewer, case.f, case.n, case.faults)
        assert damaged.verify().ok == is_covering(case, damaged, sets, right)


@pytest.mark.parametrize("block", range(BLOCKS))
def test_certain_methods_agree_with_brute_force(block, monkeypatch):
    if block % 2:  # so that `verify` goes by core pairs, as it does on large graphs
        monkeypatch.setattr("gpurpc.covering.verify.QUICK_SECONDS", -1)
    for seed in range(block, GRAPHS, BLOCKS):
        check(seed)


@pytest.mark.parametrize("recipe", RECIPES[:3], ids=["certified", "separation", "coverage"])
def test_a_child_in_another_branch_spares_no_pair(backend, recipe):
    case = Case(9, np.array(TIED), np.ones(len(TIED)), False, 2, "edges", {})
    sets = case.failure_sets()
    cover = gpurpc.build(case.graph(), 2, backend=backend, **recipe)
    assert_is_certain(case, cover, sets, case.distances(sets)[:, *case.pairs().T])
