"""A graph as tensors. Labels are JSON, tagged where JSON alone would lose their type."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np

from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.labels import plain
from gpurpc.storage.container import Tensors


def _encode(label: Any) -> Any:
    label = plain(label)
    if label is None or type(label) in (str, int, float, bool):
        return label
    if type(label) is tuple:
        return [_encode(part) for part in label]
    if type(label) is frozenset:
        return {"frozenset": sorted(map(_encode, label), key=repr)}
    if type(label) is bytes:
        return {"bytes": label.hex()}
    raise InputError(
        f"the label {label!r} is a {type(label).__name__}, which cannot be saved: use str, int, "
        "float, bool, bytes, None, or tuples and frozensets of those"
    )


def _decode(value: Any) -> Hashable:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if isinstance(value, dict):
        if "bytes" in value:
            return bytes.fromhex(value["bytes"])
        return frozenset(map(_decode, value["frozenset"]))
    return value


def graph_tensors(graph: Graph) -> Tensors:
    names = {
        "directed": graph.directed,
        "nodes": [_encode(label) for label in graph.nodes],
        "aliases": inside(graph).labels.aliases,
        "keys": None
        if inside(graph).links.keys is None
        else [_encode(key) for key in inside(graph).links.keys],
    }
    tensors: Tensors = {
        "graph.names": np.frombuffer(json.dumps(names, separators=(",", ":")).encode(), np.uint8),
        "graph.edges": graph.edges.astype(np.int32),
    }
    if (graph.weights != 1).any():
        tensors["graph.weights"] = graph.weights
    if graph.positions is not None:
        tensors["graph.positions"] = graph.positions
    return tensors


def graph_from(tensors: Tensors) -> Graph:
    names = json.loads(tensors["graph.names"].tobytes())
    edges = tensors["graph.edges"]
    if edges.size and not 0 <= edges.min() <= edges.max() < len(names["nodes"]):
        raise InputError("an edge ends at a node that the graph lacks")
    return Graph(
        [_decode(label) for label in names["nodes"]],
        edges,
        tensors.get("graph.weights"),
        names["directed"],
        positions=tensors.get("graph.positions"),
        aliases=names["aliases"],
        keys=None if names["keys"] is None else [_decode(key) for key in names["keys"]],
    )
