"""Checking the numbers and arrays of a saved covering against each other and against its graph."""

import math
from typing import Any

import numpy as np

from gpurpc.backends.structs import Pairs
from gpurpc.covering.forests.bits import words_for
from gpurpc.covering.forests.forest import MAX_STORED_SUBGRAPHS, MAX_SUBGRAPHS
from gpurpc.covering.forests.packed import row_words
from gpurpc.covering.methods import parameters
from gpurpc.graph import Graph
from gpurpc.graph.failures import Faults
from gpurpc.storage.checks import integer, require, tensor, within
from gpurpc.storage.container import Tensors

_METHODS_OF = {
    "sampled": parameters.SAMPLED_METHODS,
    "algebraic": ("algebraic",),
    "stored": ("certified", "deterministic", "custom"),
}


def check_covering(graph: Graph, description: dict[str, Any], tensors: Tensors) -> None:
    """Raise unless the facts of a saved covering agree with each other and with its arrays."""
    facts = description["facts"]
    kind = description["kind"]
    numbers = description["forest"]
    faults = Faults.of(graph, description["faults"])
    f = integer(facts, "f", 1)
    L = integer(facts, "L", 1)
    method, risk = facts["method"], facts["failure_probability"]
    require(method in _METHODS_OF[kind], f"a forest that is {kind} is not made by {method!r}")
    require(isinstance(facts["complete"], bool), "`complete` is neither true nor false")
    require(isinstance(facts.get("limited", False), bool), "`limited` is neither true nor false")
    require(
        ("covering.sources" in tensors) == facts.get("limited", False),
        "the limit on its pairs is unclear",
    )
    for end in ("sources", "targets") if facts.get("limited") else ():
        tensor(tensors, f"covering.{end}", np.int64, None)
    is_for_given_pairs = kind == "stored" and risk == 1 and not facts["complete"]
    expected = float(method == "custom" or is_for_given_pairs)
    if kind == "sampled":
        expected = _sampled_risk(graph, faults, f, L, numbers)
        require(
            method != "flat" or numbers["height"] == numbers["branching"] == 1,
            "a flat family has trees",
        )
    elif kind == "algebraic":
        shape = parameters.algebraic_shape(faults, f, L)
        require(
            repr(sorted(numbers.items())) == repr(sorted(vars(shape).items())),
            "the field does not suit f and L",
        )
        require(shape.subgraphs <= MAX_SUBGRAPHS, "there are too many subgraphs")
    else:
        _check_stored(faults, numbers, tensors)
    if "planned" in description:
        integer(description["planned"], "branching", 1)
        require(method == "deterministic" and 0 < description["planned"]["p"] < 1, "p is no chance")
    fits = type(risk) in (int, float) and math.isclose(risk, expected, rel_tol=1e-6)
    require(fits, f"the failure_probability {risk!r} is not that of the forest")


def _sampled_risk(graph: Graph, faults: Faults, f: int, L: int, numbers: dict[str, Any]) -> float:
    integer(numbers, "seed", 0, 2**64 - 1)
    digits = integer(numbers, "digits", 1, 1100)
    height = integer(numbers, "height", 1, parameters.MAX_HEIGHT)
    numerator = integer(numbers, "numerator", 1, min(2**digits, 2**parameters.SIGNIFICANT_BITS) - 1)
    trees, branching = (integer(numbers, name, 1, MAX_SUBGRAPHS) for name in ("trees", "branching"))
    require(numerator % 2, "the numerator is even")
    require(trees * branching**height <= MAX_SUBGRAPHS, "there are too many subgraphs")
    success = parameters.tree_success(
        numerator / 2**digits, height, branching, f, faults.on_path(L)
    )
    return parameters.risk_of(trees, success, parameters.log_queries(graph.n, faults, f))


def _check_stored(faults: Faults, numbers: dict[str, Any], tensors: Tensors) -> None:
    """Raise unless the rows and the children fit the levels. Kernels index by them unchecked."""
    trees = integer(numbers, "trees", 0, MAX_STORED_SUBGRAPHS)
    sizes = numbers["level_sizes"]
    require(
        isinstance(sizes, list) and 1 <= len(sizes) <= parameters.MAX_HEIGHT,
        "the levels are no list",
    )
    sizes = [
        integer({"a level's size": size}, "a level's size", 0, MAX_STORED_SUBGRAPHS)
        for size in sizes
    ]
    rows = tensor(tensors, "forest.rows", np.uint64, faults.count, row_words(sizes))
    ends = np.cumsum([words_for(size) for size in sizes]).tolist()
    spare = [
        rows[:, end - 1] >> np.uint64(size % 64)
        for end, size in zip(ends, sizes, strict=True)
        if size % 64
    ]
    require(
        not any(column.any() for column in (*spare, rows[:, -1])),
        "a row has bits past its last node",
    )
    children = tensor(tensors, "forest.children", np.int32, None)
    if not children.size:
        return require(sizes == [trees], "a flat family has more trees or levels than it should")
    parents = [trees, *sizes[:-1]]
    require(len(children) == sum(parents) + len(parents), "the children do not fit the levels")
    for bounds, size in zip(
        np.split(children, np.cumsum(np.add(parents[:-1], 1), dtype=np.int64)), sizes, strict=True
    ):
        ordered = (bounds[1:] >= bounds[:-1]).all()
        require(
            bounds[0] == 0 and bounds[-1] == size and ordered, "the children do not fit the levels"
        )


def checked_pairs(tensors: Tensors, elements: int, f: int, longest: int) -> Pairs:
    """Return the open pairs of a checkpoint, whose paths have at most `longest` elements."""
    starts = tensor(tensors, "pairs.starts", np.int64, None)
    paths = within(
        tensor(tensors, "pairs.paths", np.int32, int(starts[-1])), 0, elements - 1, "a path"
    )
    within(np.diff(starts, prepend=0), 0, longest, "the length of a path")
    path_of = within(
        tensor(tensors, "pairs.path_of", np.int32, None), 0, len(starts) - 2, "a path's number"
    )
    failed = within(
        tensor(tensors, "pairs.failed", np.int32, len(path_of), f), -1, elements - 1, "a failure"
    )
    return Pairs(starts, paths, path_of, failed)
