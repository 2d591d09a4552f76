"""`build`: checking the options, and choosing and running a construction."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from gpurpc.backends import get_backend, memory_budget
from gpurpc.backends.base import Backend
from gpurpc.backends.cluster import worker_count
from gpurpc.backends.cpu import CPU
from gpurpc.backends.placement import Task, place
from gpurpc.common.aliases import DaskClient
from gpurpc.common.progress import Progress
from gpurpc.covering.covering import Covering
from gpurpc.covering.forests import AlgebraicForest, Forest, SampledForest, StoredForest
from gpurpc.covering.listing import Listing
from gpurpc.covering.methods import parameters
from gpurpc.covering.methods.certify import certify
from gpurpc.covering.methods.derandomize import Levels, derandomize, deterministic_size
from gpurpc.covering.methods.scores import OBJECTIVES
from gpurpc.covering.methods.sizes import WALK_SHARE, certified_size, wanted_sample
from gpurpc.errors import InputError, explains_errors, one_of, whole_number
from gpurpc.graph import Graph, graph_digest, require_graph
from gpurpc.graph.failures import Faults
from gpurpc.paths import walk_costs
from gpurpc.paths.node_lists import Ends, limited_ends
from gpurpc.paths.survey import estimate, work_limit
from gpurpc.paths.walk import Walk
from gpurpc.storage.checkpoint import Checkpoint
from gpurpc.storage.files import PathLike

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
    L, height, branching, trees = (
        None if value is None else whole_number(name, value)
        for name, value in (
            ("L", L),
            ("height", height),
            ("branching", branching),
            ("trees", trees),
        )
    )
    if one_of("method", method, METHODS) == "auto":
        method = (
            "certified" if L is None or sources is not None or targets is not None else "randomized"
        )
    _check_options(
        method,
        seed,
        failure_probability,
        height=height,
        branching=branching,
        trees=trees,
        p=p,
        objective=objective,
        checkpoint=checkpoint,
        sources=sources,
        targets=targets,
    )
    worker_count(client)
    work_limit(max_work)
    ends = limited_ends(graph, sources, targets)
    failable = Faults.of(graph, faults)
    chosen = get_backend(backend)
    budget = memory_budget(chosen, max_memory)
    storage = chosen, failable, budget
    forest: Forest
    planned = None
    risk = 0.0
    longest = max(graph.n - 1, 0)
    if method in READ_PATHS:
        identity = {
            "graph": graph_digest(graph),
            "method": method,
            "f": f,
            "L": L,
            "faults": faults,
        }
        identity |= {
            "objective": objective or "separation",
            "height": height,
            "branching": branching,
        }
        identity["seed"] = seed if method == "certified" else None
        identity["sources and targets"] = ends and [np.sort(nodes).tolist() for nodes in ends]
        walk = Walk.for_covering(graph, failable, f, L, ends)
        limits = max_memory, max_work
        with Checkpoint(checkpoint, identity) as kept:
            levels, longest, planned = _from_paths(
                chosen, walk, identity, kept, *limits, progress, client
            )
        forest = StoredForest.from_levels(*storage, *levels)
        L = L or max(longest, 1)
    else:
        if L is None:
            longest = longest_replacement_path(
                graph, failable, f, chosen, progress, client, max_work
            )
            L = max(longest, 1)
        if method == "algebraic":
            field = parameters.algebraic_shape(failable, f, L)
            parameters.require_fit(method, field, f, budget)
            forest = AlgebraicForest(*storage, **vars(field))
        else:
            sampled = parameters.sampled_shape(
                method,
                graph.n,
                failable,
                f,
                L,
                height=height,
                branching=branching,
                trees=trees,
                failure_probability=failure_probability,
                p=None if p is None else float(p),
            )
            parameters.require_fit(method, sampled, f, budget)
            recipe = dict(vars(sampled), seed=seed)
            risk = recipe.pop("failure_probability")
            forest = SampledForest(chosen, failable, budget, **recipe)
    facts: dict[str, Any] = {"f": f, "L": L, "method": method, "failure_probability": risk}
    return Covering(graph, forest, **facts, complete=longest <= L, ends=ends, planned=planned)


def _from_paths(
    backend: Backend,
    walk: Walk,
    recipe: dict[str, Any],
    checkpoint: Checkpoint,
    max_memory: float | None,
    max_work: float | None,
    progress: Progress,
    client: Any,
) -> tuple[Levels, int, dict[str, Any] | None]:
    """Run a method that reads the paths. Return its sets, the longest path, and its plan."""
    budget = memory_budget(CPU, max_memory)
    guess = estimate(walk)
    if recipe["method"] == "certified":
        seconds = walk_costs.certifying_seconds(guess, certified_size(guess), wanted_sample(guess))
    else:
        seconds = sum(walk_costs.derandomizing_seconds(guess, deterministic_size(guess)))
    backend = place(backend, Task("building", seconds, guess.core_pairs))
    if recipe["method"] == "certified":
        if not checkpoint.found:
            guess.require_checkable("method='certified'", max_work)
        given = guess, max_memory, recipe["seed"], checkpoint, progress, client
        family, longest = certify(backend, walk, *given)
        return ([family], []), longest, None
    guess.require_walkable("method='deterministic'", max_work)
    listing = Listing(backend, walk, int(WALK_SHARE * budget), progress, client)
    shape = recipe["objective"], recipe["height"], recipe["branching"]
    levels, longest, tree = derandomize(backend, listing, guess, budget, checkpoint, *shape)
    return levels, longest, {"branching": tree.branching, "p": tree.p}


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


def _check_options(method: str, seed: int, failure_probability: Any, **options: Any) -> None:
    for name, value in options.items():
        if value is not None and method not in _TAKEN_BY[name]:
            given = name if name in ("sources", "targets") else f"{name}={value!r}"
            raise InputError(
                f"{given} does not apply to method={method!r}, only to {', '.join(_TAKEN_BY[name])}"
            )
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
