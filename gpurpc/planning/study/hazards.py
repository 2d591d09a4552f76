"""Hazards as scenarios: the links that their water closes or slows, and its depth at targets."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import warn
from gpurpc.errors import InputError
from gpurpc.geometry.earth import Points
from gpurpc.graph import Graph, inside
from gpurpc.planning.request import Request
from gpurpc.planning.study.network_source import NetworkSource
from gpurpc.planning.study.water_speeds import PREGNOLATO_CLOSES, WaterSpeeds
from gpurpc.readers.decoding import read_text
from gpurpc.readers.geo.snapping import nearest_places
from gpurpc.readers.inputs.failing_rows import ScenarioFile, Slowdown
from gpurpc.readers.inputs.hazard_values import Depths, depths_in_column, warn_of_fills
from gpurpc.readers.inputs.polygons import polygon_depths
from gpurpc.readers.inputs.rasters import is_raster, raster_depths
from gpurpc.readers.inputs.sites import Sites
from gpurpc.readers.tables.layout import Dialect
from gpurpc.readers.text import is_frame

_FILE_ENDINGS = ".tif", ".tiff", ".gpkg", ".shp", ".geojson", ".nc"


def points_of(graph: Graph, sites: Sites | None) -> Points | None:
    """Return where some sites are: at their own points, or else at their nodes."""
    if sites is None or graph.positions is None:
        return None
    return graph.positions[sites.nodes] if sites.points is None else sites.points


class HazardReader:
    """Attributes:
    closes_above: the depth past which a link fails. It is infinite if water only slows links.
    """

    def __init__(
        self,
        source: NetworkSource,
        request: Request,
        dialect: Dialect,
        targets: Sites | None,
        spared: NDArray[Any],
    ) -> None:
        """Each hazard is read at the `targets` too. The `spared` edges stand above the water."""
        self._source = source
        self._graph = source.graph
        self._nodata = request.nodata
        self._dialect = dialect
        self._targets = targets
        self._spared = spared
        self._water_speeds = None
        self.closes_above = np.inf if request.above is None else request.above
        if request.speed_in_water is not None:
            self._water_speeds = WaterSpeeds.of(request.speed_in_water)
            self._require_speeds()
        if self._water_speeds == WaterSpeeds():
            if PREGNOLATO_CLOSES < self.closes_above < np.inf:
                warn(
                    "closed-by-curve",
                    None,
                    "Pregnolato's curve closes a road above 0.3 m, though --above is "
                    f"{request.above:g}",
                    "to keep it open, give limits of your own to --speed-in-water",
                )
            self.closes_above = min(self.closes_above, PREGNOLATO_CLOSES)

    def _require_speeds(self) -> None:
        network = self._source.network
        if network is None or network.speeds is None:
            raise InputError("--speed-in-water needs the speeds on dry roads: give --speed")

    def _of_column(self, name: str) -> Iterator[tuple[str, Depths]]:
        network = self._source.table(f"--hazard {name}, which is no file,")
        column = network.records.attribute(name)
        of_edges = network.largest_of(
            lambda rows: depths_in_column(
                rows.signed_numbers(column, self._dialect.decimal), self._nodata
            )
        )
        warn_of_fills(self._source.name, of_edges)
        yield column, Depths(of_edges, self._beside_targets(of_edges))

    def _beside_targets(self, of_edges: NDArray[np.float64]) -> NDArray[np.float64]:
        """A column says nothing of points. So a point is as deep in water as its nearest link.

        A node is as deep as the driest of its links.
        """
        graph, targets = self._graph, self._targets
        if targets is None:
            return np.zeros(0)
        depths = inside(graph).links.largest_of_each(of_edges).copy()
        depths[self._spared] = -np.inf
        if targets.points is not None and graph.m:
            return depths[nearest_places(graph, targets.points)[0].edges]
        at_nodes = np.full(graph.n, np.nan)
        np.fmin.at(at_nodes, graph.edges.ravel(), depths.repeat(2))
        return np.nan_to_num(at_nodes[targets.nodes], nan=-np.inf, neginf=-np.inf, posinf=np.inf)

    def _of_polygons(self, given: Any, column: str | None) -> Iterator[tuple[str, Depths]]:
        text = read_text(given, self._dialect.encoding, self._dialect.sheet, "scenarios")
        points = points_of(self._graph, self._targets)
        return polygon_depths(text, column, self._graph, self._dialect, self._nodata, points)

    def _of_file(self, name: str, path: str) -> Iterator[tuple[str, Depths]]:
        """What follows the `path` in the name is a band, or a layer, a column or both."""
        part = name.removeprefix(path)
        if is_raster(path):
            points = points_of(self._graph, self._targets)
            depths = raster_depths(name, self._graph, self._nodata, points)
            return iter([(PurePath(path).stem + part, depths)])
        layer, _, column = part[1:].rpartition("#")
        if layer or not part:
            return self._of_polygons(f"{path}#{layer}" if layer else path, column or None)
        if _may_have_layers(path):
            with contextlib.suppress(InputError):  # there is no such layer
                return self._of_polygons(name, None)
        return self._of_polygons(path, column)

    def _depths(self, given: Any) -> Iterator[tuple[str, Depths]]:
        if is_frame(given):
            return self._of_polygons(given, None)
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"a hazard is a file, a table of polygons or a column, not {type(given).__name__}"
            )
        name = os.fspath(given)
        for cuts in range(3):
            path = name.rsplit("#", cuts)[0]
            if os.path.isfile(path):
                return self._of_file(name, path)
        if name.lower().partition("#")[0].endswith(_FILE_ENDINGS):
            raise InputError(f"cannot read {name}: there is no such file")
        return self._of_column(name)

    def _factors(self, depths: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return how many times as long each edge takes, which is infinite if it is closed."""
        factors = np.ones(len(depths))
        if self._water_speeds is not None:
            dry_speeds = np.asarray(self._source.table("--speed").speeds)
            with np.errstate(divide="ignore"):
                factors = np.maximum(dry_speeds / self._water_speeds.limits(depths), 1)
        factors[depths > self.closes_above] = np.inf
        return factors

    def read(self, given: Any) -> ScenarioFile:
        links = inside(self._graph).links
        closed, slowdowns, at_targets = {}, {}, {}
        for name, depths in self._depths(given):
            factors = self._factors(links.largest_of_each(depths.of_edges))
            closed[name] = np.flatnonzero(factors == np.inf).astype(np.int32)
            at_targets[name] = depths.at_points
            if len((slowdown := Slowdown.of(factors)).edges):
                slowdowns[name] = slowdown
        return ScenarioFile(
            closed, self._graph, is_of_areas=True, slowdowns=slowdowns, depths=at_targets
        )


def _may_have_layers(path: str) -> bool:
    return path.lower().endswith((".gpkg", ".zip", ".sqlite", ".xlsx", ".xls", ".ods"))
