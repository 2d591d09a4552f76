"""Opening what a command is given: networks, saved files and clusters."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from gpurpc.cli.output import note
from gpurpc.errors import BackendError, InputError
from gpurpc.storage.files import require_writable

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from gpurpc import Covering, Graph, Oracle
    from gpurpc.readers.layout import Dialect
    from gpurpc.readers.records import Network

_CONNECT_SECONDS = 10


class Reading(NamedTuple):
    """The options on how to read files."""

    weight: str | None = None
    unweighted: bool = False
    directed: bool | None = None
    format: str | None = None
    columns: str | None = None
    header: bool | None = None
    terminals: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None

    def dialect_beside(self, network: str) -> Dialect:
        """For scenarios, pairs and demands. --sheet is theirs unless the network is a workbook."""
        from gpurpc.readers.layout import Dialect

        taken = re.search(r"(?i)\.(xl\w+|ods)$", network)
        return Dialect(
            self.encoding, self.delimiter, self.decimal, sheet=None if taken else self.sheet
        )

    def open(self, path: str, backend: str = "cpu", both_ways: bool = False) -> Opened:
        """Open a graph, or a saved covering or oracle."""
        from gpurpc import load
        from gpurpc.graph import with_two_way_links
        from gpurpc.storage.container import is_container

        if is_container(path):
            if self[:7] != Reading()[:7]:
                raise InputError(f"{path} holds its graph, so options for reading one do not apply")
            saved = load(path, backend)
            kind = "directed" if saved.graph.directed else "undirected"
            note(f"{path}: {saved.graph.n:,} nodes, {saved.graph.m:,} edges, {kind}, as saved")
            opened = Opened(path, saved.graph, saved, None)
        else:
            opened = self._read(path, both_ways)
        return opened._replace(graph=with_two_way_links(opened.graph)) if both_ways else opened

    def _read(self, path: str, both_ways: bool) -> Opened:
        from gpurpc.readers.demands import read_nodes
        from gpurpc.readers.layout import Dialect
        from gpurpc.readers.networks import read_network, with_terminals

        if self.weight and self.unweighted:
            raise InputError("give --weight or --unweighted, not both")
        columns = self.columns.split(",") if self.columns else None
        dialect = Dialect(
            self.encoding, self.delimiter, self.decimal, self.header, columns, self.sheet
        )
        weight = False if self.unweighted else self.weight
        network = read_network(path, weight, self.directed, self.format, dialect, both_ways)
        graph = network.graph
        if self.terminals:
            graph = with_terminals(
                graph, read_nodes(self.terminals, graph, self.dialect_beside(path))
            )
        return Opened(path, graph, None, network)

    def nodes(self, given: dict[str, Any], opened: Opened) -> None:
        """Replace the options --sources and --targets with the node ids that they name."""
        from gpurpc.readers.demands import read_nodes

        for name in ("sources", "targets"):
            if given[name] is not None:
                given[name] = read_nodes(
                    given[name], opened.graph, self.dialect_beside(opened.path)
                )


class Opened(NamedTuple):
    """A graph, with the saved file or the network file that it came from."""

    path: str
    graph: Graph
    saved: Covering | Oracle | None
    network: Network | None

    @property
    def is_as_saved(self) -> bool:
        return self.saved is None or self.saved.graph is self.graph

    @property
    def measure(self) -> str | None:
        return self.network.measure if self.network else None

    def column(self, name: str) -> NDArray[np.float64]:
        """Return a number of the network file for each edge."""
        if self.network is None:
            raise InputError(f"{self.path} keeps no column {name!r}: give the network's own file")
        return self.network.column(name)


def covering(path: str, backend: str, max_memory: int | None = None) -> Covering:
    """Open a saved covering, or the one inside a saved oracle."""
    from gpurpc import Covering, load

    saved = load(path, backend, max_memory=max_memory)
    cover = saved if isinstance(saved, Covering) else saved.cover
    if cover is None:
        raise InputError(f"{path} is an oracle without a covering: make one with `gpurpc build`")
    return cover


def check_output(path: str, *inputs: str | None) -> None:
    """Raise before any work if `path` cannot be written, or would replace one of `inputs`."""
    require_writable(path)
    if os.path.realpath(path) in [
        os.path.realpath(name)
        for other in inputs
        if other
        for name in (other, other.rpartition("#")[0] or other)
    ]:
        raise InputError(f"{path} is an input of this command too: write to another file")


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise BackendError("--scheduler needs Dask: install gpurpc's extra `cluster`") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        workers = len(client.nthreads())
        note(f"{address}: {workers} workers" + ", so the work waits for one" * (not workers))
        yield client
