"""Holding the ids in a table of scenarios against its lines, or its other columns."""

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import columns_named, has_role, is_row_number, simplified
from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError
from gpurpc.geometry.earth import distances_between
from gpurpc.graph import Graph, inside, is_on_earth, lines_of
from gpurpc.readers.geo.shapes import LINES, Shapes, as_lines, has_shapely, shape_column
from gpurpc.readers.geo.systems import lines_beside
from gpurpc.readers.inputs.link_columns import Namings, link_cells
from gpurpc.readers.inputs.node_table import NodeTable
from gpurpc.readers.text import option

_ELSEWHERE = 200  # metres; another survey's line for the same road is nearer


class DrawnLinks:
    """Attributes:
    edges: for each row that fails and has a line, those that it runs along.
    """

    def __init__(self, file: NodeTable, fails: NDArray[np.bool_], shapes: Shapes) -> None:
        from gpurpc.readers.geo.overlaps import links_along  # loads SciPy

        self._file, self._graph = file, file.graph
        parts, rows = shapes.parts(LINES)
        parts, self._rows = parts[fails[rows]], rows[fails[rows]]
        lines = as_lines(parts)
        for vertex in np.flatnonzero(~np.isfinite(lines.points).all(axis=1))[:1]:
            raise file.error(self._rows[lines.owners[vertex]], "a vertex of this row is no number")
        self._lines = lines_beside(file.graph, lines, shapes.crs, file.text.name)
        self.edges: dict[int, set[int]] = {}
        for row, edges in zip(
            self._rows.tolist(), links_along(file.graph, self._lines), strict=True
        ):
            self.edges.setdefault(row, set()).update(inside(file.graph).links.whole(edges))

    @classmethod
    def of(cls, file: NodeTable, fails: NDArray[np.bool_], has_ids: bool) -> "DrawnLinks | None":
        """Return None unless the table has lines that can be laid on the network."""
        if shape_column(file.table) < 0 or (has_ids and not has_shapely()):
            return None
        try:
            shapes = Shapes.of(file.table)
            return cls(file, fails, shapes) if LINES in shapes.dimensions() else None
        except InputError:
            if has_ids:
                return None
            raise

    def confirms(self, graph: Graph, index: int) -> bool:
        """Tell whether a column of ids names, in each row, a link that the row's line is on."""
        heading = (self._file.layout.header or [])[index]
        links, cells = inside(graph).links, link_cells(self._file, index)
        return (is_row_number(heading) or has_role(heading, "any name", "osm way")) and all(
            links.knows_name(cells[row]) and self._agreed(row, links.named(cells[row]))
            for row in self.edges
        )

    def _agreed(self, row: int, named: list[int]) -> list[int]:
        if edges_of_row := self.edges[row]:
            return [edge for edge in named if edge in edges_of_row]
        on_earth = is_on_earth(self._graph)
        line = self._lines.take(self._rows.searchsorted([row]))
        links = lines_of(self._graph).take(np.array(named))
        gaps = distances_between(links.ends()[:, 0], line.points[:1], on_earth)
        reach = links.lengths(on_earth) + line.lengths(on_earth) + _ELSEWHERE * on_earth
        return [] if (gaps > reach).all() else named

    def checked(self, row: int, named: list[int]) -> list[int]:
        """Return those of the edges that a row names on which its line lies, or else the line's."""
        if row not in self.edges or not named:
            return named or sorted(self.edges.get(row, ()))
        if agreed := self._agreed(row, named):
            return agreed
        label = inside(self._graph).links.label
        there = f"on {label(min(self.edges[row]))}" if self.edges[row] else "far from it"
        raise InputError(
            f"this row names the link {label(named[0])}, but its line lies {there}: mend the ids, "
            "or remove their columns to match by the lines alone"
        )

    def note_matches(self, fails: NDArray[np.bool_]) -> None:
        """Say that rows are matched by their lines alone, and object if some cannot be."""
        name = self._file.text.name
        note(name, "no id names its links, so they are matched by their lines")
        lost = [row for row in np.flatnonzero(fails).tolist() if not self.edges.get(row)]
        advice = "use the network's own lines, or polygons, or name the links under link_id"
        if lost and len(lost) == np.count_nonzero(fails):
            raise InputError(f"{name}: none of its lines runs along a link: {advice}")
        if lost:
            warn(
                "lines-off-links",
                self._file.text.place(self._file.table.lines[lost[0]]),
                f"this row and {len(lost) - 1:,} more run along no link, and fail nothing",
                advice,
                rows=self._file.table.positions(lost),
            )


def warn_of_row_numbers(file: NodeTable, graph: Graph, index: int, namings: Namings) -> None:
    """Object to a match by a column such as `fid`, unless another that both files have agrees."""
    header = file.layout.header or []
    if not is_row_number(header[index]) or simplified(header[index]) == "id":
        return
    links = inside(graph).links
    rows = [
        (row, name) for row, name in enumerate(link_cells(file, index)) if links.knows_name(name)
    ]
    for name, read in namings.items():
        for other in (at for at in columns_named(header, name) if not is_row_number(header[at])):
            values, cells = read(), file.table.column(other).tolist()
            agrees = all(
                str(values[links.named(link_name)[0]] or "") == cells[row]
                for row, link_name in rows
            )
            if agrees and any(cells) and len(set(values)) > 1:
                return
    warn(
        "matched-by-row-number",
        file.text.name,
        f"links are matched by {header[index]!r} alone, which an export may have numbered anew",
        f"keep their lines or ends in the file, or give it to {option('names')}",
    )
