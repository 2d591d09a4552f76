"""Failure scenarios: rows of failed links and nodes, a link sheet with risk groups, or polygons."""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import Source, Where
from gpurpc.common.headings import has_role, is_row_number, simplified, with_role
from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError, explains_errors
from gpurpc.geometry.earth import Points
from gpurpc.graph import Graph, inside, require_graph
from gpurpc.readers.decoding import read_text
from gpurpc.readers.geo.shapes import shape_column
from gpurpc.readers.inputs.drawn_links import DrawnLinks, warn_of_row_numbers
from gpurpc.readers.inputs.failing_rows import (
    SCENARIOS_WHERE,
    ScenarioFile,
    Slowdown,
    chances_in,
    factors_in,
    failing_rows,
    rows_where,
)
from gpurpc.readers.inputs.link_columns import (
    Namings,
    column_of_names,
    edges_named,
    is_the_link_sheet,
    link_cells,
    shared_column,
)
from gpurpc.readers.inputs.node_table import NodeTable
from gpurpc.readers.inputs.polygons import polygon_scenarios, stem_of
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.network.column_checks import groups_in
from gpurpc.readers.tables.layout import Dialect
from gpurpc.readers.tables.table import TOTAL
from gpurpc.readers.tables.where import is_yes_or_no

_FEW_LINKS = 20  # of which a scenario may well fail most


