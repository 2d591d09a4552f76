"""Failure scenarios: rows of failed links and nodes, a link sheet with risk groups, or polygons."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, explains_errors, log
from gpurpc.graph import Graph, changed, inside, require_graph
from gpurpc.graph.headings import has_role, is_row_number, simplified, with_role
from gpurpc.graph.spelling import as_written
from gpurpc.readers.failing import failing_rows, rows_where
from gpurpc.readers.floods import floods_in
from gpurpc.readers.geometry import shape_column
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.network.doubts import groups_in
from gpurpc.readers.opening import read_text
from gpurpc.readers.tables.layout import Dialect
from gpurpc.readers.tables.node_table import NodeTable
from gpurpc.readers.tables.numbers import is_blank
from gpurpc.readers.tables.table import TOTAL
from gpurpc.readers.tables.where import Where
from gpurpc.storage.files import PathLike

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
    decimal: str | None = None,
    where: Where | None = None,
) -> dict[str, list[int]]:
    """Read `{scenario: its failed elements}`, whose values are a batch of failure sets.

    The file has rows `scenario,source,target` or `scenario,link`, or is a sheet of links with risk
    groups, or has polygons, which fail the links that they touch.

    Args:
        path: the file.
        graph: the network whose links and nodes it names.
        links: the column that names links, where it has an unusual heading.
        encoding, delimiter, sheet, decimal: as in `read_graph`.
        where: the rows that fail, such as "depth>0.3", in the forms that `read_graph` takes.

    Returns:
        The element ids of each scenario, in the order of the file.

    Raises:
        InputError: the file is unreadable or ambiguous, or names an unknown node or link.

    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "storm.csv"
    >>> _ = path.write_text("scenario,source,target,depth\\nstorm,a,b,0.1\\nstorm,b,c,0.8\\n")
    >>> read_scenarios(path, Graph.from_edges([("a", "b"), ("b", "c")]), where="depth>0.3")
    {'storm': [1]}
    """
    require_graph(graph)
    dialect = Dialect(encoding, delimiter, decimal, sheet=sheet)
    namings = {links: lambda: graph.names} if links else {}
    return scenarios_in(path, graph, dialect, where, namings).scenarios


def scenarios_of(
    path: str, network: Network, graph: Graph, dialect: Dialect, where: Where | None
) -> ScenarioFile:
    """Read scenarios for a network whose file is at hand, so any of its columns can name links."""
    names = list(network.records.attributes)
    if where and path == dialect.network and not with_role(names, "risk group", "scenario"):
        return ScenarioFile({_title(where): network.edges_where(where)}, graph)
    namings = {name: functools.partial(network.names_by, name) for name in names}
    return scenarios_in(path, graph, dialect, where, namings, network.options.where)


def _title(where: Where) -> str:
    if isinstance(where, Mapping):
        return " and ".join(f"{column} {value}" for column, value in where.items())
    return where if isinstance(where, str) else " and ".join(where)


def scenarios_in(
    path: PathLike,
    graph: Graph,
    dialect: Dialect,
    where: Where | None = None,
    namings: Namings | None = None,
    kept_links: Where | None = None,
) -> ScenarioFile:
    """Read scenarios, in order of their first rows. `kept_links` is the network's own `where`."""
    text = read_text(path, dialect.encoding, dialect.sheet, "scenarios")
    if (floods := floods_in(text, graph, dialect, where)) is not None:
        return ScenarioFile(floods, graph)
    namings = {
        simplified(name): read for name, read in (namings or {}).items() if not name.isdecimal()
    }
    usual = "scenario", "source", "target"
    file = NodeTable(text, graph, dialect, *usual, link_columns=frozenset(namings))
    key_column = file.find("key", position=3)
    node_column = file.find("node")
    groups = [] if file.find("scenario", position=0) >= 0 else _group_columns(file)
    rows = np.arange(len(file.table))
    if groups:
        file.table.drop_total()
        rows = np.flatnonzero(rows_where(file.table, kept_links, dialect.decimal, True)[0])
    fails, deciding = rows_where(file.table, where, dialect.decimal)
    columns = np.array([file.nodes(index) for index in (*file.layout.ends, node_column)])
    may_be_sheet = groups or (where and file.find("scenario", "event") < 0)
    by_row = bool(may_be_sheet) and _is_the_link_sheet(graph, columns[:2, rows])
    taken = [key_column, node_column, shape_column(file.table), *groups, *deciding]
    link_column = _link_column(file, columns[:2], namings)
    if link_column < 0 and not by_row:
        link_column, graph = _shared_column(file, columns[:2], namings, tuple(taken))
    if link_column < 0 and max(file.layout.ends) < 0:
        raise text.error(None, "the rows name links, but the links of this graph have no names")
    naming = groups or [-1 if by_row else _naming_column(file, (*taken, link_column), bool(where))]
    if not groups and not where:
        used = [*file.layout.ends, *taken, *naming, link_column]
        fails, deciding = failing_rows(file.table, None, dialect.decimal, used)
    keys, links = (_cells(file, index) for index in (key_column, link_column))
    names = _names(file, naming, bool(groups), links, where)
    found: Scenarios = {}
    for place, row in enumerate(rows.tolist()):
        u, v, node = columns[:, row].tolist()
        if u < 0 <= v:
            raise file.error(row, "this row has no source: for a node, leave the target empty")
        if (
            row == len(file.table) - 1
            and max(u, node) < 0
            and not links[row]
            and any(map(TOTAL.fullmatch, names[row]))
        ):
            continue
        elements = []
        if names[row] and fails[row]:
            try:
                edges = [place] if by_row else _edges(graph, u, v, keys[row], links[row])
            except InputError as error:
                raise file.error(row, error) from None
            nodes = (u if v < 0 and not links[row] else -1), node
            elements = inside(graph).links.whole(edges) + [
                graph.m + one for one in nodes if one >= 0
            ]
        # A scenario stays if none of its rows fails, unless it is just that row.
        for name in names[row] if fails[row] or naming[0] >= 0 or where else ():
            found.setdefault(name, []).extend(elements)
    file.note_columns(*naming, *deciding, key_column, node_column, link_column)
    return ScenarioFile({name: sorted(set(elements)) for name, elements in found.items()}, graph)


