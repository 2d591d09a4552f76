"""`build`: checking the options, and choosing and running a construction."""

import numbers
from typing import Any

from gpurpc.adjacency import Adjacency
from gpurpc.backends import get_backend, memory_budget
from gpurpc.backends.cpu import CPU
from gpurpc.cluster import worker_count
from gpurpc.covering import parameters
from gpurpc.covering.certify import certify
from gpurpc.covering.checkpoint import Checkpoint
from gpurpc.covering.covering import Covering
from gpurpc.covering.derandomize import derandomize
from gpurpc.covering.forests import AlgebraicForest, Forest, SampledForest, StoredForest
from gpurpc.covering.listing import Listing
from gpurpc.covering.replacement_paths import ReplacementPaths
from gpurpc.covering.scores import OBJECTIVES
from gpurpc.covering.survey import estimate
from gpurpc.errors import InputError, explains_memory_errors, one_of, whole_number
from gpurpc.failures import Faults
from gpurpc.formats.container import PathLike
from gpurpc.graph import Graph, require_graph
from gpurpc.progress import Progress

METHODS = ("auto", "flat", "trees", "randomized", "algebraic", "deterministic", "certified")
_TAKEN_BY = {
    "height": ("trees", "randomized", "deterministic"),
    "branching": ("trees", "randomized", "deterministic"),
    "trees": parameters.SAMPLED_METHODS,
    "objective": ("deterministic",),
    "checkpoint": ("deterministic", "certified"),
}


@explains_memory_errors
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
    client: Any = None,
    checkpoint: PathLike | None = None,
) -> Covering:
    """Build an (L, f)-replacement path covering.

    Args:
        f: the most failures in a set.
        L: the most edges on a path that must be kept. None finds the longest replacement path,
            which makes the covering complete.
        method: "flat", "trees" or "randomized", which sample, or "algebraic", "deterministic" or
            "certified", which are certain. "auto" is "certified" without L, else "randomized".
        faults: "edges", "nodes" or "both".
        seed: from 0 to 2**64 - 1. The same seed gives the same covering on every backend.
        backend: "auto", "cpu" or "cuda".
        height, branching, trees: replace the published shape of a forest.
        failure_probability: the chance that a sampled covering may be wrong; 1e-6 by default.
        objective: "separation" (the default) or "coverage", for the deterministic method.
        max_memory: in bytes; by default most of what is free.
        progress: True for bars on stderr, or a function of (stage, done, total).
        client: a Dask client, whose workers list and check the replacement paths.
        checkpoint: a file in which a certified or deterministic build keeps its state, and from
            which the same call goes on after an interruption.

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
    f, seed = whole_number("f", f), whole_number("seed", seed, 0)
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
        method = "certified" if L is None else "randomized"
    _check_options(
        method,
        seed,
        failure_probability,
        height=height,
        branching=branching,
        trees=trees,
        objective=objective,
        checkpoint=checkpoint,
    )
    worker_count(client)
    failable, chosen = Faults.of(graph, faults), get_backend(backend)
    budget, host_budget = memory_budget(chosen, max_memory), memory_budget(CPU, max_memory)
    place = chosen, failable, budget
    forest: Forest
    risk, longest = 0.0, max(graph.n - 1, 0)
    if method in ("certified", "deterministic"):
        objective = objective or "separation"
        identity = {"graph": graph._digest, "method": method, "f": f, "L": L, "faults": faults}
        identity |= {"objective": objective, "height": height, "branching": branching}
        identity["seed"] = seed if method == "certified" else None
        with Checkpoint(checkpoint, identity) as kept:
            listing = Listing(
                chosen, paths_of(graph, failable, f, L), host_budget, progress, client
            )
            if method == "certified":
                family, longest = certify(chosen, listing, host_budget, seed, kept)
                forest = StoredForest.from_levels(*place, [family])
            else:
                shape = objective, height, branching
                levels, longest = derandomize(chosen, listing, host_budget, kept, *shape)
                forest = StoredForest.from_levels(*place, *levels)
        L = L or max(longest, 1)
    else:
        if L is None:
            longest = longest_replacement_path(graph, failable, f, progress, client)
            L = max(longest, 1)
        if method == "algebraic":
            field = parameters.algebraic_shape(failable, f, L)
            parameters.require_fit(method, field, f, budget)
            forest = AlgebraicForest(*place, **vars(field))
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
            )
            parameters.require_fit(method, sampled, f, budget)
            recipe = dict(vars(sampled), seed=seed)
            risk = recipe.pop("failure_probability")
            forest = SampledForest(chosen, failable, budget, **recipe)
    return Covering(
        graph, forest, f=f, L=L, method=method, failure_probability=risk, complete=longest <= L
    )


def paths_of(graph: Graph, faults: Faults, f: int, L: int | None) -> ReplacementPaths:
    return ReplacementPaths(Adjacency.of(graph), graph._units.exact, faults, f, L)


def longest_replacement_path(
    graph: Graph, faults: Faults, f: int, progress: Progress = None, client: Any = None
) -> int:
    """Return the most edges that any shortest path under at most f failures needs."""
    paths = paths_of(graph, faults, f, 0)  # it follows every path, but lists none
    estimate(paths).require_walkable("finding the longest replacement path (L=None)")
    return Listing(CPU, paths, 0, progress, client).count().longest


def _check_options(method: str, seed: int, failure_probability: Any, **options: Any) -> None:
    for name, value in options.items():
        if value is not None and method not in _TAKEN_BY[name]:
            raise InputError(
                f"{name}={value!r} does not apply to method={method!r}, only to "
                f"{', '.join(_TAKEN_BY[name])}"
            )
    if options["objective"] is not None:
        one_of("objective", options["objective"], OBJECTIVES)
    if (options["height"] or 0) > parameters.MAX_HEIGHT:
        raise InputError(f"height={options['height']} is past the limit of {parameters.MAX_HEIGHT}")
    if seed >= 2**64:
        raise InputError(f"seed={seed} is not allowed: it must be below 2**64")
    if failure_probability is not None and not (
        isinstance(failure_probability, numbers.Real) and 0 < float(failure_probability) < 1
    ):
        raise InputError(
            f"failure_probability={failure_probability!r} is not allowed: give a number between 0 "
            "and 1, or use a certain method such as 'certified'"
        )
