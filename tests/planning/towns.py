"""Small random towns, the forms in which people save them, and a brute force on the drawing."""

import dataclasses
import itertools
import json
import random
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import polars as pl
import shapely

from tests.optional import pd

FLOODS = "spring", "autumn"
CLOSES_ABOVE = 0.3
SPEED_IN_WATER = "0.1=20,0.2=5"


@dataclasses.dataclass
class Street:
    name: str
    start: int
    end: int
    line: shapely.LineString
    metres: float
    kmh: int
    is_one_way: bool
    is_bridge: bool
    price: int
    depths: dict

    def slowness(self, flood, slows):
        """Return how many times as long it takes in a flood, by the rules above."""
        depth = self.depths[flood]
        if depth > CLOSES_ABOVE:
            return np.inf
        if not slows or depth <= 0.1:
            return 1.0
        return max(1.0, self.kmh / (5 if depth > 0.2 else 20))


@dataclasses.dataclass
class Point:
    """It stands at a `junction`, or some `fraction` of the way along a `street`."""

    name: str
    place: tuple
    people: int
    junction: int | None = None
    street: Street | None = None
    fraction: float = 0.0


class Town:
    """It has loops, parallel and one-way streets and bridges. Points often share a spot."""

    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.snap = draw.choice(["nodes", "lines"])
        self.in_minutes = draw.random() < 0.6
        self.slows = self.in_minutes and draw.random() < 0.7
        cells = draw.sample(list(itertools.product(range(4), repeat=2)), draw.randint(3, 6))
        self.junctions = [self._near(9 + x / 100, y / 100, 0.002) for x, y in cells]
        ends = [(draw.randrange(end), end) for end in range(1, len(cells))]
        ends += [draw.choices(range(len(cells)), k=2) for _ in range(draw.randint(0, 3))]
        ends += draw.choices(ends, k=draw.randint(0, 2))
        one_way_share = draw.choice([0, 0.3])
        self.streets = [
            self._street(f"s{number}", *draw.sample(pair, 2), draw.random() < one_way_share)
            for number, pair in enumerate(ends)
        ]
        has_bridges = any(street.is_bridge for street in self.streets)
        self.spares_bridges = has_bridges and draw.random() < 0.6
        self.homes = [self._point(f"home{number}") for number in range(draw.randint(1, 4))]
        self.clinics = [self._point(f"clinic{number}") for number in range(draw.randint(1, 2))]

    def _near(self, lon, lat, reach):
        return tuple(round(x + self.random.uniform(-reach, reach), 7) for x in (lon, lat))

    def _street(self, name, start, end, is_one_way):
        draw = self.random
        first, last = self.junctions[start], self.junctions[end]
        bends = [self._near(*np.mean([first, last], axis=0), 0.004) for _ in range(2)]
        return Street(
            name=name,
            start=start,
            end=end,
            line=shapely.LineString([first, *bends[: 1 + (start == end)], last]),
            metres=round(draw.uniform(300, 3000), 2),
            kmh=draw.choice([15, 30, 50]),
            is_one_way=is_one_way,
            is_bridge=draw.random() < 0.2,
            price=draw.randint(1, 3),
            depths={flood: draw.choice([0, 0, 0, 0.1, 0.15, 0.3, 0.5, 1.2]) for flood in FLOODS},
        )

    def _point(self, name):
        draw = self.random
        people = draw.randint(1, 9)
        if self.snap == "nodes":
            junction = draw.randrange(len(self.junctions))
            return Point(name, self._near(*self.junctions[junction], 1e-4), people, junction)
        street, fraction = draw.choice(self.streets), draw.choice([0.25, 0.5, 0.75])
        place = street.line.interpolate(fraction, normalized=True).coords[0]
        return Point(name, place, people, street=street, fraction=fraction)

    def factors(self, flood, protected=()):
        """Return by its name how many times as long each street takes."""
        return {
            street.name: street.slowness(flood, self.slows)
            for street in self.streets
            if street.name not in protected and not (self.spares_bridges and street.is_bridge)
        }

    def distances(self, factors):
        """Return those from each home to each clinic, by Floyd and Warshall."""
        points = [*self.homes, *self.clinics]
        size = len(self.junctions) + len(points)
        found = np.where(np.eye(size), 0, np.inf)
        for street in self.streets:
            length = street.metres * 0.06 / street.kmh if self.in_minutes else street.metres
            length *= factors.get(street.name, 1)
            stops = [(0, street.start), (1, street.end)]
            stops += [
                (point.fraction, node)
                for node, point in enumerate(points, len(self.junctions))
                if point.street is street
            ]
            for (here, tail), (there, head) in itertools.permutations(stops, 2):
                if length < np.inf and (here <= there or not street.is_one_way):
                    found[tail, head] = min(found[tail, head], abs(there - here) * length)
        for via in range(size):
            found = np.minimum(found, found[:, via, None] + found[via])
        nodes = [
            node if point.street else point.junction
            for node, point in enumerate(points, len(self.junctions))
        ]
        return found[np.ix_(nodes[: len(self.homes)], nodes[len(self.homes) :])]