def _cells(file: NodeTable, index: int) -> list[str]:
    links = inside(file.graph).links
    cells = file.column(index).tolist()
    return ["" if is_blank(cell) and not links.knows_name(cell) else cell for cell in cells]


def _shared_column(
    file: NodeTable, ends: NDArray[np.int64], namings: Namings, taken: tuple[int, ...]
) -> tuple[int, Graph]:
    """Return the column that the network's file has too, or -1, and the graph named by it."""
    taken = (*taken, file.find("scenario"))
    shared = {name: index for name in namings if (index := file.named(name)) not in (-1, *taken)}
    with_ends = file.layout.ends[1] >= 0
    fitting = {}
    for name, index in shared.items():
        graph = changed(file.graph, names=namings[name](), partners=_partners(file.graph))
        cells = [cell for cell in file.table.column(index).values if not is_blank(cell)]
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
    rows = zip(_cells(file, index), *ends.tolist(), strict=True)
    named = [(link, u, v) for link, u, v in rows if link and v >= 0]
    return bool(named) and all(_joining(graph, link, u, v) for link, u, v in named)


def _group_columns(file: NodeTable) -> list[int]:
    """Return the columns of the first kind of risk group, as in srlg, or srlg1 and srlg2."""
    header = [simplified(name) for name in file.layout.header or ()]
    found = [index for index in file.others() if header and has_role(header[index], "risk group")]
    found.sort(key=lambda index: not header[index].startswith(("sr", "shared")))
    return [index for index in found if header[index][:3] == header[found[0]][:3]]


def _naming_column(file: NodeTable, taken: tuple[int, ...], is_filtered: bool) -> int:
    """Return the column that names the scenarios, or -1. A row number is the last choice."""
    header = file.layout.header
    if header is None:
        return 0
    if (named := file.find("scenario", "event")) >= 0:
        return named
    free = [at for at in file.others() if at not in taken]
    loose = [
        at
        for at in with_role(header, "any name")
        if at in file.others() and (at in free or not is_filtered)
    ]
    words = [at for at in loose if simplified(header[at]) == "name"]
    first = next(
        at for at in range(len(header) + 1) if at == len(header) or not is_row_number(header[at])
    )
    if (
        not words
        and first in free
        and not has_role(header[first], "severity", "status", "dead", "live")
    ):
        log.info(f"{file.text.name}: the column {header[first]!r} names the scenarios")
        return first
    numbered = [
        at
        for at in (*loose, *free[:1])
        if simplified(header[at]) == "id" or (at == 0 and header[0] and is_row_number(header[0]))
    ]
    if is_filtered:  # then the rows are one scenario, unless an id repeats
        numbered = [at for at in numbered if len(file.column(at).values) < len(file.table)]
    return next(iter(words + numbered), -1)


def _names(
    file: NodeTable, naming: list[int], are_groups: bool, links: list[str], where: Where | None
) -> list[list[str]]:
    """Return the scenarios of each row."""
    table = file.table
    cells = list(zip(*(file.column(index).tolist() for index in naming), strict=True))
    table.check_comments(cell for row in cells for cell in row)
    if are_groups:
        names = [[name for cell in row for name in groups_in(cell)] for row in cells]
    elif naming[0] < 0 and where:
        log.info(f"{file.text.name}: with no column scenario, the chosen rows fail together")
        names = [[_title(where)]] * len(table)
    elif naming[0] < 0:
        names = [[link or f"line {line}"] for link, line in zip(links, table.lines, strict=True)]
    else:
        names = [list(row) for row in cells]
        if [""] in names:
            cause = "this row has no scenario: repeat the name on each of its rows"
            raise file.error(names.index([""]), cause)
    table.warn_of_lookalikes(table.column(naming[0]), "scenarios")
    return names


def _link_column(file: NodeTable, ends: NDArray[np.int64], namings: Namings) -> int:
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
            map(links.knows_name, filter(None, _cells(file, index)))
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
    turned = inside(graph).ground.turned
    if turned is not None:  # the row may have its ends as the network's file has them
        against = [edge for edge in links.parallel(v, u) if turned[edge]]
        against = [edge for edge in against if not key or str(links.key_of(edge)) == key]
        if against:
            return against + ([] if key else links.parallel(u, v))
    spellings = key, key.removesuffix(".0")
    keys = [own for own in links.keys_of(links.parallel(u, v)) if str(own) in spellings]
    return links.between(u, v, *(keys[:1] or [key] * bool(key)))


def _is_the_link_sheet(graph: Graph, ends: NDArray[np.int64]) -> bool:
    """Tell whether row i is the link of edge i, which tells parallel links without names apart."""
    links = np.unique(inside(graph).links.first_arcs)
    if len(links) != ends.shape[1] or (links != np.arange(len(links))).any():
        return False
    return np.array_equal(np.sort(ends.T), np.sort(graph.edges[links]))
