"""Opening what a command is given: networks, saved files and clusters."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from gpurpc.cli.output import check_outputs, note
from gpurpc.errors import BackendError, InputError

if TYPE_CHECKING:
    from gpurpc import Covering, Graph, Oracle
    from gpurpc.readers.network.assembly import Network
    from gpurpc.readers.tables.layout import Dialect

_CONNECT_SECONDS = 10


class Reading(NamedTuple):
    """The options on how to read files. Those that `Options` has too are passed on by name."""

    weight: str | None = None
    unweighted: bool = False
    directed: bool | None = None
    format: str | None = None
    columns: str | None = None
    header: bool | None = None
    terminals: str | None = None
    where: tuple[str, ...] = ()
    names: str | None = None
    oneway: str | None = None
    direction: str | None = None
    reverse_weight: str | None = None
    impassable: float | None = None
    follow: str | None = None
    join: float = 0
    crs: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None

    def dialect_beside(self, network: str) -> Dialect:
        """For scenarios, pairs and demands. --sheet is theirs unless the network has sheets."""
        from gpurpc.readers.tables.layout import Dialect

        taken = re.search(r"(?i)\.(xl\w+|ods|gpkg)$", network)
        sheet = None if taken else self.sheet
        return Dialect(self.encoding, self.delimiter, self.decimal, sheet=sheet, network=network)

    def open(
        self, path: str, backend: str = "cpu", both_ways: bool = False, **later: Any
    ) -> Opened:
        """Open a graph, or a saved covering or oracle. `later` is what else `Options` takes."""
        from gpurpc import load
        from gpurpc.storage.container import is_container

        if not is_container(path):
            return self._read(path, both_ways=both_ways, **later)
        if self._replace(decimal=None, encoding=None, delimiter=None, sheet=None) != Reading():
            raise InputError(f"{path} holds its graph, so options for reading one do not apply")
        saved = load(path, backend)
        graph = saved.graph
        kind = "directed" if graph.directed else "undirected"
        note(f"{path}: {graph.n:,} nodes, {graph.m:,} edges, {kind}, as saved")
        return Opened(path, graph.with_two_way_links() if both_ways else graph, saved, None)

    def _read(self, path: str, **more: Any) -> Opened:
        from gpurpc.readers.network.options import Options
        from gpurpc.readers.networks import read_network, with_terminals
        from gpurpc.readers.node_lists import read_nodes
        from gpurpc.readers.tables.layout import Dialect

        if self.weight and self.unweighted:
            raise InputError("give --weight or --unweighted, not both")
        columns = self.columns.split(",") if self.columns else None
        dialect = Dialect(
            self.encoding, self.delimiter, self.decimal, self.header, columns, self.sheet
        )
        passed = {one.name for one in dataclasses.fields(Options)}.intersection(self._fields)
        more |= {name: getattr(self, name) for name in passed}
        more["weight"] = False if self.unweighted else self.weight
        network = read_network(path, Options(dialect=dialect, **more))
        graph = network.graph
        if self.terminals:
            graph = with_terminals(
                graph, read_nodes(self.terminals, graph, self.dialect_beside(path))
            )
        return Opened(path, graph, None, network)

    def check_outputs(self, graph: str, given: Mapping[str, Any]) -> None:
        """Raise if a file that a command's options write is one that they read or write."""
        written = [given.get(name) for name in ("output", "plot", "report", "checkpoint")]
        read = [given.get(name) for name in ("scenarios", "demands", "pairs", "sources", "targets")]
        check_outputs(written, [graph, self.terminals, *read])

    def ends(self, given: Mapping[str, Any], opened: Opened) -> dict[str, Any]:
        """Return the node ids that --sources and --targets name."""
        from gpurpc.readers.node_lists import read_nodes

        dialect = self.dialect_beside(opened.path)
        return {
            name: None if given[name] is None else read_nodes(given[name], opened.graph, dialect)
            for name in ("sources", "targets")
        }


class Opened(NamedTuple):
    """A graph, with the saved file or the network file that it came from."""

    path: str
    graph: Graph
    saved: Covering | Oracle | None
    network: Network | None


def covering_in(saved: Covering | Oracle, path: str) -> Covering:
    """Return a saved covering, or the one inside a saved oracle."""
    from gpurpc import Covering

    cover = saved if isinstance(saved, Covering) else saved.cover
    if cover is None:
        raise InputError(f"{path} is an oracle without a covering: make one with `gpurpc build`")
    return cover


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
