"""What people call the columns of a table, in a file or in a DataFrame."""

import re
from collections.abc import Callable, Sequence

_USUAL_ENDS = """
    source/target from/to src/dst source/destination origin/destination src/dest src/tgt start/end
    tail/head node1/node2 nodea/nodeb nodea/nodez aend/zend aend/bend sitea/siteb sitea/sitez
    ingress/egress init/term u/v orig/dest node0/node1
"""
END_NAMES = [tuple(pair.split("/")) for pair in _USUAL_ENDS.split()]
# These are names of nodes just as often, so they head a table only beside a known weight.
DOUBTFUL_END_NAMES = [("a", "b"), ("a", "z"), ("s", "t"), ("i", "j"), ("o", "d")]
WEIGHT_NAMES = ("weight", "cost", "metric", "length", "dist", "distance")
VOLUME_NAMES = (
    *("volume", "demand", "traffic", "amount", "load", "flow", "trips", "demandvalue", "value"),
    *("bw", "bandwidth", "weight"),
)
# In order of preference: an id picks out one link, while many can have the name of one street.
LOOSE_NAMES = ("id", "gid", "name", "label")  # these can be about other things than links
LINK_NAMES = (
    "linkid",
    "edgeid",
    "linkname",
    "edgename",
    "link",
    "links",
    "edge",
    "circuitid",
    "circuit",
    *LOOSE_NAMES,
)
GROUP_NAMES = re.compile(
    r"(srlg|srg|(shared)?risk(link)?(group)?|group|duct|conduit)s?(ids?|names?|\d+)?"
)
_WEIGHT_WITH_UNIT = re.compile(
    rf"({'|'.join(WEIGHT_NAMES)}|len)(in)?"
    r"(k?m|mi|miles?|ft|feet|(kilo)?met(er|re)s?|ms|s|sec|seconds|min|minutes)"
)
_NODE_WORDS = "node|router|site|city|zone|vertex|bus|substation|station|junction|stop"


def simplified(name: object) -> str:
    """Return a column's name without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", str(name).casefold())


def is_weight(name: object) -> bool:
    """Tell "cost", "Length (m)" or "length_km"."""
    return simplified(name) in WEIGHT_NAMES or bool(_WEIGHT_WITH_UNIT.fullmatch(simplified(name)))


def end_name(cell: object) -> str:
    """Reduce "FromNodeId" or "bus_from" to one word, and "a_node" or "bus_a" to "nodea"."""
    name = re.sub(r"^([abz])(node|site)(id)?$", r"\2\1", simplified(cell))
    if short := re.fullmatch(r"([odft])(?:zone|node|bus)(?:id)?", name):
        return {"o": "origin", "d": "destination", "f": "from", "t": "to"}[short[1]]
    name = re.sub(rf"^(?:{_NODE_WORDS})(?:id)?(from|to)$", r"\1", name)
    name = re.sub(r"^(?:bus|substation|station|junction)([012ab])(id|name)?$", r"node\1", name)
    return re.sub(rf"(?<=.)({_NODE_WORDS}|n(?=id))?(id|name)?$", "", name)


def end_choices(names: Sequence[str], pairs: Sequence[tuple[str, ...]]) -> list[tuple[int, int]]:
    """Return the likeliest choices of the source and target columns, by their `end_name`."""
    mixed = [
        (source, target)
        for source, first in enumerate(names)
        if any(first == pair[0] for pair in pairs)
        for target, second in enumerate(names)
        if source != target and any(second == pair[1] for pair in pairs)
    ]
    for preferred in (pairs[:1], pairs):
        if found := [ends for ends in mixed if (names[ends[0]], names[ends[1]]) in preferred]:
            return found
    return mixed


def first_named(header: Sequence[object], names: Sequence[str], skip: Sequence[int] = ()) -> int:
    """Return the column that has the first of these names, or -1."""
    present = {simplified(header[at]): at for at in reversed(range(len(header))) if at not in skip}
    return next((present[name] for name in names if name in present), -1)


def volume_columns(
    header: Sequence[object] | None, others: Sequence[int], holds_numbers: Callable[[int], bool]
) -> list[int]:
    """Return which of the columns beside the ends could be the volume of demands."""
    named = [index for index in others if header is None or str(header[index])]
    found = -1 if header is None else first_named([header[index] for index in named], VOLUME_NAMES)
    return [named[found]] if found >= 0 else list(filter(holds_numbers, named))
