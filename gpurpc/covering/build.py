"""`build`: checking the options, and choosing and running a construction."""

import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpurpc.backends import get_backend, memory_budget
from gpurpc.backends.base import Backend
from gpurpc.backends.cluster import worker_count
from gpurpc.backends.cpu import CPU
from gpurpc.backends.placement import Task, place
from gpurpc.common.aliases import DaskClient, FailureBatch, PathLike
from gpurpc.common.progress import Progress
from gpurpc.covering.builders import certified, deterministic
from gpurpc.covering.builders.context import BuildContext, Built, TreeOptions
from gpurpc.covering.builders.given_pairs import given_pairs
from gpurpc.covering.checks.listing import Listing
from gpurpc.covering.covering import Covering
from gpurpc.covering.forests import AlgebraicForest, Forest, SampledForest, StoredForest
from gpurpc.covering.methods import parameters
from gpurpc.covering.methods.scores import OBJECTIVES
from gpurpc.errors import InputError, explains_errors, one_of, whole_number
from gpurpc.graph import Graph, graph_digest, require_graph
from gpurpc.graph.failures import Faults
from gpurpc.paths import walk_costs
from gpurpc.paths.node_lists import Ends, limited_ends
from gpurpc.paths.survey import estimate, work_limit
from gpurpc.paths.walk import Walk
from gpurpc.storage.checkpoint import Checkpoint

METHODS = ("auto", "flat", "trees", "randomized", "algebraic", "deterministic", "certified")
READ_PATHS = ("deterministic", "certified")
_TAKEN_BY = {
    "height": ("trees", "randomized", "deterministic"),
    "branching": ("trees", "randomized", "deterministic"),
    "trees": parameters.SAMPLED_METHODS,
    "p": ("flat",),
    "objective": ("deterministic",),
    "checkpoint": READ_PATHS,
    "sources": READ_PATHS,
    "targets": READ_PATHS,
    "pairs": READ_PATHS,
}


@explains_errors
def build(
    graph: Graph,
    f: int = 2,
    L: int | None = None,
    method: str = "auto",
    faults: str = "edges",
    seed: int = 0,
    backend: str = "auto",
    *,
    height: int | None = None,
    branching: int | None = None,
    trees: int | None = None,
    failure_probability: float | None = None,
    objective: str | None = None,
    max_memory: float | None = None,
    progress: Progress = None,
    client: DaskClient = None,
    checkpoint: PathLike | None = None,
    sources: Iterable[Hashable] | None = None,
    targets: Iterable[Hashable] | None = None,
    max_work: float | None = None,
    p: float | None = None,
    pairs: tuple[FailureBatch, FailureBatch] | None = None,
) -> Covering:
    """Build an (L, f)-replacement path covering.

    Args:
        graph: as from `read_graph` or `Graph.from_edges`.
        f: the most failures in a set.
        L: the most edges on a path that must be kept. None finds the longest replacement path,
            which makes the covering complete.
        method: "flat", "trees" or "randomized", which sample, or "algebraic", "deterministic" or
            "certified", which are certain. "auto" is "certified" without L, else "randomized".
        faults: "edges", "nodes" or "both".
        seed: from 0 to 2**64 - 1. The same seed and `max_memory` give the same covering everywhere.
        backend: "auto", "cpu" or "cuda".
        height, branching, trees: replace the published shape of a forest.
        failure_probability: the chance that a sampled covering may be wrong; 1e-6 by default.
        objective: "separation" (the default) or "coverage", for the deterministic method.
        max_memory: in bytes; by default most of what is free.
        progress: True for bars on stderr, or a function of (stage, done, total).
        client: a Dask client, whose workers list and check the replacement paths.
        checkpoint: a file in which a certified or deterministic build keeps its state, and from
            which the same call goes on after an interruption.
        sources, targets: limit a certified or deterministic covering to the paths between these
            nodes. A list holds labels, and an integer array holds ids. "auto" is then "certified".
        max_work: the most steps that listing and checking paths may take; 1e12 by default.
        p: the chance that a subgraph of "flat" lacks an element, in place of the published 1/L.
            Under edge failures, f / (L + f) needs the fewest subgraphs.
        pairs: your own `(keep, fail)`, as from `gpurpc.pairs`, for "certified" or "deterministic".
            For each row, some subgraph of `query(fail[row])` then has all of `keep[row]`, which
            need be no path. That says nothing of distances, so no oracle trusts the result.

    Returns:
        The covering, on the chosen backend.

    Raises:
        InputError: an argument is invalid, or does not apply to the method.
        TooLargeError: the work cannot fit; nothing long has been started.
        BackendError: the backend cannot run here.

    >>> ring = Graph.from_edges([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> cover = build(ring, f=1)
    >>> cover.L, cover.complete, cover.verify().ok
    (3, True, True)
    """
    require_graph(graph)
    f = whole_number("f", f)
    seed = whole_number("seed", seed, 0)
    L = _optional_number("L", L)
    height = _optional_number("height", height)
    branching = _optional_number("branching", branching)
    trees = _optional_number("trees", trees)
    if one_of("method", method, METHODS) == "auto":
        is_limited = sources is not None or targets is not None or pairs is not None
        method = "certified" if L is None or is_limited else "randomized"
    shape = {"height": height, "branching": branching, "trees": trees, "p": p}
    limits = {"sources": sources, "targets": targets, "pairs": pairs}
    options = shape | limits | {"objective": objective, "checkpoint": checkpoint}
    _check_options(method, seed, failure_probability, options)
    worker_count(client)
    work_limit(max_work)
    ends = limited_ends(graph, sources, targets)
    chosen = get_backend(backend)
    request = _CheckedOptions(
        graph=graph,
        faults=Faults.of(graph, faults),
        f=f,
        L=L,
        method=method,
        seed=seed,
        tree=TreeOptions(objective or "separation", height, branching),
        backend=chosen,
        budget=memory_budget(chosen, max_memory),
        max_memory=max_memory,
        max_work=max_work,
        progress=progress,
        client=client,
        checkpoint=checkpoint,
    )
    if pairs is not None:
        return _for_pairs(request, pairs)
    if method in READ_PATHS:
        return _for_paths(request, ends)
    return _by_formula(request, trees, failure_probability, None if p is None else float(p))