@explains_errors
def read_scenarios(
    path: Source,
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
    groups, or has polygons or lines, which fail the links that they touch or run along.

    Args:
        path: the file, or a table of any kind.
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
    found = scenarios_in(path, graph, dialect, where, namings=namings, trusted=links)
    if found.slowdowns:
        warn(
            "ignored-factors",
            None,
            "the rows with a factor leave their links open, so they are in no failure set",
            "to slow those links, give the file to a question such as gpurpc.distances",
        )
    return {name: np.asarray(elements).tolist() for name, elements in found.scenarios.items()}


def scenarios_of(
    path: Source,
    is_own: bool,
    network: Network,
    graph: Graph,
    dialect: Dialect,
    where: Where | None,
    points: Points | None = None,
) -> ScenarioFile:
    """Read scenarios for a network whose file is at hand, so any of its columns can name links.

    With `is_own`, that file holds the scenarios too.
    """
    names, options = list(network.records.attributes), network.options
    if where and is_own and not with_role(names, "risk group", "scenario"):
        return ScenarioFile({_title(where): network.edges_where(where)}, graph)
    return scenarios_in(
        path,
        graph,
        dialect,
        where,
        namings={name: functools.partial(network.names_by, name) for name in names},
        trusted=options.names,
        kept_links=options.where,
        points=points,
    )


def _title(where: Where) -> str:
    if isinstance(where, Mapping):
        return " and ".join(f"{column} {value}" for column, value in where.items())
    return where if isinstance(where, str) else " and ".join(where)


def scenarios_in(
    path: Source,
    graph: Graph,
    dialect: Dialect,
    where: Where | None = None,
    namings: Namings | None = None,
    trusted: str | None = None,
    kept_links: Where | None = None,
    points: Points | None = None,
) -> ScenarioFile:
    """Read scenarios, in order of their first rows.

    `trusted` is a column that the user has said names links. `kept_links` is the network's `where`.
    Polygons also tell which of the `points` they cover.
    """
    text = read_text(path, dialect.encoding, dialect.sheet, "scenarios")
    found = polygon_scenarios(text, graph, dialect, where, points)
    if found is None:
        namings = {
            simplified(name): read for name, read in (namings or {}).items() if not name.isdecimal()
        }
        usual = "scenario", "source", "target"
        file = NodeTable(text, graph, dialect, *usual, link_columns=frozenset(namings))
        found = _ScenarioRows(file, dialect, where, namings, trusted, kept_links).scenarios()
    name, largest = max(found.scenarios.items(), key=lambda item: len(item[1]), default=("", []))
    if not where and graph.m >= _FEW_LINKS and len(largest) > graph.m / 2:
        warn(
            "most-links-fail",
            text.name,
            f"{name!r} fails most of the network, {len(largest):,} of {graph.m:,} edges",
            f"if only some of its rows should, choose them with {SCENARIOS_WHERE}",
        )
    return found


class _ScenarioRows:
    """A table whose rows are failed links and nodes."""

    def __init__(
        self,
        file: NodeTable,
        dialect: Dialect,
        where: Where | None,
        namings: Namings,
        trusted: str | None,
        kept_links: Where | None,
    ) -> None:
        self._file, self._where, self._namings = file, where, namings
        self._decimal = dialect.decimal
        self._key_column = file.find("key", position=3)
        node_column = file.find("node")
        self._groups = [] if file.find("scenario", position=0) >= 0 else _group_columns(file)
        self._rows = np.arange(len(file.table))
        if self._groups:
            file.table.drop_total()
            self._rows = np.flatnonzero(
                rows_where(file.table, kept_links, dialect.decimal, True)[0]
            )
        self._fails, deciding = rows_where(file.table, where, dialect.decimal)
        self._nodes = np.array([file.nodes(index) for index in (*file.layout.ends, node_column)])
        may_be_sheet = self._groups or (where and file.find("scenario", "event") < 0)
        ends = self._nodes[:2, self._rows]
        self._by_row = bool(may_be_sheet) and is_the_link_sheet(file.graph, ends)
        self._taken = [self._key_column, node_column, *self._groups, *deciding]
        of_links = namings if self._groups or where else ()  # it may be the network's own sheet
        factor_column, self._factors = factors_in(file.table, dialect.decimal, of_links)
        self._taken += [shape_column(file.table), factor_column]
        self._drawn: DrawnLinks | None = None
        self._link_column, self._graph = self._find_links(trusted)

    def _find_links(self, trusted: str | None) -> tuple[int, Graph]:
        """Return the column that names links, or -1, and the graph that is named by it."""
        file, ends = self._file, self._nodes[:2]
        header = file.layout.header or []
        index, graph = column_of_names(file, ends, self._namings), file.graph
        if self._by_row:
            return index, graph
        has_ends = max(file.layout.ends) >= 0
        is_sure = has_ends or (index >= 0 and has_role(header[index], "link"))
        self._drawn = DrawnLinks.of(file, self._fails, is_sure or graph.positions is None)
        if index < 0:
            taken = tuple(self._taken)
            index, graph = shared_column(file, ends, self._namings, taken, bool(self._drawn))
        is_sure |= index >= 0 and has_role(header[index], "link")
        is_sure |= index >= 0 and simplified(header[index]) == simplified(trusted or "?") != ""
        if self._drawn and not is_sure and not (index >= 0 and self._drawn.confirms(graph, index)):
            self._drawn.note_matches(self._fails)
            return -1, file.graph
        if index < 0 and not has_ends:
            raise file.text.error(
                None, "the rows name links, but the links of this graph have no names"
            )
        if not is_sure and not self._drawn:
            warn_of_row_numbers(file, graph, index, self._namings)
        return index, graph

    def _scenario_names(self, links: list[str]) -> tuple[list[int], list[list[str]]]:
        """Return the columns that name the scenarios, and the scenarios of each row."""
        file, where = self._file, self._where
        if self._groups or self._by_row:
            naming = self._groups or [-1]
        elif self._link_column < 0 and max(file.layout.ends) < 0:  # as for polygons
            naming = [file.find("scenario", "event")]
            where = where or stem_of(file.text.name)
        else:
            naming = [_naming_column(file, (*self._taken, self._link_column), bool(where))]
            self._warn_of_guess(naming[0])
        return naming, _names(file, naming, bool(self._groups), links, where)

    def _warn_of_guess(self, index: int) -> None:
        """Object if no known heading names the scenarios, and the rows may be meant otherwise."""
        file, header = self._file, self._file.layout.header
        if header is None or len(file.table) < 2:
            return
        heading = header[index] if index >= 0 else ""
        if has_role(heading, "scenario", "event"):
            return
        shared = [name for name in header if simplified(name) in self._namings]
        is_selection = bool(shared) and file.layout.ends[1] >= 0  # of the network's own rows
        if index < 0 or is_row_number(heading):
            problem = "each row is a scenario of its own"
            is_guess = is_selection and not self._where and (index < 0 or heading in shared)
        else:
            problem = f"{heading!r} is taken to name the scenarios"
            is_known = has_role(heading, "own name", "any name", "link")
            is_guess = (is_selection and heading in shared) or not is_known
        if is_guess and (index < 0 or len(file.column(index).values) > 1):
            warn(
                "guessed-scenarios",
                file.text.name,
                f"with no column scenario, {problem}",
                "add that column, with one name in all rows that fail together",
            )

    def _slowdown(self, factors: Mapping[int, float], closed: list[int]) -> Slowdown:
        edges = sorted(factors.keys() - set(closed))
        return Slowdown(np.array(edges, np.int32), np.array([factors[edge] for edge in edges]))

    def _elements(self, place: int, row: int, key: str, link: str) -> list[int]:
        graph = self._graph
        u, v, node = self._nodes[:, row].tolist()
        try:
            edges = [place] if self._by_row else edges_named(graph, u, v, key, link)
            edges = self._drawn.checked(row, edges) if self._drawn else edges
        except InputError as error:
            raise self._file.error(row, error) from None
        nodes = [named for named in (u if v < 0 and not link else -1, node) if named >= 0]
        return inside(graph).links.whole(edges) + [graph.m + named for named in nodes]

    def _slow(self, row: int, elements: list[int], scenarios: list[dict[int, float]]) -> None:
        """Give a row's edges its factor in some scenarios. Of two, the larger counts."""
        if any(element >= self._graph.m for element in elements):
            raise self._file.error(row, "this row gives a node a factor: only links can be slowed")
        factor = float(self._factors[row])
        for factors in scenarios if factor > 1 else ():
            for edge in elements:
                factors[edge] = max(factors.get(edge, 1), factor)

    def scenarios(self) -> ScenarioFile:
        """Gather the rows by their scenarios. One with a factor slows its link, and others fail."""
        file, where = self._file, self._where
        keys, links = (link_cells(file, index) for index in (self._key_column, self._link_column))
        naming, names = self._scenario_names(links)
        chance, chances = chances_in(file.table, names, self._namings if self._groups else ())
        used = [*file.layout.ends, *self._taken, *naming, self._link_column, chance]
        fails: NDArray[np.bool_] = self._fails
        if not self._groups and not where:
            fails, deciding = failing_rows(file.table, None, self._decimal, used, self._namings)
            used += deciding
        found: dict[str, list[int]] = {}
        slowed: dict[str, dict[int, float]] = {}
        for place, row in enumerate(self._rows.tolist()):
            u, v, node = self._nodes[:, row].tolist()
            if u < 0 <= v:
                raise file.error(row, "this row has no source: for a node, leave the target empty")
            if max(u, node) < 0 and not links[row] and any(map(TOTAL.fullmatch, names[row])):
                continue
            does_fail = names[row] and fails[row]
            elements = self._elements(place, row, keys[row], links[row]) if does_fail else []
            if self._factors[row] < np.inf:
                self._slow(row, elements, [slowed.setdefault(name, {}) for name in names[row]])
                elements = []
            # A scenario stays if none of its rows fails, unless it is just that row.
            for name in names[row] if fails[row] or naming[0] >= 0 or where else ():
                found.setdefault(name, []).extend(elements)
        file.note_columns(*used)
        sets = {name: sorted(set(elements)) for name, elements in found.items()}
        slowdowns = {
            name: self._slowdown(factors, sets[name]) for name, factors in slowed.items() if factors
        }
        return ScenarioFile(sets, self._graph, chances, slowdowns=slowdowns)


def _group_columns(file: NodeTable) -> list[int]:
    """Return the columns of the first kind of risk group, as in srlg, or srlg1 and srlg2."""
    header = [simplified(name) for name in file.layout.header or ()]
    found = [index for index in file.others() if header and has_role(header[index], "risk group")]
    found.sort(key=lambda index: not header[index].startswith(("sr", "shared")))
    return [index for index in found if header[index][:3] == header[found[0]][:3]]


def _naming_column(file: NodeTable, taken: tuple[int, ...], is_filtered: bool) -> int:
    """Return the column that names the scenarios, or -1. A row number is the last choice.

    The last of the columns that are `taken` is that of the links.
    """
    header = file.layout.header
    if header is None:
        return 0
    if (named := file.find("scenario")) >= 0:
        return named
    free = [
        at
        for at in file.others()
        if at not in taken
        and not is_yes_or_no(file.table.column(at))
        and not has_role(header[at], "chance")
    ]
    # Without a condition, a row that has only the name of a link is the scenario of that name.
    usable = free if is_filtered else [*free, taken[-1]]
    for index in with_role(header, "event", "any name"):
        if index in usable and has_role(header[index], "event", "own name"):
            return index
    first = next((at for at, name in enumerate(header) if not is_row_number(name)), -1)
    if first in free and not has_role(header[first], "severity", "status", "dead", "live"):
        note(file.text.name, f"the column {header[first]!r} names the scenarios")
        return first
    for index in (at for at in usable if at >= 0 and header[at] and is_row_number(header[at])):
        is_id = index == 0 or simplified(header[index]) == "id"
        if is_id and (not is_filtered or len(file.column(index).values) < len(file.table)):
            return index
    return -1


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
        note(file.text.name, "with no column scenario, the chosen rows fail together")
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
