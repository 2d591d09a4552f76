"""A graph as tensors. Labels are JSON, tagged where JSON alone would lose their type."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.labels import python_value
from gpurpc.storage.checks import require, tensor, within
from gpurpc.storage.container import Tensors


def _encode(label: Any) -> Any:
    label = python_value(label)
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
    """Return a graph's arrays. What has its usual value is left out, as older files lack it."""
    names = {
        "directed": graph.directed,
        "nodes": [_encode(label) for label in graph.nodes],
        "aliases": inside(graph).labels.aliases,
        "keys": None if (keys := inside(graph).links.keys) is None else list(map(_encode, keys)),
    }
    tensors: Tensors = {
        "graph.names": _as_json(names),
        "graph.edges": graph.edges.astype(np.int32),
    }
    if (graph.weights != 1).any():
        tensors["graph.weights"] = graph.weights
    if graph.positions is not None:
        tensors["graph.positions"] = graph.positions
    links = inside(graph).links
    if links.names is not None:
        tensors["graph.link_names"] = _as_json([_encode(name) for name in links.names])
    if links.partners is not None or (links.names is not None and graph.directed):
        tensors["graph.partners"] = (
            np.full(graph.m, -1) if links.partners is None else links.partners
        )
    if len(graph.terminals):
        tensors["graph.terminals"] = graph.terminals
    return tensors


def _as_json(value: Any) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), np.uint8)


def _labels(values: Any, count: int | None, name: str) -> list[Hashable]:
    require(
        isinstance(values, list) and count in (None, len(values)), f"the {name} are no fitting list"
    )
    return [_decode(value) for value in values]


def graph_from(tensors: Tensors) -> Graph:
    """Undo `graph_tensors`. The file is not trusted, so each array is checked."""
    names = json.loads(tensor(tensors, "graph.names", np.uint8, None).tobytes())
    nodes = _labels(names["nodes"], None, "nodes")
    n = len(nodes)
    edges = tensor(tensors, "graph.edges", np.int32, None, 2)
    m = len(within(edges, 0, n - 1, "an end of an edge"))
    aliases = names["aliases"]
    require(len(set(nodes)) == n, "two nodes have one label")
    require(isinstance(names["directed"], bool), "`directed` is neither true nor false")
    for named in () if aliases is None else aliases.values():
        sound = named and all(type(node) is int and 0 <= node < n for node in named)
        require(sound, "another spelling of a label is that of no node")
    given: dict[str, Any] = {"aliases": aliases, "weights": None}
    shapes = {
        "weights": ("f8", m),
        "positions": ("f8", n, 2),
        "terminals": ("i8", None),
        "partners": ("i8", m),
    }
    for name, form in shapes.items():
        if f"graph.{name}" in tensors:
            given[name] = tensor(tensors, f"graph.{name}", *form)  # type: ignore[arg-type]
    within(given.get("terminals", edges), 0, n - 1, "a terminal")
    if "partners" in given:
        partners = within(given["partners"], -1, m - 1, "the other arc of a link")
        arcs = np.flatnonzero(partners >= 0)
        mutual = (partners[partners[arcs]] == arcs) & (partners[arcs] != arcs)
        opposite = np.array_equal(edges[partners[arcs]], edges[arcs, ::-1])
        require(
            names["directed"] and mutual.all() and opposite, "two arcs of a link are not opposite"
        )
    if names["keys"] is not None:
        given["keys"] = _labels(names["keys"], m, "keys")
    if "graph.link_names" in tensors:
        listed = json.loads(tensor(tensors, "graph.link_names", np.uint8, None).tobytes())
        given["names"] = _labels(listed, m, "names of the links")
    return Graph(nodes, edges, directed=names["directed"], **given)
