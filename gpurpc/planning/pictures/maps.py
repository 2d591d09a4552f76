"""The geometry of a network's map, for plots and reports alike."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.spelling import visible
from gpurpc.graph import Graph, inside
from gpurpc.planning.pictures.positions import flat_page
from gpurpc.planning.results.origins import NO_ACCESS, SAME, Origins
from gpurpc.planning.results.view import Marks
from gpurpc.planning.study.attaching import connectors_of

SIZE = 1000.0  # the longer side of a map
_GAP = 14.0  # between parallel links, at their middle
_POINTS = 9  # on a bent link
_MOST_TARGETS = 30  # that are labelled
_MOST_TRIED = 3000  # nodes, for labels
LONGEST_NAME = 24
_MERE_ID = re.compile(r"[\d .#NSEWxy-]*\d[NSEW]?")
SMALL = 300  # nodes of a network that is best seen whole

INVENTED = (
    "The nodes have no coordinates, so this layout is invented: it shows only what is joined."
)
# For each of the statuses of homes, its class in a report, its colour and its meaning.
STATUS_MARKS = (
    ("same", "#8fbf9f", "not affected"),
    ("further", "#e69f00", "delayed"),
    ("beyond", "#7b2d8e", "beyond the limit"),
    ("lost", "#d7191c", "cut off"),
    ("apart", "#4d4d4d", "without access before"),
)
WATER = "#2b83ba"
SHALLOW_WATER = "#5fd3e6"


class Label(NamedTuple):
    node: int
    x: float  # of its lower left corner
    y: float
    text: str


def round_below(value: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is at most a positive number."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step == 1 or step * power <= value))


def shortened(name: object, width: int) -> str:
    text = visible(name)
    return text if len(text) <= width else f"{text[: width - 1]}…"


class Map:
    """Attributes:
    places: each node's (x, y), from 0 to SIZE, with y upwards.
    bends: how far each edge's middle lies off the straight line, to draw parallel links apart.
    targets: the nodes that are always marked.
    origins: the places of the sources that go to their nearest target.
    metres: in a unit of the map, if it shows the earth.
    """

    def __init__(
        self,
        graph: Graph,
        names: Mapping[int, Hashable],
        targets: list[int],
        origins: Origins | None = None,
    ) -> None:
        """`names` are those of the points at some nodes."""
        self.graph = graph
        self.targets = targets
        self.names = names
        page = flat_page(graph, None if origins is None else origins.points)
        places, self._lines, self.is_invented = page.places, page.lines, page.is_invented
        points = places[origins.nodes if origins else []] if page.points is None else page.points
        corner = np.vstack([places, points, self._lines.points if self._lines else places])
        low = corner.min(axis=0, initial=np.inf)
        scale = SIZE / ((corner - low).max(initial=0) or 1)
        self.places = (places - low) * scale
        self.origins = (points - low) * scale
        self.metres = page.metres and page.metres / scale
        self.corner = ((corner - low) * scale).max(axis=0, initial=0)
        if self._lines:
            self._lines = self._lines._replace(points=(self._lines.points - low) * scale)
        self.links = np.setdiff1d(inside(graph).links.first_arcs, connectors_of(graph))
        ends = graph.edges[self.links]
        if graph.n <= SMALL or not graph.directed:  # in a city, opposite arcs share a line
            ends = np.sort(ends, axis=1)
        codes = ends[:, 0] * graph.n + ends[:, 1]
        order = np.argsort(codes, kind="stable")
        firsts, stops = (
            codes[order].searchsorted(codes[order], side) for side in ("left", "right")
        )
        bends = np.zeros(graph.m)
        bends[self.links[order]] = _GAP * (np.arange(len(order)) - (firsts + stops - 1) / 2)
        lengths = np.hypot(*(self.places[graph.edges[:, 0]] - self.places[graph.edges[:, 1]]).T)
        self.bends = bends[inside(graph).links.first_arcs] * np.minimum(lengths / (4 * _GAP), 1)
        self.is_drawn = self._lines is not None
        if self.is_drawn and graph.n > SMALL:
            self.bends[:] = 0

    def name_of(self, node: int) -> str | None:
        """Return a node's label. In a large network, a number or a place says nothing."""
        name = self.names.get(node, self.graph.nodes[node])
        is_mute = self.graph.n > SMALL and node not in self.names and _MERE_ID.fullmatch(str(name))
        return None if is_mute else shortened(name, LONGEST_NAME)

    def is_landmark(self, node: int) -> bool:
        """In a large network, the names of all its homes would hide the map."""
        return self.graph.n <= SMALL or node not in self.names

    def window(self, marks: Marks) -> NDArray[np.float64] | None:
        """Return the corners of what a row is about, or None if the whole map will do."""
        routes = [edge for route in (*marks.usual, *marks.detours) for edge in route]
        nodes = [
            *self.nodes_of([*marks.failed, *marks.cut, *marks.series, *marks.chosen, *routes]),
            *marks.ends,
            *marks.lost,
        ]
        places = self.places[nodes]
        if marks.statuses is not None:
            places = np.vstack([places, self.origins[~np.isin(marks.statuses, (SAME, NO_ACCESS))]])
        if self.graph.n <= SMALL or not len(places) or marks.totals:
            return None
        low, high = places.min(axis=0), places.max(axis=0)
        half = np.maximum(0.6 * (high - low), 4 * SIZE / np.sqrt(self.graph.n))
        return np.array([(low + high) / 2 - half, (low + high) / 2 + half])

    def lines(self, edges: NDArray[np.int64]) -> list[NDArray[np.float64]]:
        """Return the points along each edge."""
        lines = list(self.places[np.sort(self.graph.edges[edges], axis=1)])
        is_straight = np.ones(len(edges), np.bool_)
        if self._lines:
            drawn = self._lines.take(edges)
            is_straight = drawn.sizes < 3
            lines = [
                old if len(new) < 3 else new for old, new in zip(lines, drawn.split(), strict=True)
            ]
        along = np.linspace(0, 1, _POINTS)[:, None]
        for index in np.flatnonzero(self.bends[edges] * is_straight):
            start = lines[index][0]
            step = lines[index][1] - lines[index][0]
            aside = step[::-1] * (1, -1) / (np.hypot(*step) or 1) * self.bends[edges[index]]
            lines[index] = start + along * step + 4 * along * (1 - along) * aside
        return lines

    def labels(self, first: Iterable[int], height: float) -> list[Label]:
        """Label some nodes and then the others, busiest first, where there is room."""
        graph = self.graph
        first = list(dict.fromkeys([*first, *self.targets[:_MOST_TARGETS]]))
        busiest = np.argsort(-np.bincount(graph.edges.ravel(), minlength=graph.n), kind="stable")
        others = busiest[:_MOST_TRIED].tolist() if graph.n <= 10 * SMALL else []
        boxes = np.zeros((0, 4))
        labels = []
        for node in dict.fromkeys([*first, *filter(self.is_landmark, others)]):
            text = self.name_of(node)
            if text is None:
                continue
            x, y = self.places[node]
            width = 0.66 * height * len(text)
            gap = 0.3 * height
            for left, low in (
                (gap, gap),
                (gap, -gap - height),
                (-gap - width, gap),
                (-gap - width, -gap - height),
            ):
                box = np.array([x + left, y + low, x + left + width, y + low + height])
                overlaps = ((boxes[:, :2] < box[2:] + gap) & (box[:2] - gap < boxes[:, 2:])).all(
                    axis=1
                )
                hides = ((box[:2] < self.places) & (self.places < box[2:])).all(axis=1)
                if not overlaps.any() and (node in first or not hides.any()):
                    boxes = np.vstack([boxes, box])
                    labels.append(Label(node, box[0], box[1], text))
                    break
        return labels

    def nodes_of(self, elements: Iterable[int]) -> list[int]:
        """Return the failed nodes of a set, and the ends of its failed edges."""
        graph = self.graph
        listed = (
            [element - graph.m] if element >= graph.m else graph.edges[element].tolist()
            for element in elements
            if element >= 0
        )
        return [node for nodes in listed for node in nodes]
