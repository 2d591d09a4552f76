"""Jobs for the three core kernels: child sampling, subset tests and scoring."""

from typing import Any

import numpy as np

from gpurpc.backends import get_backend
from gpurpc.backends.base import placed, to_host
from gpurpc.backends.structs import Pairs
from gpurpc.covering.build import build
from gpurpc.covering.covering import Covering, forest_of
from gpurpc.covering.methods.greedy import GROUP_SHARE
from gpurpc.covering.methods.level import Level
from gpurpc.covering.methods.scores import flat_scoring
from gpurpc.diagnostics.generated import backbone
from gpurpc.diagnostics.jobs import Job, Throughput
from gpurpc.errors import TooLargeError, size_text
from gpurpc.graph import Graph

_F = 2
_L = 32
_WORD_BYTES = 8
_ID_BYTES = 4
_TOO_LITTLE_FOR_ROWS = 1 << 30
_SCORED_ELEMENTS = 2003  # a prime, so that equal steps through them meet none twice
_SCORED_LENGTH = 10
_SCORED_CHILDREN = 4
_ENTRY_BYTES = 2 + 4  # an entry of the index, and the state that it points to


def _stored_covering(graph: Graph, method: str, backend: str) -> Covering:
    cover = build(graph, _F, _L, method, backend=backend)
    if not cover.nbytes:
        raise TooLargeError(f"{size_text(forest_of(cover).full_bytes)} of rows do not fit")
    return cover


def _failure_sets(graph: Graph, count: int) -> Any:
    return np.random.default_rng(0).integers(graph.m, size=(count, _F))


def child_sampling(edges: int) -> Job:
    """Sample a whole forest. An item is one bit: whether a tree node removes an edge."""
    graph = backbone(edges // 5, edges)
    sets = _failure_sets(graph, 1000)
    cover = _stored_covering(graph, "randomized", "cpu")
    tree_nodes = sum(cover.trees * cover.branching**depth for depth in range(1, cover.height + 1))

    def run(backend: str) -> Any:
        return _stored_covering(graph, "randomized", backend).query(sets).indices

    return Job(
        f"child sampling, {edges:,} edges",
        run,
        {"edges": edges, "tree_nodes": tree_nodes},
        Throughput("sample_rows", edges * tree_nodes, "bits", cover.nbytes),
    )


def subset_tests(method: str, edges: int, count: int) -> Job:
    """Find G_F for a batch, in trees or in a flat family. An item is a failure set.

    Each failure's bits for the first level must be read. Each hit then takes a word for each
    failure and further level, and its id is written.
    """
    graph = backbone(edges // 5, edges)
    sets = _failure_sets(graph, count)
    cover = _stored_covering(graph, method, "cpu")
    sample = sets[:1000]
    hits = len(cover.query(sample).indices) * count // len(sample)
    first_level = _F * cover.trees * cover.branching // 8
    each_hit = _F * (cover.height - 1) * _WORD_BYTES + _ID_BYTES
    kernel = "intersect" if method == "flat" else "descend"

    def run(backend: str) -> Any:
        on_backend = get_backend(backend).put(sets)
        found = _stored_covering(graph, method, backend).query(on_backend)
        return [to_host(found.indptr), to_host(found.indices[::101])]

    return Job(
        f"subset tests in `{method}`, {count:,} sets, {edges:,} edges",
        run,
        {"edges": edges, "sets": count, "subgraphs": len(cover)},
        Throughput(kernel, count, "sets", count * first_level + hits * each_hit),
    )


def hashed_subset_tests(f: int, L: int, count: int) -> Job:
    """Find G_F in trees that keep no rows. Nothing is read, and each hit's id is written."""
    graph = backbone(20_000, 100_000)
    sets = np.random.default_rng(0).integers(graph.m, size=(count, f))
    cover = build(graph, f, L, backend="cpu", max_memory=_TOO_LITTLE_FOR_ROWS)
    hits = len(cover.query(sets[:10]).indices) * count // 10

    def run(backend: str) -> Any:
        lean = build(graph, f, L, backend=backend, max_memory=_TOO_LITTLE_FOR_ROWS)
        found = lean.query(get_backend(backend).put(sets))
        return [to_host(found.indptr), to_host(found.indices[::101])]

    return Job(
        f"subset tests by hashing, {count:,} sets, f={f}, L={L}",
        run,
        {"f": f, "L": L, "sets": count, "subgraphs": len(cover)},
        Throughput("query_sampled", count, "sets", hits * _WORD_BYTES),
    )


def _random_pairs(count: int) -> Pairs:
    """Return pairs (P, F) whose elements are all distinct."""
    generator = np.random.default_rng(0)
    firsts = generator.integers(_SCORED_ELEMENTS, size=(count, 1), dtype=np.int32)
    steps = generator.integers(1, _SCORED_ELEMENTS, size=(count, 1), dtype=np.int32)
    elements = (firsts + steps * np.arange(_SCORED_LENGTH + _F, dtype=np.int32)) % _SCORED_ELEMENTS
    return Pairs(
        starts=np.arange(count + 1) * _SCORED_LENGTH,
        paths=elements[:, _F:].ravel(),
        path_of=np.arange(count, dtype=np.int32),
        failed=np.sort(elements[:, :_F], axis=1),
    )


def scoring(count: int) -> Job:
    """Choose some subgraphs for a list of pairs. An item is an element of a pair, in a subgraph."""
    pairs = _random_pairs(count)
    items = count * (_SCORED_LENGTH + _F) * _SCORED_CHILDREN

    def run(backend_name: str) -> Any:
        backend = get_backend(backend_name)
        level = Level.flat(backend, placed(backend, pairs), _SCORED_ELEMENTS, _SCORED_LENGTH)
        scores, by_length, per_failure = flat_scoring(level.lengths())
        level.index(by_length, per_failure, bounds=level.groups(GROUP_SHARE * count))
        gains, _ = level.decide(placed(backend, scores), range(_SCORED_CHILDREN))
        return to_host(gains)

    return Job(
        f"scoring, {count:,} pairs",
        run,
        {"pairs": count, "elements": _SCORED_ELEMENTS, "children": _SCORED_CHILDREN},
        Throughput("decide_elements", items, "entries", items * _ENTRY_BYTES),
    )
