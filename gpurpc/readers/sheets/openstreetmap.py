"""The roads for cars in an extract of OpenStreetMap, as .osm or .osm.pbf, through pyogrio."""

import collections
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpurpc.common.messages import note, warn
from gpurpc.common.packages import require_package
from gpurpc.errors import InputError, counted
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.sheets.columnar import text_of_table
from gpurpc.readers.tables.osm_tags import ROAD_TAGS, tags_in
from gpurpc.readers.text import Layer, Text

_PBF = re.compile(rb"(?s).{4}\n\tOSMHeader")
_XML = re.compile(rb"(?s)(?:\xef\xbb\xbf)?(?:\s++|<\?.*?\?>|<!--.*?-->)*+<osm(?:\s[^>]*)?>")
_SNIFFED = 1 << 16  # bytes, which is more than GDAL looks at to choose a driver

_MAIN_ROADS = "motorway", "trunk", "primary", "secondary", "tertiary"
_FOR_CARS = {
    *_MAIN_ROADS,
    *(f"{road}_link" for road in _MAIN_ROADS),
    *("unclassified", "residential", "living_street", "service", "road"),
}
_ACCESS_TAGS = "motorcar", "motor_vehicle", "vehicle", "access"  # the first that is given decides
_BARRED = {"no", "private", "agricultural", "forestry", "emergency", "psv", "bus", "military"}
_DIRECTIONS = {
    "",
    "yes",
    "true",
    "1",
    "-1",
    "reverse",
    "no",
    "false",
    "0",
    "reversible",
    "alternating",
}
_MOST_LISTED = 8  # reasons for leaving ways out


def recognizes(data: bytes) -> bool:
    return bool(_PBF.match(data) or _XML.match(data[:_SNIFFED]))


def _read_ways(file: SheetFile) -> tuple[list[dict[str, str]], Any]:
    """Return the tags and the line of each way that is a `highway`.

    GDAL sees a copy, whose start can be nothing but OpenStreetMap's. So no other driver opens it.
    """
    pyogrio = require_package("pyogrio", f"{file.name} is from OpenStreetMap, which")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL's remarks on the copy
        start = _XML.match(file.data[:_SNIFFED])
        copy = Path(folder, "extract.osm" if start else "extract.osm.pbf")
        with copy.open("wb") as stream:
            if start:
                stream.write(b'<osm version="0.6">' + b" " * _SNIFFED)
            stream.write(memoryview(file.data)[start.end() if start else 0 :])
        try:
            about, _, lines, columns = pyogrio.raw.read(
                copy,
                layer="lines",
                where="highway is not null",
                USE_CUSTOM_INDEXING="NO",  # its own index needs the nodes in the order of their ids
            )
        except (RuntimeError, ValueError) as error:
            cause = str(error).replace(str(copy), file.name)
            raise InputError(
                f"{file.name} is a damaged or incomplete OpenStreetMap file ({cause})"
            ) from None
    ways = []
    for cells in zip(*columns, strict=True):
        fields = dict(zip(about["fields"], cells, strict=True))
        named = {key: value for key, value in fields.items() if isinstance(value, str)}
        ways.append(tags_in(named.pop("other_tags", None)) | named)
    return ways, lines


def _why_not_for_cars(tags: dict[str, str]) -> str | None:
    if tags["highway"] not in _FOR_CARS:
        return f"highway={tags['highway']}"
    if tags.get("area") == "yes":
        return "area=yes"
    if tags.get("service") == "emergency_access":
        return "service=emergency_access"
    key = next((key for key in _ACCESS_TAGS if key in tags), None)
    if key and set(re.split(r"\s*;\s*", tags[key])) <= _BARRED:
        return f"{key}={tags[key]}"
    return None


def _say_what_is_left_out(name: str, reasons: list[str | None]) -> None:
    counts = collections.Counter(filter(None, reasons))
    fact = f"kept {reasons.count(None):,} of {counted(len(reasons), 'way')} as roads for cars"
    if counts:
        listed = [f"{count:,} {reason}" for reason, count in counts.most_common(_MOST_LISTED)]
        if others := sum(count for _, count in counts.most_common()[_MOST_LISTED:]):
            listed.append(f"{others:,} others")
        fact += f", and left out {', '.join(listed)}"
    note(name, fact)


def _settle_directions(name: str, roads: list[dict[str, str]]) -> None:
    """Make a road two-way if its `oneway` is no plain direction, as when it depends on the hour."""
    odd = [row for row, tags in enumerate(roads) if tags.get("oneway", "") not in _DIRECTIONS]
    if odd:
        example = roads[odd[0]]
        warn(
            "ignored-direction",
            name,
            f"{counted(len(odd), 'road')} with an unusual oneway can be driven both ways, such as "
            f"the way {example['osm_id']} with {example['oneway']!r}",
            rows=odd,
        )
    for row in odd:
        roads[row]["oneway"] = "no"


def as_text(file: SheetFile) -> Text:
    """Return a row for each road, with its line and the tags that bear on driving."""
    import pyarrow as pa

    if file.role != "network":
        raise InputError(f"{file.name} is from OpenStreetMap, which can only serve as the network")
    ways, lines = _read_ways(file)
    reasons = list(map(_why_not_for_cars, ways))
    _say_what_is_left_out(file.name, reasons)
    is_road = np.array([reason is None for reason in reasons], np.bool_)
    roads = [tags for tags, reason in zip(ways, reasons, strict=True) if reason is None]
    if not roads:
        raise InputError(f"{file.name} has no roads for cars, or lacks the nodes of its ways")
    _settle_directions(file.name, roads)
    columns = {"osmid": pa.array([int(tags["osm_id"]) for tags in roads])}
    for key in ("name", "highway", *ROAD_TAGS):
        columns[key] = pa.array([tags.get(key) for tags in roads], pa.string())
    layer = Layer(lines[is_road], "EPSG:4326")
    return replace(text_of_table(file.name, pa.table(columns), layer, file.role), is_noded=True)
