"""Which links the rows of a table are about: by their names, their ends, or their order."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import columns_named, has_role, is_row_number, simplified, with_role
from gpurpc.common.spelling import as_written, is_blank
from gpurpc.errors import InputError
from gpurpc.graph import Graph, changed, inside
from gpurpc.readers.inputs.failing_rows import says_which_fail
from gpurpc.readers.inputs.node_table import NodeTable

Namings = Mapping[str, Callable[[], list[Hashable]]]  # by column: what it calls each edge


def link_cells(file: NodeTable, index: int) -> list[str]:
    links = inside(file.graph).links
    cells = file.column(index).tolist()
    return ["" if is_blank(cell) and not links.knows_name(cell) else cell for cell in cells]


def column_of_names(file: NodeTable, ends: NDArray[np.int64], namings: Namings) -> int:
    """Return the column that names links, or -1.

    A column such as `id` may number the rows instead, so it counts only if it agrees with the ends.
    """
    links = inside(file.graph).links
    header = file.layout.header or []
    for index in (
        with_role(header, "link", "any name", skip=file.layout.ends) if links.names else ()
    ):
        if has_role(header[index], "link"):
            return index
        if file.layout.ends[0] >= 0:
            if _agrees(file, file.graph, index, ends):
                return index
        elif simplified(header[index]) not in namings or all(
            map(links.knows_name, filter(None, link_cells(file, index)))
        ):
            return index
    return -1


def shared_column(
    file: NodeTable,
    ends: NDArray[np.int64],
    namings: Namings,
    taken: tuple[int, ...],
    has_lines: bool,
) -> tuple[int, Graph]:
    """Return the column that the network's file has too, or -1, and the graph named by it."""
    taken = (*taken, file.find("scenario"))
    header = file.layout.header or []
    places = ((name, columns_named(header, name)[:1]) for name in namings)
    shared = {
        name: at for name, found in places for at in found if at not in (*taken, *file.layout.ends)
    }
    shared = {
        name: at
        for name, at in shared.items()
        if not says_which_fail(header[at], file.table.column(at))
    }
    with_ends = file.layout.ends[1] >= 0
    fitting = {}
    for name, index in shared.items():
        graph = changed(file.graph, names=namings[name](), partners=_partners(file.graph))
        cells = [cell for cell in file.table.column(index).values if not is_blank(cell)]
        known = all(map(inside(graph).links.knows_name, cells))
        if _agrees(file, graph, index, ends) if with_ends else known or len(shared) == 1:
            fitting[index] = graph
    # Several columns that fit, such as a cable and its owner, leave the one that tells most apart.
    counts = {
        index: (len(set(graph.names)), not is_row_number(header[index]))
        for index, graph in fitting.items()
    }
    best = [index for index, count in counts.items() if count == max(counts.values())]
    if shared and not best and not has_lines and not with_ends and file.layout.ends[0] < 0:
        listed = " or ".join(repr((file.layout.header or [])[index]) for index in shared.values())
        raise file.text.error(None, f"neither {listed} has only values that the network has too")
    return (best[0], fitting[best[0]]) if best else (-1, file.graph)


def _partners(graph: Graph) -> NDArray[np.int64]:
    known = inside(graph).links.partners
    return np.full(graph.m, -1) if known is None else known


def _agrees(file: NodeTable, graph: Graph, index: int, ends: NDArray[np.int64]) -> bool:
    """Tell whether a column names, in each row, a link between that row's ends."""
    rows = zip(link_cells(file, index), *ends.tolist(), strict=True)
    named = [(link, u, v) for link, u, v in rows if link and v >= 0]
    return bool(named) and all(_joining(graph, link, u, v) for link, u, v in named)


def _joining(graph: Graph, name: str, u: int, v: int) -> list[int]:
    """Return the edges of this name between two nodes, either way."""
    links = inside(graph).links
    named = links.named(name) if links.knows_name(name) else []
    return [edge for edge in named if {u, v} == set(graph.edges[edge].tolist())]


def edges_named(graph: Graph, u: int, v: int, key: str, name: str) -> list[int]:
    """Return the edges that a row means by a name, by its ends u and v, or by those and a key.

    An end that the row does not give is -1.
    """
    links = inside(graph).links
    if name and not (key and v >= 0):
        if not links.knows_name(name):
            edge = as_written(graph.names).get(name) if "'" in name or "\\" in name else None
            name = name.removesuffix(".0") if edge is None else str(graph.names[edge])
        named = links.named(name)
        if v >= 0 and not (named := _joining(graph, name, u, v)):
            raise InputError(
                f"the link {name!r} does not join {graph.nodes[u]!r} and {graph.nodes[v]!r}"
            )
        return named
    if v < 0:
        return []
    turned = inside(graph).ground.turned
    if turned is not None:  # the row may have its ends as the network's file has them
        against = [edge for edge in links.parallel(v, u) if turned[edge]]
        against = [edge for edge in against if not key or str(links.key_of(edge)) == key]
        if against:
            return against + ([] if key else links.parallel(u, v))
    spellings = key, key.removesuffix(".0")
    keys = [known for known in links.keys_of(links.parallel(u, v)) if str(known) in spellings]
    if not key:
        return links.between(u, v)
    return links.between(u, v, keys[0] if keys else key)


def is_the_link_sheet(graph: Graph, ends: NDArray[np.int64]) -> bool:
    """Tell whether row i is the link of edge i, which tells parallel links without names apart."""
    links = np.unique(inside(graph).links.first_arcs)
    if len(links) != ends.shape[1] or (links != np.arange(len(links))).any():
        return False
    return np.array_equal(np.sort(ends.T), np.sort(graph.edges[links]))
