"""Failure scenarios: rows of failed links and nodes, or a link sheet with shared-risk groups."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, explains_errors, log
from gpurpc.graph import Graph, changed, inside, require_graph
from gpurpc.graph.headings import GROUP_NAMES, LINK_NAMES, LOOSE_NAMES, simplified
from gpurpc.graph.spelling import as_written
from gpurpc.readers.assembly import Network
from gpurpc.readers.ignored import groups_in
from gpurpc.readers.layout import Dialect
from gpurpc.readers.node_table import NodeTable
from gpurpc.readers.opening import read_text
from gpurpc.readers.where import matching
from gpurpc.storage.files import PathLike

_SCENARIO_NAMES = ("scenario", "scenarioid", "scenarioname")
_OTHER_SCENARIO_NAMES = ("case", "event", "failure", "name", "id")
_KEY_NAMES = ("key", "k", "parallel", "edgekey", "linkkey")

Scenarios = dict[str, list[int]]
Namings = Mapping[str, Callable[[], list[Hashable]]]  # by column: what it calls each edge


class ScenarioFile(NamedTuple):
    scenarios: Scenarios
    graph: Graph  # with its links named as the file names them


@explains_errors
def read_scenarios(
    path: PathLike,
    graph: Graph,
    *,
    links: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
) -> dict[str, list[int]]:
    """Read `{scenario: its failed elements}`, whose values are a batch of failure sets.

    The file has rows `scenario,source,target` or `scenario,link`, or is a sheet of links with risk
    groups. `links` is the column that names links, where it has an unusual heading. The other
    options are those of `read_graph`.

    Raises:
        InputError: the file is unreadable or ambiguous, or names an unknown node or link.
    """
    require_graph(graph)
    dialect = Dialect(encoding, delimiter, sheet=sheet)
    namings = {links: lambda: graph.names} if links else {}
    return scenarios_in(path, graph, dialect, namings).scenarios


def scenarios_of(path: PathLike, network: Network, graph: Graph, dialect: Dialect) -> ScenarioFile:
    """Read scenarios for a network whose file is at hand, so any of its columns can name links."""
    namings = {
        name: functools.partial(network.names_by, name) for name in network.records.attributes
    }
    return scenarios_in(path, graph, dialect, namings, network.options.where)


def scenarios_in(
    path: PathLike,
    graph: Graph,
    dialect: Dialect,
    namings: Namings | None = None,
    where: Mapping[str, Any] | None = None,
) -> ScenarioFile:
    """Read rows `scenario,source,target[,key]`, in order of each scenario's first row."""
    text = read_text(path, dialect.encoding, dialect.sheet, "scenarios")
    namings = {
        simplified(name): read for name, read in (namings or {}).items() if not name.isdecimal()
    }
    usual = "scenario", "source", "target"
    file = NodeTable(text, graph, dialect, *usual, link_columns=frozenset(namings))
    key_column = file.find(_KEY_NAMES, 3)
    node_column = file.find(("node",), -1)
    groups = [] if file.find(_SCENARIO_NAMES, 0) >= 0 else _group_columns(file)
    rows = np.arange(len(file.table))
    if groups:
        file.table.drop_total()
        rows = _rows_where(file, where or {})
    columns = np.array([file.nodes(index) for index in (*file.layout.ends, node_column)])
    by_row = bool(groups) and _is_the_link_sheet(graph, columns[:2, rows])
    link_column = _link_column(file, columns[:2])
    if link_column < 0 and not by_row:
        link_column, graph = _shared_column(
            file, columns[:2], namings, (key_column, node_column, *groups)
        )
    if link_column < 0 and max(file.layout.ends) < 0:
        raise text.error(None, "the rows name links, but the links of this graph have no names")
    naming = groups or [_naming_column(file, (key_column, node_column, link_column))]
    keys, links = (file.column(index).tolist() for index in (key_column, link_column))
    names = _names(file, naming, bool(groups), links)
    found: Scenarios = {}
    for place, row in enumerate(rows.tolist()):
        u, v, node = columns[:, row].tolist()
        if u < 0 <= v:
            raise file.error(row, "this row has no source: for a node, leave the target empty")
        if not names[row]:
            continue
        try:
            edges = [place] if by_row else _edges(graph, u, v, keys[row], links[row])
        except InputError as error:
            raise file.error(row, error) from None
        nodes = [graph.m + one for one in (u if v < 0 and not links[row] else -1, node) if one >= 0]
        for name in names[row]:
            found.setdefault(name, []).extend(inside(graph).links.whole(edges) + nodes)
    if not by_row:  # or the note on the network has said it all
        file.note_ignored(*naming, key_column, node_column, link_column)
    return ScenarioFile({name: sorted(set(elements)) for name, elements in found.items()}, graph)


def _rows_where(file: NodeTable, where: Mapping[str, Any]) -> NDArray[np.int64]:
    """Return the rows of a sheet of links that the network has kept."""
    kept = np.ones(len(file.table), np.bool_)
    for name, wanted in where.items():
        if (index := file.find((simplified(name),), -1)) >= 0:
            kept &= matching(file.text.name, name, file.column(index), wanted)
    return np.flatnonzero(kept)


