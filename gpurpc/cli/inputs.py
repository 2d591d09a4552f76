"""Opening what a command is given: networks, saved files and clusters."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from gpurpc.cli.output import note
from gpurpc.errors import BackendError, InputError

if TYPE_CHECKING:
    from gpurpc import Covering, Graph, Oracle
    from gpurpc.readers.layout import Dialect

_CONNECT_SECONDS = 10


class Reading(NamedTuple):
    """The options on how to read files."""

    weight: str | None = None
    unweighted: bool = False
    directed: bool | None = None
    format: str | None = None
    columns: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None

    @property
    def dialect(self) -> Dialect:
        """For scenarios, pairs and demands."""
        from gpurpc.readers.layout import Dialect

        return Dialect(self.encoding, self.delimiter, self.decimal)

    def network(self, path: str, backend: str) -> Graph | Covering | Oracle:
        """Open a graph, or a saved covering or oracle."""
        from gpurpc import load, read_graph
        from gpurpc.storage.container import is_container

        if is_container(path):
            if self[:6] != Reading()[:6]:
                raise InputError(f"{path} holds its graph, so options for reading one do not apply")
            saved = load(path, backend)
            kind = "directed" if saved.graph.directed else "undirected"
            note(f"{path}: {saved.graph.n:,} nodes, {saved.graph.m:,} edges, {kind}, as saved")
            return saved
        if self.weight and self.unweighted:
            raise InputError("give --weight or --unweighted, not both")
        return read_graph(
            path,
            False if self.unweighted else self.weight,
            self.directed,
            format=self.format,
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
            header=self.header,
            columns=self.columns.split(",") if self.columns else None,
        )

    def graph(self, path: str) -> Graph:
        return graph_of(self.network(path, "cpu"))


def graph_of(network: Graph | Covering | Oracle) -> Graph:
    graph: Any = getattr(network, "graph", network)
    return graph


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
    from gpurpc.files import require_writable

    require_writable(path)
    if os.path.realpath(path) in [os.path.realpath(other) for other in inputs if other]:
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
