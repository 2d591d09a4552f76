"""Opening what the commands on coverings are given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gpurpc.errors import InputError
from gpurpc.readers.options import ReadOptions

if TYPE_CHECKING:
    from gpurpc import Covering, Graph, Oracle


def graph_and_ends(
    path: str, reading: ReadOptions, given: Mapping[str, Any]
) -> tuple[Graph, dict[str, Any]]:
    """Return a network, and the node ids that --sources and --targets name."""
    from gpurpc.planning.study.network_source import opened
    from gpurpc.readers.inputs.sites import read_nodes

    graph = opened(path, reading).graph
    named = (name for name in ("sources", "targets") if given.get(name) is not None)
    return graph, {
        name: read_nodes(given[name], graph, reading.dialect_beside(path)) for name in named
    }


def covering_in(saved: Covering | Oracle, path: str) -> Covering:
    """Return a saved covering, or the one inside a saved oracle."""
    from gpurpc import Covering

    cover = saved if isinstance(saved, Covering) else saved.cover
    if cover is None:
        raise InputError(f"{path} is an oracle without a covering: make one with `gpurpc build`")
    return cover
