"""The tags of OpenStreetMap that GDAL gathers in one column, `other_tags`, and exports pass on."""

import re

# Those that say how a road may be used. The rest stay where they are.
ROAD_TAGS = (
    *("oneway", "junction", "maxspeed", "bridge", "tunnel", "layer"),
    *("lanes", "surface", "service", "ford", "ref"),
)
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_TAG = re.compile(rf"{_QUOTED}\s*(?:=>|:)\s*{_QUOTED}")


def tags_in(cell: str | None) -> dict[str, str]:
    """Read `"oneway"=>"yes","lit"=>"no"`, or the same as JSON."""
    return {key: re.sub(r"\\(.)", r"\1", value) for key, value in _TAG.findall(cell or "")}
