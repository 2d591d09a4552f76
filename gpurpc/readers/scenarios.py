"""Failure scenarios: rows of failed links and nodes, or a link sheet with shared-risk groups."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, log
from gpurpc.graph import Graph, inside
from gpurpc.graph.headings import LINK_NAMES, LOOSE_NAMES, simplified
from gpurpc.readers.about_graph import NodeTable
from gpurpc.readers.layout import Dialect
from gpurpc.readers.text import read_text
from gpurpc.storage.files import PathLike

_SCENARIO_NAMES = ("scenario", "scenarioid", "scenarioname")
_OTHER_SCENARIO_NAMES = ("case", "event", "failure", "name", "id")
_GROUPS = re.compile(
    r"(srlg|srg|(shared)?risk(link)?(group)?|group|duct|conduit)s?(ids?|names?|\d+)?"
)
_NO_GROUP = ("", "-", "n/a", "none", "null", "nan")
_KEY_NAMES = ("key", "k", "parallel", "edgekey", "linkkey")


class NamedSets(NamedTuple):
    names: list[str]
    sets: list[list[int]]


def read_scenarios(path: PathLike, graph: Graph, dialect: Dialect) -> NamedSets:
    """Read rows `scenario,source,target[,key]`, in order of each scenario's first row."""
    text = read_text(path, dialect.encoding, dialect.sheet, "scenarios")
    file = NodeTable(text, graph, dialect, "scenario", "source", "target")
    key_column, node_column = file.find(_KEY_NAMES, 3), file.find(("node",), -1)
    groups = [] if file.find(_SCENARIO_NAMES, 0) >= 0 else _group_columns(file)
    if groups:
        file.table.drop_total()
    columns = np.array([file.nodes(index) for index in (*file.layout.ends, node_column)])
    link_column = _link_column(file, columns[:2])
    naming = groups or [_naming_column(file, (key_column, node_column, link_column))]
    keys, links = (file.table.column(index).tolist() for index in (key_column, link_column))
    by_row = bool(groups) and _is_the_link_sheet(graph, columns[:2])
    found: dict[str, list[int]] = {}
    for row, names in enumerate(_names(file, naming, bool(groups), links)):
        u, v, node = columns[:, row].tolist()
        if u < 0 <= v:
            raise file.error(row, "this row has no source: for a node, leave the target empty")
        try:
            edges = [row] if by_row else _edges(graph, u, v, keys[row], links[row]) if names else []
        except InputError as error:
            raise file.error(row, error) from None
        nodes = [graph.m + one for one in (u if v < 0 and not links[row] else -1, node) if one >= 0]
        for name in names:
            found.setdefault(name, []).extend(inside(graph).links.whole(edges) + nodes)
    file.note_ignored(*naming, key_column, node_column, link_column)
    return NamedSets(list(found), [sorted(set(elements)) for elements in found.values()])


def _group_columns(file: NodeTable) -> list[int]:
    """Return the columns of the first kind of risk group, as in srlg, or srlg1 and srlg2."""
    header = [simplified(name) for name in file.layout.header or ()]
    found = [index for index in file.others() if header and _GROUPS.fullmatch(header[index])]
    found.sort(key=lambda index: not header[index].startswith(("sr", "shared")))
    return [index for index in found if header[index][:3] == header[found[0]][:3]]


def _naming_column(file: NodeTable, taken: tuple[int, ...]) -> int:
    naming, header = file.find(_SCENARIO_NAMES + _OTHER_SCENARIO_NAMES, 0), file.layout.header or []
    if naming < 0 and 0 in file.others() and header[0] and 0 not in taken:
        log.info(f"{file.text.name}: the column {header[0]!r} names the scenarios")
        return 0
    return naming


def _names(
    file: NodeTable, naming: list[int], are_groups: bool, links: list[str]
) -> list[list[str]]:
    """Return the scenarios of each row."""
    table = file.table
    cells = list(zip(*(table.column(index).tolist() for index in naming), strict=True))
    table.check_comments(cell for row in cells for cell in row)
    if are_groups:
        names = [[name for cell in row for name in _split(cell)] for row in cells]
    elif naming[0] < 0:
        names = [[link or f"line {line}"] for link, line in zip(links, table.lines, strict=True)]
    else:
        names = [list(row) for row in cells]
        if [""] in names:
            cause = "this row has no scenario: repeat the name on each of its rows"
            raise file.error(names.index([""]), cause)
    table.warn_of_lookalikes(table.column(naming[0]), "scenarios")
    return names


def _split(cell: str) -> list[str]:
    """Return the groups in a cell such as `river;hills`, `12 40` or `['a', 'b']`."""
    if re.fullmatch(r"[\[{].*[\]}]", cell):
        cell = re.sub("['\"]", "", cell[1:-1])
    parts = re.split(r"\s+" if re.fullmatch(r"[\d\s]+", cell) else r"[;,|\n]", cell)
    return [part for part in map(str.strip, parts) if part.lower() not in _NO_GROUP]


def _link_column(file: NodeTable, ends: NDArray[np.int64]) -> int:
    """Return the column that names links, or -1.

    A column such as `id` may number the rows instead, so it counts only if it agrees with the ends.
    """
    links, with_ends = inside(file.graph).links, file.layout.ends[1] >= 0
    columns = [(name, file.find((name,), -1)) for name in LINK_NAMES]
    for name, index in columns:
        if index < 0 or (with_ends and not links.names):
            continue
        if name not in LOOSE_NAMES or file.layout.ends[0] < 0:
            return index
        rows = zip(file.table.column(index).tolist(), *ends.tolist(), strict=True)
        named = [(link, u, v) for link, u, v in rows if link and v >= 0]
        if named and all(_joining(file.graph, link, u, v) for link, u, v in named):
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
        name = name if links.knows_name(name) else name.removesuffix(".0").removeprefix("'")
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
