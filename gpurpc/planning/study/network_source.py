"""Opening what a question is about: a network in any form, and a cluster."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from gpurpc.common.messages import note
from gpurpc.common.packages import require_package
from gpurpc.covering.covering import Covering
from gpurpc.errors import BackendError, InputError, log
from gpurpc.graph import Graph
from gpurpc.oracle.loading import load
from gpurpc.oracle.oracle import Oracle
from gpurpc.readers.inputs.sites import read_sites
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.networks import read_network, with_terminals
from gpurpc.readers.options import OF_ANY_FILE, ReadOptions
from gpurpc.storage.container import is_container

_CONNECT_SECONDS = 10


class Opened(NamedTuple):
    """A graph, with the saved object or the network's table that it came from."""

    name: str
    graph: Graph
    saved: Covering | Oracle | None = None
    network: Network | None = None


def name_of(given: Any, role: str) -> str:
    return os.fspath(given) if isinstance(given, str | os.PathLike) else f"<{role}>"


def opened(given: Any, reading: ReadOptions, backend: str = "cpu") -> Opened:
    name = name_of(given, "network")
    if isinstance(given, Graph | Covering | Oracle) or is_container(name):
        own = {field: getattr(reading, field) for field in (*OF_ANY_FILE, "decimal", "both_ways")}
        if replace(reading, also_used=(), price=None, minds_groups=True) != ReadOptions(**own):
            raise InputError(f"{name} holds its graph, so options for reading one do not apply")
        saved = load(given, backend) if isinstance(given, str | os.PathLike) else given
        graph = saved if isinstance(saved, Graph) else saved.graph
        kind = "directed" if graph.directed else "undirected"
        note(name, f"{graph.n:,} nodes, {graph.m:,} edges, {kind}, as saved")
        graph = graph.with_two_way_links() if reading.both_ways else graph
        return Opened(name, graph, None if isinstance(saved, Graph) else saved)
    network = read_network(given, reading)
    graph = network.graph
    if reading.terminals is not None:
        sites = read_sites(reading.terminals, graph, reading.dialect_beside(name))
        graph = with_terminals(graph, sites.nodes)
    return Opened(name, graph, None, network)


@contextlib.contextmanager
def connected(address: str | None, client: Any = None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at `address`, or else the one given."""
    if address is None:
        yield client
        return
    distributed = require_package("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        workers = len(client.nthreads())
        log.info(f"{address}: {workers} workers" + ", so the work waits for one" * (not workers))
        yield client
