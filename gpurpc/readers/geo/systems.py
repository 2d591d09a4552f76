"""Coordinate systems, through pyproj: everything becomes longitude and latitude."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpurpc.common.messages import warn
from gpurpc.common.packages import require_package
from gpurpc.errors import InputError
from gpurpc.geometry.earth import Points, are_degrees, distances_between, steps_for
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth
from gpurpc.readers.text import option

DEGREES = "EPSG:4326"
_TOO_SHORT = 0.05  # metres or feet, for the usual step between two vertices


def package(name: str, place: str) -> Any:
    return require_package(name, f"{place}: this")


def is_in_degrees(crs: str | None) -> bool:
    return str(crs).upper() in (DEGREES, "OGC:CRS84")


@contextlib.contextmanager
def _offline(place: str) -> Iterator[Any]:
    """Yield pyproj, which PROJ_NETWORK=ON would otherwise send for grids, even to a file's URL."""
    pyproj = package("pyproj", place)
    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield pyproj
    finally:
        pyproj.network.set_network_enabled(was_online)


@functools.lru_cache(maxsize=16)
def _system(pyproj: Any, crs: str) -> Any:
    """Parsing a system, and finding the way from it to degrees, each take some milliseconds."""
    return pyproj.CRS(crs)


@functools.lru_cache(maxsize=16)
def _to_degrees(pyproj: Any, crs: str) -> Any:
    return pyproj.Transformer.from_crs(_system(pyproj, crs), DEGREES, always_xy=True)


def in_degrees(points: Points, crs: str, place: str) -> Points | None:
    """Return longitudes and latitudes, or None if the system is a local one."""
    if is_in_degrees(crs):
        return points
    found = points.copy()  # with any heights
    with _offline(place) as pyproj:
        try:
            system = _system(pyproj, crs)
            if system.geodetic_crs is None:
                return None
            turning = _to_degrees(pyproj, crs)
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                f"{place}: cannot use the coordinate system {crs[:60]!r}: {error}"
            ) from None
        found[:, 0], found[:, 1] = turning.transform(*np.ascontiguousarray(points.T[:2]))
    if (np.isfinite(points) & ~np.isfinite(found)).any():
        raise InputError(
            f"{place}: some coordinates lie outside {system.name}: name the right system with "
            f"{option('crs')}"
        )
    return found


def from_degrees(points: Points, crs: str, place: str) -> Points:
    """Return coordinates in a system, which are not finite for the places that it lacks."""
    with _offline(place) as pyproj:
        try:
            turning = pyproj.Transformer.from_crs(DEGREES, crs, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"{place}: cannot use its coordinate system: {error}") from None
        return np.column_stack(turning.transform(*np.ascontiguousarray(points.T)))


def believed_system(lines: Lines, crs: str | None, place: str, remedy: str) -> str | None:
    """Hold a stated system against the lines. Degrees that are labelled as metres come out tiny."""
    if crs is None or is_in_degrees(crs) or not are_degrees(lines.points):
        return crs
    steps = lines.steps(on_earth=False)
    if not steps.any() or np.median(steps[steps > 0]) > _TOO_SHORT:
        return crs
    with _offline(place) as pyproj:
        try:
            system = _system(pyproj, crs)
        except pyproj.exceptions.ProjError:
            return crs  # using it will tell
    if not system.is_projected:
        return crs
    warn(
        "wrong-system",
        place,
        f"it states the system {system.name}, in which its lines would be only centimetres long, "
        "so the coordinates are taken to be degrees",
        remedy,
    )
    return DEGREES


def lines_in_degrees(lines: Lines, crs: str, place: str) -> Lines | None:
    """Do as `in_degrees`. A long segment is divided first, as it is straight only in its system."""
    points = in_degrees(lines.points, crs, place)
    if points is None:
        return None
    turned = lines._replace(points=points)
    if np.allclose(points, lines.points, 0, 1, equal_nan=True):  # they were degrees before
        return turned
    counts = steps_for(turned.steps(on_earth=True))
    if (counts == 1).all():
        return turned
    lines = lines.divided(counts)
    return lines._replace(points=np.asarray(in_degrees(lines.points, crs, place)))


def system_beside(graph: Graph, points: Points, crs: str | None, place: str) -> str | None:
    """Return the system of some points, or None if they and a graph's nodes are in a local one.

    If none is stated, they may be in degrees or in that of the network's file, whichever is nearer.
    """
    if graph.positions is None:
        raise InputError(
            f"{place} has places, but the nodes of this network have none: use a network with "
            "coordinates, or name the nodes or links in a column such as node or link_id"
        )
    on_earth = is_on_earth(graph)
    if crs is None and not on_earth:
        return None
    systems = filter(None, [crs] if crs else [DEGREES, inside(graph).ground.crs])
    readings = {system: in_degrees(points, system, place) for system in systems}
    fitting = {
        name: degrees
        for name, degrees in readings.items()
        if degrees is not None and are_degrees(degrees)
    }
    if not on_earth:
        if readings[str(crs)] is None:
            return None
        raise InputError(
            f"{place} has places on the earth, but the network's coordinates are in an unknown "
            f"system: name it with {option('crs')}"
        )
    if not fitting:
        raise InputError(
            f"{place}: its coordinates are no longitudes and latitudes, though the network's are: "
            "check their order, or save them as a GIS layer with its coordinate system"
        )
    known = graph.positions[np.isfinite(graph.positions).all(axis=1)][:1]
    return min(fitting, key=lambda name: distances_between(fitting[name], known, True).sum())


def beside(graph: Graph, points: Points, crs: str | None, place: str) -> Points:
    """Return points in the coordinates of a graph's nodes."""
    system = system_beside(graph, points, crs, place)
    return points if system is None else np.asarray(in_degrees(points, system, place))


def lines_beside(graph: Graph, lines: Lines, crs: str | None, place: str) -> Lines:
    crs = believed_system(lines, crs, place, "correct its system in a GIS")
    system = system_beside(graph, lines.points, crs, place)
    return (system and lines_in_degrees(lines, system, place)) or lines
