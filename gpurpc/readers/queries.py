"""Files about a given graph: failure scenarios, pairs of nodes, and demands."""

import unicodedata
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, log
from gpurpc.files import PathLike
from gpurpc.graph import Graph, inside
from gpurpc.readers import literal
from gpurpc.readers.layout import Dialect, Kind, find_layout, simplified
from gpurpc.readers.numbers import amounts, is_number
from gpurpc.readers.table import Table
from gpurpc.readers.text import read_text

_SCENARIO_NAMES = (
    *("scenario", "scenarioid", "scenarioname", "srlg", "srg", "group", "case", "event"),
    *("failure", "name", "id"),
)
_KEY_NAMES = ("key", "k", "parallel", "edgekey", "linkkey")
_VOLUME_NAMES = ("volume", "demand", "traffic", "amount", "load", "flow", "value", "weight")


class NamedSets(NamedTuple):
    names: list[str]
    sets: list[list[int]]


class _File:
    """A table whose source and target columns name nodes of a graph."""

    def __init__(self, path: PathLike, graph: Graph, dialect: Dialect, *columns: str) -> None:
        self.graph, self.text = graph, read_text(path, dialect.encoding)
        self._columns = columns
        self.layout = find_layout(
            self.text, Kind(columns, inside(graph).labels.knows_text), dialect
        )
        self.table = Table(self.text, self.layout)

    @cached_property
    def _written(self) -> dict[str, int]:
        """The nodes by the names under which they appear in our own output."""
        names = (unicodedata.normalize("NFC", literal.cell(label)) for label in self.graph.nodes)
        return {name: node for node, name in enumerate(names)}

    def error(self, row: int, cause: object) -> InputError:
        return self.text.error(self.table.lines[row], cause)

    def nodes(self, index: int, role: str | None = None) -> NDArray[np.int64]:
        """Return a column as node ids. An empty cell is -1, unless `role` says what it lacks."""
        column, known, ids = self.table.column(index), inside(self.graph).labels, []
        for code, name in enumerate(column.values):
            if not name and role:
                raise self.error(column.first_row(code), f"this row has no {role}")
            try:
                ours = name and not known.knows_text(name) and name in self._written
                ids.append(self._written[name] if ours else known.find_text(name) if name else -1)
            except InputError as error:
                row = column.first_row(code)
                hint = f"; a header would read {','.join(self._columns)}"
                raise self.error(
                    row, f"{error}{hint * (not row and not self.layout.header)}"
                ) from None
        return np.array(ids, np.int64)[column.codes]

    def ends(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        self.table.check_comments(map(str, self.graph.nodes))
        return self.nodes(self.layout.ends[0], "source"), self.nodes(self.layout.ends[1], "target")

    def others(self) -> list[int]:
        return [index for index in range(self.layout.width) if index not in self.layout.ends]

    def find(self, names: tuple[str, ...], position: int) -> int:
        """Return the column with the first of these names, or `position` without a header."""
        if self.layout.header is None:
            return position
        present = {simplified(self.layout.header[index]): index for index in self.others()[::-1]}
        return next((present[name] for name in names if name in present), -1)


def read_scenarios(path: PathLike, graph: Graph, dialect: Dialect) -> NamedSets:
    """Read rows `scenario,source,target[,key]`, in order of each scenario's first row."""
    file = _File(path, graph, dialect, "scenario", "source", "target")
    table, header = file.table, file.layout.header or []
    naming = file.find(_SCENARIO_NAMES, 0)
    key_column, node_column = file.find(_KEY_NAMES, 3), file.find(("node",), -1)
    if naming < 0 and 0 in file.others() and header[0] and 0 not in (key_column, node_column):
        naming = 0
        log.info(f"{file.text.name}: the column {header[0]!r} names the scenarios")
    names, keys = table.column(naming).tolist(), table.column(key_column).tolist()
    table.check_comments(names)
    table.warn_of_lookalikes(table.column(naming), "scenarios")
    columns = [file.nodes(index).tolist() for index in (*file.layout.ends, node_column)]
    found: dict[str, list[int]] = {}
    for row, (name, key, u, v, node) in enumerate(zip(names, keys, *columns, strict=True)):
        if naming < 0:
            name = f"line {table.lines[row]}"
        if not name:
            raise file.error(row, "this row has no scenario: repeat the name on each of its rows")
        if u < 0 <= v:
            raise file.error(row, "this row has no source: for a node, leave the target empty")
        try:
            links = [] if v < 0 else inside(graph).links.between(u, v, *_key(graph, u, v, key))
        except InputError as error:
            raise file.error(row, error) from None
        nodes = [graph.m + failed for failed in (u if v < 0 else -1, node) if failed >= 0]
        found.setdefault(name, []).extend(links + nodes)
    return NamedSets(list(found), [sorted(set(elements)) for elements in found.values()])


def _key(graph: Graph, u: int, v: int, text: str) -> list[Hashable]:
    keys = inside(graph).links.keys_of(inside(graph).links.parallel(u, v)) if text else []
    matches = [key for key in keys if str(key) in (text, text.removesuffix(".0"))]
    return matches[:1] or [text] * bool(text)


def read_pairs(
    path: PathLike, graph: Graph, dialect: Dialect
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Read rows `source,target` as node ids."""
    return _File(path, graph, dialect, "source", "target").ends()


def read_demands(
    path: PathLike, graph: Graph, dialect: Dialect
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Read rows `source,target,volume`. Without a column of numbers, each volume is 1."""
    file = _File(path, graph, dialect, "source", "target", "volume")
    (sources, targets), table = file.ends(), file.table
    choices = [file.find(_VOLUME_NAMES, -1)]
    if choices == [-1]:
        header = file.layout.header
        named = [index for index in file.others() if header is None or header[index]]
        choices = [index for index in named if any(map(is_number, table.column(index).values))]
    if len(choices) > 1:
        listed = " or ".join(str(index + 1) for index in choices)
        raise file.error(0, f"the volume could be in column {listed}: call one of them volume")
    if not choices:
        log.warning(f"{file.text.name}: there is no column of volumes, so each demand counts 1")
        return sources, targets, np.ones(len(table))

    def complain(row: int, cause: str) -> InputError:
        ends = graph.nodes[sources[row]], graph.nodes[targets[row]]
        return file.error(row, f"the demand {ends!r} {cause}")

    semicolons = file.layout.delimiter == ";"
    volumes = amounts(table.column(choices[0]), "volume", complain, dialect.decimal, semicolons)
    return sources, targets, volumes.astype(np.float64)