def _optional_number(name: str, value: int | None) -> int | None:
    return None if value is None else whole_number(name, value)


@dataclass(frozen=True)
class _CheckedOptions:
    """The checked arguments of `build`. `budget` is the memory on the backend."""

    graph: Graph
    faults: Faults
    f: int
    L: int | None
    method: str
    seed: int
    tree: TreeOptions
    backend: Backend
    budget: int
    max_memory: float | None
    max_work: float | None
    progress: Progress
    client: Any
    checkpoint: PathLike | None

    def context(self, ends: Ends | None = None, pairs_digest: str | None = None) -> BuildContext:
        """Open the checkpoint, which is refused if it was made for anything else."""
        identity = {
            "graph": graph_digest(self.graph),
            "method": self.method,
            "f": self.f,
            "L": self.L,
            "faults": self.faults.kind,
            **self.tree._asdict(),
            "seed": self.seed if self.method == "certified" else None,
            "sources and targets": ends and [np.sort(nodes).tolist() for nodes in ends],
            "given pairs": pairs_digest,
        }
        checkpoint = Checkpoint(self.checkpoint, identity)
        return BuildContext(
            self.backend, self.max_memory, self.max_work, self.progress, self.client, checkpoint
        )

    def covering(self, forest: Forest, **facts: Any) -> Covering:
        return Covering(self.graph, forest, f=self.f, method=self.method, **facts)

    def stored_covering(self, built: Built, **facts: Any) -> Covering:
        sets, child_counts = built.levels
        forest = StoredForest.from_levels(
            self.backend, self.faults, self.budget, sets, child_counts
        )
        if built.tree:
            facts["planned"] = {"branching": built.tree.branching, "p": built.tree.p}
        return self.covering(forest, **facts)


def _for_paths(request: _CheckedOptions, ends: Ends | None) -> Covering:
    context = request.context(ends)
    walk = Walk.for_covering(request.graph, request.faults, request.f, request.L, ends)
    with context.checkpoint:
        if request.method == "certified":
            built = certified.for_paths(context, walk, request.seed)
        else:
            built = deterministic.for_paths(context, walk, request.tree)
    L = request.L or max(built.longest, 1)
    return request.stored_covering(
        built, L=L, failure_probability=0.0, complete=built.longest <= L, ends=ends
    )


