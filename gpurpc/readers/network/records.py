"""What every reader finds in a file."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import (
    columns_named,
    has_role,
    is_row_number,
    is_weight,
    simplified,
    way_back,
)
from gpurpc.errors import InputError, TooLargeError
from gpurpc.geometry.earth import Points, are_degrees
from gpurpc.geometry.lines import Lines
from gpurpc.graph.labels import Aliases
from gpurpc.readers.network.direction import Arcs, Ways
from gpurpc.readers.options import Weight
from gpurpc.readers.tables.numbers import Column, amounts, is_number, signed_numbers
from gpurpc.readers.text import Text, option

MAX_NODES = 100_000_000
MAX_UNUSED_NODES = 10_000_000


@dataclass
class Records:
    """The nodes and edges of a file. `directed` is None where the file does not say."""

    text: Text
    labels: list[Hashable]
    edges: NDArray[Any]
    directed: bool | None
    attributes: dict[str, Callable[[], Column]]
    lines: Sequence[int] | NDArray[Any] | None = None
    # The attributes that may be the weight, where their names cannot tell.
    weight_choices: Callable[[], list[str]] | None = None
    # A quicker way to the numbers of an attribute, where there is one.
    plain_numbers: Callable[[str], NDArray[np.float64] | None] = lambda name: None
    semicolons: bool = False
    positions: NDArray[np.float64] | None = None
    is_placed_by_lines: bool = False  # as the nodes have no coordinates of their own
    may_be_degrees: bool = True
    crs: str | None = None  # of the positions and of the lines
    drawn: Lines | None = None  # the line of each row
    is_unjoined: bool = False  # whether only the lines can tell the edges
    shares: NDArray[np.float64] | None = None  # where on its row's line an edge starts and stops
    # If several rows make one link: those rows, and the link of each.
    pieces: "tuple[Records, NDArray[np.int64]] | None" = None
    followed: NDArray[np.bool_] | None = None  # the rows that were turned to follow their line
    # Some cells of an attribute, where that is quicker than all of them.
    sample: Callable[[str], list[Any]] | None = None
    backs: dict[str, str] = field(default_factory=dict)  # the way back of a weight, if it was named
    aliases: Aliases = field(default_factory=dict)
    terminals: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    ways: Ways | None = None  # if rows give their own direction
    rows_give_ways: bool = False  # whether a column may say so
    headings: list[str] = field(default_factory=list)  # of the source and the target
    used: set[str] = field(default_factory=set)  # the attributes that have been read
    rows: Any = None  # the position of each edge's row in the user's table

    def __post_init__(self) -> None:
        if self.rows is None:
            stated = self.text.rows
            self.rows = np.arange(len(self.edges)) if stated is None else stated[: len(self.edges)]

    def column(self, name: str) -> Column:
        """Return an attribute that the answer will depend on."""
        self.used.add(name)
        return self.attributes[name]().checked(self.complain)

    def set_column(self, name: str, column: Column) -> None:
        self.attributes[name] = lambda: column

    def signed_numbers(
        self, name: str, decimal: str | None, noun: str | None = None
    ) -> NDArray[np.float64]:
        """Return an attribute's number for each row, or NaN for a blank."""
        return signed_numbers(
            self.column(name), noun or name, self.complain, decimal, self.semicolons
        )

    def cells(self, name: str) -> list[Any]:
        return self.attributes[name]().tolist()

    def keep(self, rows: NDArray[np.int64]) -> None:
        """Drop all other edges. A row may be kept twice."""

        def kept(read: Callable[[], Column]) -> Callable[[], Column]:
            return functools.cache(lambda: read().take(rows))

        def plain_numbers(name: str) -> NDArray[np.float64] | None:
            values = every_number(name)
            return None if values is None else values[rows]

        every_number = self.plain_numbers
        self.edges, self.rows = self.edges[rows], self.rows[rows]
        self.attributes = {name: kept(read) for name, read in self.attributes.items()}
        self.plain_numbers = plain_numbers
        self.lines = None if self.lines is None else np.asarray(self.lines)[rows]
        self.drawn = self.drawn and self.drawn.take(rows)
        self.shares = None if self.shares is None else self.shares[rows]
        self.ways = self.ways and self.ways._replace(of_rows=self.ways.of_rows[rows])

    def on_earth(self, points: Points) -> bool:
        """Tell whether some of the file's coordinates are longitudes and latitudes."""
        return self.may_be_degrees and are_degrees(points)

    def back_of(self, name: str) -> str | None:
        """Return the attribute that has the values of another for the way back."""
        return self.backs.get(name) or way_back(self.attributes, name)

    def numbers(self, name: str, noun: str, arcs: Arcs | None, decimal: str | None) -> NDArray[Any]:
        """Return an attribute's number for each arc, or for each row if `arcs` is None."""
        back = self.back_of(name) if arcs else None
        self.used.add(name)
        plain = None if back else self.plain_numbers(name)
        if plain is not None:
            return plain if arcs is None else plain[arcs.rows]
        column = self.column(name)
        if arcs is None:
            return amounts(column, noun, self.complain, decimal, self.semicolons)
        ahead = column.tolist()
        behind = (self.column(back) if back else column).tolist()
        rows = zip(arcs.rows.tolist(), arcs.turned.tolist(), strict=True)
        column = Column.of([behind[row] if turned else ahead[row] for row, turned in rows])
        return amounts(
            column,
            noun,
            lambda arc, cause: self.complain(arcs.rows[arc], cause),
            decimal,
            self.semicolons,
        )

    def numeric_attributes(self) -> list[str]:
        ids = "key", "link", "any name", "osm way"
        names = [name for name in self.attributes if not has_role(name, *ids)]
        names = [name for name in names if name not in self.used]
        names = [name for name in names if not is_row_number(name)][:8]
        return [
            name
            for name in names
            if self.plain_numbers(name) is not None
            or any(is_number(str(value)) for value in self.attributes[name]().values[:1])
        ]

    def complain(self, edge: int, cause: str) -> InputError:
        u, v = (self.labels[end] for end in self.edges[edge])
        line = None if self.lines is None else int(self.lines[edge])
        return self.text.error(line, f"the edge ({u!r}, {v!r}) {cause}")

    def attribute(self, wanted: str) -> str:
        """Return the attribute that a user's spelling stands for."""
        names = list(self.attributes)
        if not len(self.edges) and not columns_named(names, wanted):
            return wanted
        return names[self.text.column(names, wanted, "the edges have no attribute")]

    def named_weight(self, weight: Weight) -> str | None:
        name = None if weight is False else self.attribute(str(weight))
        return name if name in self.attributes else None

    def usual_weight(self, besides: Sequence[str | None]) -> str | None:
        """Return the one attribute whose heading says that it is the weight, if there is one."""
        taken = {simplified(name) for name in besides if name}
        names = [name for name in self.attributes if simplified(name) not in taken]
        if self.weight_choices:
            found = [name for name in self.weight_choices() if simplified(name) not in taken]
        else:
            found = [name for name in names if simplified(name) == "weight"]
            found = found or [name for name in names if has_role(name, "weight")]
            found = found or list(filter(is_weight, names))
        if len(found) > 1:
            raise self.text.error(
                None if self.lines is None or not len(self.lines) else int(self.lines[0]),
                f"the weight could be {' or '.join(map(repr, found))}: choose with "
                f"{option('weight')}",
            )
        return found[0] if found else None


class Demand(NamedTuple):
    line: int | None
    source: str
    target: str
    volume: Any


def counted_nodes(text: Text, line: int, n: int, m: int) -> list[Hashable]:
    """Return the labels 1..n that a header announces, if that many are credible for m edges."""
    if n > min(MAX_NODES, 2 * m + MAX_UNUSED_NODES):
        raise TooLargeError(
            f"{text.place(line)}: {n:,} nodes are past the limit of {MAX_NODES:,}, of which "
            f"{MAX_UNUSED_NODES:,} may have no edge"
        )
    return list(range(1, n + 1))