def _shared_column(
    file: NodeTable, ends: NDArray[np.int64], namings: Namings, taken: tuple[int, ...]
) -> tuple[int, Graph]:
    """Return the column that the network's file has too, or -1, and the graph named by it."""
    taken = (*taken, file.find(_SCENARIO_NAMES, -1))
    shared = {
        name: index for name in namings if (index := file.find((name,), -1)) not in (-1, *taken)
    }
    with_ends = file.layout.ends[1] >= 0
    fitting = {}
    for name, index in shared.items():
        graph = changed(file.graph, names=namings[name](), partners=_partners(file.graph))
        cells = [cell for cell in file.table.column(index).values if cell]
        known = all(map(inside(graph).links.knows_name, cells))
        if _agrees(file, graph, index, ends) if with_ends else known or len(shared) == 1:
            fitting[index] = graph
    # Several columns that fit, such as a cable and its owner, leave the one that tells most apart.
    counts = {index: len(set(graph.names)) for index, graph in fitting.items()}
    best = [index for index, count in counts.items() if count == max(counts.values())]
    if shared and not best and not with_ends and file.layout.ends[0] < 0:
        listed = " or ".join(repr((file.layout.header or [])[index]) for index in shared.values())
        raise file.text.error(None, f"neither {listed} has only values that the network has too")
    return (best[0], fitting[best[0]]) if best else (-1, file.graph)


def _partners(graph: Graph) -> NDArray[np.int64]:
    known = inside(graph).links.partners
    return np.full(graph.m, -1) if known is None else known


def _agrees(file: NodeTable, graph: Graph, index: int, ends: NDArray[np.int64]) -> bool:
    """Tell whether a column names, in each row, a link between that row's ends."""
    rows = zip(file.table.column(index).tolist(), *ends.tolist(), strict=True)
    named = [(link, u, v) for link, u, v in rows if link and v >= 0]
    return bool(named) and all(_joining(graph, link, u, v) for link, u, v in named)


def _group_columns(file: NodeTable) -> list[int]:
    """Return the columns of the first kind of risk group, as in srlg, or srlg1 and srlg2."""
    header = [simplified(name) for name in file.layout.header or ()]
    found = [index for index in file.others() if header and GROUP_NAMES.fullmatch(header[index])]
    found.sort(key=lambda index: not header[index].startswith(("sr", "shared")))
    return [index for index in found if header[index][:3] == header[found[0]][:3]]


def _naming_column(file: NodeTable, taken: tuple[int, ...]) -> int:
    naming = file.find(_SCENARIO_NAMES + _OTHER_SCENARIO_NAMES, 0)
    header = file.layout.header or []
    if naming < 0 and 0 in file.others() and header[0] and 0 not in taken:
        log.info(f"{file.text.name}: the column {header[0]!r} names the scenarios")
        return 0
    return naming


def _names(
    file: NodeTable, naming: list[int], are_groups: bool, links: list[str]
) -> list[list[str]]:
    """Return the scenarios of each row."""
    table = file.table
    cells = list(zip(*(file.column(index).tolist() for index in naming), strict=True))
    table.check_comments(cell for row in cells for cell in row)
    if are_groups:
        names = [[name for cell in row for name in groups_in(cell)] for row in cells]
    elif naming[0] < 0:
        names = [[link or f"line {line}"] for link, line in zip(links, table.lines, strict=True)]
    else:
        names = [list(row) for row in cells]
        if [""] in names:
            cause = "this row has no scenario: repeat the name on each of its rows"
            raise file.error(names.index([""]), cause)
    table.warn_of_lookalikes(table.column(naming[0]), "scenarios")
    return names


def _link_column(file: NodeTable, ends: NDArray[np.int64]) -> int:
    """Return the column that names links, or -1.

    A column such as `id` may number the rows instead, so it counts only if it agrees with the ends.
    """
    links = inside(file.graph).links
    columns = [(name, file.find((name,), -1)) for name in LINK_NAMES]
    for name, index in columns:
        if index < 0 or not links.names:
            continue
        if (
            name not in LOOSE_NAMES
            or file.layout.ends[0] < 0
            or _agrees(file, file.graph, index, ends)
        ):
            return index
    return -1


def _joining(graph: Graph, name: str, u: int, v: int) -> list[int]:
    """Return the edges of this name between two nodes, either way."""
    links = inside(graph).links
    named = links.named(name) if links.knows_name(name) else []
    return [edge for edge in named if {u, v} == set(graph.edges[edge].tolist())]


def _edges(graph: Graph, u: int, v: int, key: str, name: str) -> list[int]:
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
    spellings = key, key.removesuffix(".0")
    keys = [own for own in links.keys_of(links.parallel(u, v)) if str(own) in spellings]
    return links.between(u, v, *(keys[:1] or [key] * bool(key)))


def _is_the_link_sheet(graph: Graph, ends: NDArray[np.int64]) -> bool:
    """Tell whether row i is the link of edge i, which tells parallel links without names apart."""
    links = np.unique(inside(graph).links.first_arcs)
    if len(links) != ends.shape[1] or (links != np.arange(len(links))).any():
        return False
    return np.array_equal(np.sort(ends.T), np.sort(graph.edges[links]))