def _rows(town, turns_one_way_streets=False):
    """Return a row for each street, in any order. A two-way street is written from either end."""
    draw = town.random
    rows = []
    for street in draw.sample(town.streets, len(town.streets)):
        row = {
            "from": street.start + 10,
            "to": street.end + 10,
            "name": street.name,
            "length": street.metres,
            "oneway": "yes" if street.is_one_way else "no",
            "maxspeed": street.kmh,
            "bridge": "yes" if street.is_bridge else None,
            "price": street.price,
            "lanes": draw.randint(1, 4),
            "surface": draw.choice(["asphalt", "sand", None]),
            **street.depths,
            "geometry": street.line,
        }
        if draw.random() < 0.5 and (turns_one_way_streets or not street.is_one_way):
            row = _turned(row) | {"oneway": "-1" if street.is_one_way else "no"}
        rows.append(row)
    return rows


def _turned(row):
    return row | {"from": row["to"], "to": row["from"], "geometry": row["geometry"].reverse()}


def _frame(town, rows):
    """Return the rows with their columns in any order."""
    frame = gpd.GeoDataFrame(rows, crs=4326)
    return frame[town.random.sample(list(frame), frame.shape[1])]


def _arcs(town):
    """Return two rows for a two-way street, as OSMnx does."""
    rows = [row | {"oneway": row["oneway"] == "yes"} for row in _rows(town)]
    rows += [_turned(row) for row in rows if not row["oneway"]]
    town.random.shuffle(rows)
    return rows


# Each form returns the network, and the street of each of its rows.


def as_csv(town):
    rows = _rows(town, turns_one_way_streets=True)
    for row in rows:
        if row["oneway"] == "no" and town.random.random() < 0.3:  # drawn against its columns
            row["geometry"] = row["geometry"].reverse()
    _frame(town, rows).to_wkt(rounding_precision=-1).to_csv("roads.csv", index=False)
    return "roads.csv", rows


def as_osmnx_frame(town):
    rows = _arcs(town)
    frame = _frame(town, rows).rename(columns={"from": "u", "to": "v"})
    frame["key"] = frame.groupby(["u", "v"]).cumcount()
    frame["bridge"] = [["yes", "viaduct"] if row["bridge"] else None for row in rows]
    return frame.set_index(["u", "v", "key"]), rows


def as_networkx(town):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    for junction, (x, y) in enumerate(town.junctions, 10):
        graph.add_node(junction, x=x, y=y)
    for row in _arcs(town):
        graph.add_edge(row.pop("from"), row.pop("to"), **row)
    return graph, [row for *_, row in graph.edges(data=True)]


def as_geojson_without_ends(town):
    rows = _rows(town, turns_one_way_streets=True)
    features = [
        {
            "type": "Feature",
            "properties": {key: row[key] for key in row.keys() - {"from", "to", "geometry"}},
            "geometry": row["geometry"].__geo_interface__,
        }
        for row in rows
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, sort_keys=True)
    Path("roads.geojson").write_text(text)
    return "roads.geojson", rows


def as_polars(town):
    rows = _rows(town, turns_one_way_streets=True)
    frame = pl.from_pandas(pd.DataFrame(_frame(town, rows).to_wkb()))
    return frame.with_columns(pl.col("oneway").cast(pl.Categorical)), rows


def as_geoparquet(town):
    rows = _rows(town, turns_one_way_streets=True)
    _frame(town, rows).to_parquet("roads.parquet")
    return "roads.parquet", rows


FORMS = as_csv, as_osmnx_frame, as_networkx, as_geojson_without_ends, as_polars, as_geoparquet


def points_table(points, with_people):
    """An idle column of numbers stands beside the people."""
    table = {"name": [point.name for point in points]}
    table["lon"], table["lat"] = np.transpose([point.place for point in points])
    if with_people:
        table["elevation"] = np.arange(len(points)) + 2.5
        table["population"] = [point.people for point in points]
    return pl.DataFrame(table)


def floods_as_options(town):
    """Return the floods as columns of depths, or as a table of the streets that they harm."""
    options = {"spare": "bridge=yes"} if town.spares_bridges else {}
    rows = [
        (flood, street.name, street.slowness(flood, town.slows))
        for flood in FLOODS
        for street in town.streets
    ]
    table = pl.DataFrame(rows, ["scenario", "link", "factor"], orient="row")
    table = table.filter(pl.col("factor") > 1).with_columns(pl.col("factor").replace(np.inf, None))
    if town.random.random() < 0.4 and table["scenario"].n_unique() == len(FLOODS):
        return options | {"scenarios": table if town.slows else table.drop("factor")}
    if town.slows:
        options["speed_in_water"] = SPEED_IN_WATER
    return options | {"hazard": list(FLOODS), "above": CLOSES_ABOVE}
