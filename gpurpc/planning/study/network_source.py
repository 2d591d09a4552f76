"""Opening the network that a question is about, in any form."""

import os
from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

from gpurpc.common.messages import note
from gpurpc.covering.covering import Covering
from gpurpc.errors import InputError
from gpurpc.graph import Graph
from gpurpc.oracle.loading import load
from gpurpc.oracle.oracle import Oracle
from gpurpc.readers.inputs.sites import read_sites
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.networks import read_network, with_terminals
from gpurpc.readers.options import OF_ANY_FILE, ReadOptions
from gpurpc.storage.container import is_container


class NetworkSource(NamedTuple):
    """A graph, with the saved object or the table that it came from. `given` is the user's own."""

    given: Any
    name: str
    graph: Graph
    saved: Covering | Oracle | None = None
    network: Network | None = None

    def table(self, purpose: str) -> Network:
        """Return the network with its other columns, or raise if it has none."""
        if self.network is None:
            raise InputError(
                f"{purpose} needs a column, but {self.name} has none: give its own file"
            )
        return self.network


def name_of(given: Any, role: str) -> str:
    return os.fspath(given) if isinstance(given, str | os.PathLike) else f"<{role}>"


def short_name(given: Any, role: str = "table") -> str:
    name = name_of(given, role)
    return name if name.startswith("topohub:") else PurePath(name).name


def is_same(first: Any, second: Any) -> bool:
    """Tell whether two options name one file, or are one table."""
    return first is second or name_of(first, "first") == name_of(second, "second")


def _saved_source(given: Any, name: str, reading: ReadOptions, backend: str) -> NetworkSource:
    harmless = {field: getattr(reading, field) for field in (*OF_ANY_FILE, "decimal", "both_ways")}
    if replace(reading, also_used=(), price=None, minds_groups=True) != ReadOptions(**harmless):
        raise InputError(f"{name} holds its graph, so options for reading one do not apply")
    saved = load(given, backend) if isinstance(given, str | os.PathLike) else given
    graph = saved if isinstance(saved, Graph) else saved.graph
    kind = "directed" if graph.directed else "undirected"
    note(name, f"{graph.n:,} nodes, {graph.m:,} edges, {kind}, as saved")
    if reading.both_ways:
        graph = graph.with_two_way_links()
    return NetworkSource(given, name, graph, saved=None if isinstance(saved, Graph) else saved)


def opened(given: Any, reading: ReadOptions, backend: str = "cpu") -> NetworkSource:
    name = name_of(given, "network")
    if isinstance(given, Graph | Covering | Oracle) or is_container(name):
        return _saved_source(given, name, reading, backend)
    network = read_network(given, reading)
    graph = network.graph
    if reading.terminals is not None:
        sites = read_sites(reading.terminals, graph, reading.dialect_beside(name))
        graph = with_terminals(graph, sites.nodes)
    return NetworkSource(given, name, graph, network=network)
