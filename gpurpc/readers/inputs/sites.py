"""Lists of nodes: typed with commas, or in a file as names or as points, perhaps with volumes."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import (
    END_NAMES,
    coordinate_columns,
    end_choices,
    end_name,
    has_role,
    is_row_number,
    with_role,
)
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.labels import are_ids, as_ids
from gpurpc.readers.decoding import read_text
from gpurpc.readers.geo.shapes import shape_column
from gpurpc.readers.geo.snapping import LinkPlaces, place_columns, snapped
from gpurpc.readers.inputs.node_table import find_node
from gpurpc.readers.tables.layout import DELIMITERS, SHAPE, Dialect, Layout, first_rows
from gpurpc.readers.tables.numbers import Column, is_number
from gpurpc.readers.tables.rows import Row, split_rows
from gpurpc.readers.tables.table import TOTAL, Table, table_by_heading
from gpurpc.readers.text import Text, is_readable

_UNIT = re.compile(
    r"(?i)[-\u2013]|\[.*\]|\(\D*\)|°\s?[en]?|(decimal[ _])?deg(rees?)?([ _]?(east|north|e|n))?|dd"
    r"|wgs ?84|k?m|met(er|re)s?|ft|persons?|people|count|text|string|float|double|int(eger)?"
)


class Sites(NamedTuple):
    """The rows of a list: the node of each and, if they are points, their own names."""

    nodes: NDArray[np.int64]
    names: list[str] | None = None
    volumes: NDArray[np.float64] | None = None
    may_be_numbers: bool = False  # whether the user's table may hold the names as integers
    points: NDArray[np.float64] | None = None
    link_places: LinkPlaces | None = None  # of those that are to sit on a link
    volume_heading: str = ""
    rows: NDArray[np.int64] | None = None  # where each stands in the user's table
    groups: Column | None = None  # each one's cell under the dialect's `group_by`

    def distinct(self) -> NDArray[np.int64]:
        return as_ids(self.nodes[np.sort(np.unique(self.nodes, return_index=True)[1])])

    def totals(self, graph: Graph) -> dict[Hashable, float]:
        """Return the volume at each node, by label. Without volumes, each row counts 1."""
        sums = np.bincount(self.nodes, self.volumes).astype(np.float64)
        return {graph.nodes[node]: sums[node].item() for node in self.distinct().tolist()}


def read_nodes(given: str, graph: Graph, dialect: Dialect) -> NDArray[np.int64]:
    return read_sites(given, graph, dialect).distinct()


def read_sites(given: Any, graph: Graph, dialect: Dialect, may_count: bool = False) -> Sites:
    """Read a file or table of nodes or points, or names with commas, or a list of labels.

    With `may_count`, read volumes too, if the dialect or a heading says which column has them.
    """
    knows = inside(graph).labels.knows_text
    if are_ids(given):
        return Sites(given)
    if not is_readable(given):
        is_one = not np.iterable(given) or (isinstance(given, tuple) and knows(str(given)))
        return Sites(graph.node_ids([given] if is_one else given))
    if isinstance(given, str) and given != "-" and not os.path.exists(given.partition("#")[0]):
        rows = [Row(0, [given])] if knows(given) else split_rows(Text("", given), ",", [], marks=())
        try:
            return _in_one_row(next(iter(rows), Row(0, [])), graph)
        except InputError as error:
            raise InputError(f"{given!r} is no file, and no list of nodes: {error}") from None
    text = read_text(given, dialect.encoding, dialect.sheet, "nodes")
    table = _by_heading(text, dialect)
    if table is None:  # a name may hold any of the usual separators
        table = _by_names(text, dialect, knows, "\x1f")
    header = table.layout.header
    is_bare = header is None or (len(header) == 1 and shape_column(table) < 0)
    if len(table) == 1 and is_bare and (header is None or dialect.group_by is None):
        try:
            return _in_one_row(Row(0, table.row(0)), graph)
        except InputError as error:
            raise text.error(table.lines[0], error) from None
    is_named = dialect.volume or with_role(header or [], "volume", "head count")
    return _sites(table, graph, dialect, with_volumes=may_count and bool(is_named))


def table_of_sites(text: Text, dialect: Dialect) -> Table | None:
    """Return the table if its header says that each row is one node or point."""
    table = _by_heading(text, dialect)
    return None if table is None or _names_ends(table) else table


def sites_by_heading(text: Text, graph: Graph, dialect: Dialect) -> Sites | None:
    """Read demands that are a `table_of_sites`, or return None."""
    table = table_of_sites(text, dialect)
    return None if table is None else _sites(table, graph, dialect, with_volumes=True)


def sites_by_names(text: Text, graph: Graph, dialect: Dialect) -> Sites | None:
    """Read demands of which only one column has nodes, or return None."""
    table = _by_names(text, dialect, inside(graph).labels.knows_text)
    if _names_ends(table) or table.layout.width < 2:
        return None
    if table.layout.width == 2:
        fits = any(map(is_number, table.sample(1)))
    else:
        fits = bool(table.layout.header) and len(_likeliest(table, graph)) == 1
    return _sites(table, graph, dialect, with_volumes=True) if fits else None


def _in_one_row(row: Row, graph: Graph) -> Sites:
    return Sites(np.array([find_node(graph, name) for name in row.cells if name], np.int64))


def _names_ends(table: Table) -> bool:
    return bool(end_choices(list(map(end_name, table.layout.header or ())), END_NAMES))


def _by_heading(text: Text, dialect: Dialect) -> Table | None:
    """Return the table if a header names a column of nodes, or of places."""

    def is_header(cells: list[str], below: list[list[str]]) -> bool:
        is_split = 1 < len(cells) <= max(map(len, below), default=0)
        names_nodes = is_split and with_role(cells, "node") and not any(map(is_number, cells))
        is_bare = not below and (coordinate_columns(cells) or with_role(cells, "geometry"))
        return bool(names_nodes or is_bare or place_columns(text, cells, below))

    return table_by_heading(text, dialect, is_header)


def _by_names(text: Text, dialect: Dialect, knows: Callable[[str], bool], *more: str) -> Table:
    """Return the table under the separator that cuts the most nodes out of its first rows."""
    given, line = dialect.delimiter_of(text)
    delimiter = given or max(
        (*more, *DELIMITERS),
        key=lambda mark: sum(
            knows(cell) for row in first_rows(text, mark, line, []) for cell in row.cells
        ),
    )
    rows = first_rows(text, delimiter, line, [])
    at = 0 if text.header else _header_row(text, rows, knows)
    line = line if at < 0 else rows[at].line + 1
    every_row = rows if text.typed is not None else split_rows(text, delimiter, [], line)
    width = max((len(row.cells) for row in every_row), default=1)
    header = None if at < 0 else rows[at].cells + [""] * (width - len(rows[at].cells))
    if header and len(rows[at].cells) == 1 and len(rows) == at + 2:
        header = header[:1]  # a heading above one line of names
    return Table(text, Layout(delimiter, line, max(width, len(header or ())), header, (-1, -1)))


def _header_row(text: Text, rows: list[Row], knows: Callable[[str], bool]) -> int:
    """Return the header or -1. A title is above it if the only empty line up to the nodes is."""

    def is_heading(row: Row) -> bool:
        return not any(knows(cell) or cell[:1] == "#" for cell in row.cells)

    headings = len(list(itertools.takewhile(is_heading, rows[:-1])))
    if not headings:
        return -1
    gaps = [at + 1 for at in range(headings) if rows[at + 1].line > rows[at].line + 1]
    header = headings - 1 if gaps == [headings - 1] else 0
    if header:
        note(text.name, f"skipped the title above line {rows[header].line}")
    note(text.place(rows[header].line), "is a header", is_predicate=True)
    return header


def _known_share(table: Table, index: int, graph: Graph) -> float:
    knows = inside(graph).labels.knows_text
    cells = table.sample(index)
    return sum(knows(cell) or knows(cell.removesuffix(".0")) for cell in cells) / max(len(cells), 1)


def _numbers_rows(table: Table, index: int) -> bool:
    """Tell a row number by its heading. Under a mere "id", or under none, it must also count."""
    header = table.layout.header
    if header is None or has_role(header[index], "any name"):
        return table.counts_rows(index)
    return is_row_number(header[index]) and all(map(is_number, table.sample(index)))


def _likeliest(table: Table, graph: Graph) -> list[int]:
    """Return the columns that may hold the nodes: by name, or else by how many they have."""
    header = table.layout.header or []
    shares = [_known_share(table, index, graph) for index in range(table.layout.width)]
    like_nodes = (index for index in with_role(header, "like a node") if shares[index] > 1 / 2)
    if named := with_role(header, "node") or list(like_nodes):
        return [max(named, key=shares.__getitem__)]
    others = with_role(header, "volume", "head count", "geometry")
    columns = [index for index in range(len(shares)) if index not in others] or [0]
    unnumbered = [index for index in columns if not _numbers_rows(table, index)]
    if any(shares[index] > 1 / 2 for index in unnumbered):
        columns = unnumbered
    return [index for index in columns if shares[index] == max(shares[other] for other in columns)]


def _node_column(table: Table, graph: Graph, places: list[int], with_volumes: bool) -> int:
    """Return the column of nodes, or -1 if the `places` are to be used."""
    header = table.layout.header
    named = with_role(header or [], "node", "like a node")
    if with_volumes and not named and not places and table.layout.width == 2:
        return 0
    columns = _likeliest(table, graph)
    if places:  # small numbers are nodes only by chance
        sure = (at for at in columns if at in named or not any(map(is_number, table.sample(at))))
        strict = with_role(header or [], "node")
        return next((at for at in sure if at in strict or _known_share(table, at, graph) == 1), -1)
    if columns[0] not in named and table.layout.width > 1:
        _object_to_guess(table, graph, columns)
    return columns[0]


def _object_to_guess(table: Table, graph: Graph, likeliest: list[int]) -> None:
    """Raise or warn if the first of some columns is not the only one that could have the nodes."""
    name, taken = table.text.name, table.title(likeliest[0])
    header = table.layout.header
    fitting = [at for at in range(table.layout.width) if _known_share(table, at, graph) == 1]
    if header and len(likeliest) > 1 and likeliest[0] in fitting:
        listed = " or ".join(map(table.title, likeliest))
        raise InputError(f"{name}: the nodes could be in {listed}: call one of them node")
    others = set(fitting) - {likeliest[0], *with_role(header or [], "volume", "head count")}
    if others:
        doubt = f"{table.title(min(others))} could be"
    elif len(table) > 1 and table.counts_rows(likeliest[0]):
        doubt = "it may just number the rows"
    else:
        return
    warn(
        "guessed-nodes",
        name,
        f"{taken} is taken for the nodes, though {doubt}",
        "head the right one node",
    )


def _sites(table: Table, graph: Graph, dialect: Dialect, with_volumes: bool) -> Sites:
    """Read a table whose rows either name nodes, or have places that are then snapped."""
    if not len(table):
        raise table.text.error(None, "it has a header, but no nodes or points")
    places = place_columns(table.text, table.layout.header or [], table.first_rows())
    table = _without_units(table, places, graph)
    _drop_total(table, places, graph)
    grouping = -1 if dialect.group_by is None else table.named(dialect.group_by)
    groups = None if grouping < 0 else table.column(grouping).checked(table.complain)
    if groups is not None:
        table.warn_of_lookalikes(groups, "groups")
    rows = table.positions(np.arange(len(table)))
    index = _node_column(table, graph, places, with_volumes)
    used = [index] if index >= 0 else places
    volume = _volume_column(table, [*used, *places, grouping], dialect) if with_volumes else -1
    volumes = None if volume < 0 else table.amounts(volume, "volume", dialect.decimal)
    volume_heading = table.layout.header[volume] if table.layout.header and volume >= 0 else ""
    if index < 0:
        naming, names = _own_names(table, [*used, volume])
        table.note_columns([*used, naming, volume, grouping])
        are_numbers = (table.layout.header or [""])[naming] not in table.text.of_text
        nodes, points, link_places = snapped(table, places, graph, names, dialect)
        return Sites(
            nodes, names, volumes, are_numbers, points, link_places, volume_heading, rows, groups
        )
    column = table.column(index).checked(table.complain)
    ids = []
    for code, name in enumerate(column.values):
        try:
            ids.append(find_node(graph, name) if name or with_volumes else -1)
        except InputError as error:
            raise table.text.error(table.lines[column.first_row(code)], error) from None
    nodes = np.array(ids, np.int64)[column.codes]
    if table.layout.width > 1:
        table.note_columns([index, volume, grouping])
        if (nodes < 0).any():
            warn(
                "rows-without-node",
                table.text.name,
                f"skipped {np.count_nonzero(nodes < 0):,} rows that have no node",
                rows=table.positions((nodes < 0).nonzero()[0]),
            )
    kept = np.flatnonzero(nodes >= 0)
    return Sites(
        nodes[kept],
        volumes=volumes,
        volume_heading=volume_heading,
        rows=rows[kept],
        groups=groups and groups.take(kept),
    )


def _without_units(table: Table, places: list[int], graph: Graph) -> Table:
    """Skip a first row that only says in which unit each column is."""
    cells = [cell for cell in table.row(0) if cell] if len(table) > 1 else []
    if not table.layout.header or not cells or any(map(inside(graph).labels.knows_text, cells)):
        return table
    is_no_place = bool(places) and not any(
        is_number(table.row(0)[index]) or SHAPE.match(table.row(0)[index]) for index in places
    )
    has_units = all(map(_UNIT.fullmatch, cells))
    if len(places) == 2 and is_no_place:
        has_units = all(_UNIT.fullmatch(table.row(0)[index] or "?") for index in places)
    if not has_units or (places and not is_no_place):
        return table
    note(table.text.place(table.lines[0]), "skipped as a row of units")
    return Table(table.text, replace(table.layout, first_line=int(table.lines[1])))


def _sums_the_others(table: Table, places: list[int]) -> bool:
    """Tell whether the last row has no place, or has in some column the sum of the rows above."""
    last = table.row(len(table) - 1)
    if not any(last[index].strip("0.,-") for index in places):
        return True
    for index in (index for index, cell in enumerate(last) if is_number(cell)):
        with contextlib.suppress(InputError):  # that column is not all numbers
            numbers = np.nan_to_num(table.signed_numbers(index, "number", None))
            if np.count_nonzero(numbers) > 2 and np.isclose(numbers[:-1].sum(), numbers[-1], 1e-4):
                return True
    return False


def _drop_total(table: Table, places: list[int], graph: Graph) -> None:
    """Leave out a last row of totals. One that may be a place called Total gets a warning."""
    last = table.row(len(table) - 1) if len(table) > 1 else []
    word = next((cell for cell in last if TOTAL.fullmatch(cell)), None)
    if word is None or inside(graph).labels.knows_text(word):
        return
    if places:
        is_total = _sums_the_others(table, places)
    else:
        is_total = word == next(filter(None, last)) and ("" in last or len(last) == 2)
    if is_total:
        table.drop_last()
    elif places:
        warn(
            "total-row",
            table.text.place(table.lines[-1]),
            f"{word!r} is read as a point",
            "if that row has the totals, remove it",
            rows=table.positions([len(table) - 1]),
        )


def _volume_column(table: Table, used: list[int], dialect: Dialect) -> int:
    others = [index for index in range(table.layout.width) if index not in used]
    index = table.volume_column(others, dialect.volume)
    if index < 0:
        warn("no-volumes", table.text.name, "there is no column of volumes, so each row counts 1")
    return index


def _own_names(table: Table, used: list[int]) -> tuple[int, list[str]]:
    """Return the column that names points, or -1, and the names. A blank becomes a number."""
    header = table.layout.header or []
    named = with_role(header, "own name", "like a node", "row number", "own id", skip=used)
    index = next((at for at in named if not all(map(is_blank, table.sample(at)))), -1)
    cells = table.column(index).tolist()
    return index, [f"point {row}" if is_blank(cell) else cell for row, cell in enumerate(cells, 1)]