def _for_pairs(request: _CheckedOptions, pairs: Any) -> Covering:
    memory = memory_budget(CPU, request.max_memory)
    given = given_pairs(request.graph, request.faults, request.f, pairs, memory)
    L = request.L or max(given.most_edges, 1)
    if given.most_edges > L:
        raise InputError(f"L={L}, but a pair keeps {given.most_edges} edges: leave L out")
    context = request.context(pairs_digest=given.digest)
    with context.checkpoint:
        if request.method == "certified":
            built = certified.for_pairs(context, given, request.seed)
        else:
            built = deterministic.for_pairs(context, given, request.tree)
    return request.stored_covering(built, L=L, failure_probability=1.0, complete=False)


def _by_formula(
    request: _CheckedOptions, trees: int | None, failure_probability: float | None, p: float | None
) -> Covering:
    """Make a sampled or algebraic covering, which reads no paths unless it has to find L."""
    graph, faults, f = request.graph, request.faults, request.f
    longest = max(graph.n - 1, 0)
    if request.L is None:
        longest = longest_replacement_path(
            graph, faults, f, request.backend, request.progress, request.client, request.max_work
        )
    L = request.L or max(longest, 1)
    forest: Forest
    if request.method == "algebraic":
        field = parameters.algebraic_shape(faults, f, L)
        parameters.require_fit(request.method, field, f, request.budget)
        forest = AlgebraicForest(request.backend, faults, request.budget, **vars(field))
        return request.covering(forest, L=L, failure_probability=0.0, complete=longest <= L)
    shape = parameters.sampled_shape(
        request.method,
        graph.n,
        faults,
        f,
        L,
        height=request.tree.height,
        branching=request.tree.branching,
        trees=trees,
        failure_probability=failure_probability,
        p=p,
    )
    parameters.require_fit(request.method, shape, f, request.budget)
    recipe = dict(vars(shape), seed=request.seed)
    risk = recipe.pop("failure_probability")
    forest = SampledForest(request.backend, faults, request.budget, **recipe)
    return request.covering(forest, L=L, failure_probability=risk, complete=longest <= L)


def longest_replacement_path(
    graph: Graph,
    faults: Faults,
    f: int,
    backend: Backend,
    progress: Progress = None,
    client: Any = None,
    max_work: float | None = None,
    ends: Ends | None = None,
) -> int:
    """Return the most edges that any shortest path under at most f failures needs."""
    walk = Walk.for_covering(graph, faults, f, 0, ends)  # it follows every path, but lists none
    guess = estimate(walk)
    work = "finding the longest replacement path (L=None)"
    guess.require_walkable(work, max_work)
    seconds = walk_costs.walk_seconds(guess)
    backend = place(backend, Task("analyses", seconds, guess.core_pairs))
    listing = Listing(backend, walk, memory_budget(CPU, None), progress, client)
    listing.announce(work, seconds)
    return listing.count().longest


def _check_options(
    method: str, seed: int, failure_probability: Any, options: dict[str, Any]
) -> None:
    """Raise for an option that the method does not take, or that is out of its range."""
    for name, value in options.items():
        if value is not None and method not in _TAKEN_BY[name]:
            given = name if name in ("sources", "targets", "pairs") else f"{name}={value!r}"
            raise InputError(
                f"{given} does not apply to method={method!r}, only to {', '.join(_TAKEN_BY[name])}"
            )
    has_ends = options["sources"] is not None or options["targets"] is not None
    if options["pairs"] is not None and has_ends:
        raise InputError("sources and targets do not apply to `pairs`: give them to gpurpc.pairs")
    if options["objective"] is not None:
        one_of("objective", options["objective"], OBJECTIVES)
    if (options["height"] or 0) > parameters.MAX_HEIGHT:
        raise InputError(f"height={options['height']} is past the limit of {parameters.MAX_HEIGHT}")
    p = options["p"]
    if p is not None and not (isinstance(p, numbers.Real) and 1e-12 <= float(p) < 1):
        raise InputError(f"p={p!r} is not allowed: give a chance between 0 and 1, such as f / L")
    if seed >= 2**64:
        raise InputError(f"seed={seed} is not allowed: it must be below 2**64")
    if failure_probability is not None and not (
        isinstance(failure_probability, numbers.Real) and 0 < float(failure_probability) < 1
    ):
        raise InputError(
            f"failure_probability={failure_probability!r} is not allowed: give a number between 0 "
            "and 1, or use a certain method such as 'certified'"
        )
