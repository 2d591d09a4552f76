"""What people call the columns of a table, in a file or in a DataFrame.

Every reader asks here, so a new spelling is one more word in `_SPELLINGS` or `END_NAMES`.
"""

import functools
import re
from collections.abc import Callable, Iterable, Sequence

_USUAL_ENDS = """
    source/target from/to src/dst source/destination origin/destination src/dest src/tgt start/end
    tail/head node1/node2 nodea/nodeb nodea/nodez aend/zend aend/bend sitea/siteb sitea/sitez
    ingress/egress init/term u/v orig/dest node0/node1
"""
END_NAMES = [tuple(pair.split("/")) for pair in _USUAL_ENDS.split()]
# These are names of nodes just as often, so they head a table only beside a known weight.
DOUBTFUL_END_NAMES = [("a", "b"), ("a", "z"), ("s", "t"), ("i", "j"), ("o", "d")]

_WEIGHTS = "weight cost metric length dist distance"
_UNITS = "k?m|mi|miles?|ft|feet|(kilo)?met(er|re)s?|ms|s|sec|seconds|min|minutes"
_NODE_WORDS = "node|router|site|city|zone|vertex|bus|substation|station|junction|intersection|stop"

# For each role, patterns of `simplified` headings, in order of preference.
_SPELLINGS = {
    # Links
    "weight": _WEIGHTS,
    "weight with a unit": rf"({_WEIGHTS.replace(' ', '|')}|len)(in)?({_UNITS})",
    "other length": "traveltime time latency delay km",
    "no length": r"\w*(lanes?|speed|width|capacity|class|year|voltage|circuits)\w*",
    "link": "linkid edgeid linkname edgename link links edge circuitid circuit",
    # An id picks out one link, while many can have the name of one street.
    "any name": "id gid name label",
    "key": "key k parallel edgekey linkkey",
    "risk group": r"(srlg|srg|(shared)?risk(link)?(group)?|group|duct|conduit)s?(ids?|names?|\d+)?",
    "osm way": "osmid",
    "osm class": "junction highway fclass",
    "osm tags": "othertags alltags",
    "road class": "highway fclass roadclass linktype facilitytype",
    "speed": r"\w*(speed|kmh|kph|mph|velocity|geschwindigkeit|vitesse|velocidad)\w*",
    "capacity": r"capacity bw bandwidth preinstalledcapacity cap (link|total)capacity "
    r"(capacity|bandwidth)(in)?([kmgt]?bps|[kmgt]bits?|vph|vehh|mw|mva)",
    "lanes": "lanes",
    # Direction
    "directed": "directed isdirected",
    "signed direction": "dirflag direction dir",
    "one way": "oneway isoneway",
    "two way": "bidirectional twoway undirected duplex",
    "link type": "type",
    "like a direction": r"\w*(oneway|twoway|einbahn|direction|richtung|bidir|sensunique)\w* "
    r"\w*dir(code|flag)? dir\w*travel sens sentido",
    "access rules": "accessrestrictions",
    # Levels
    "bridge": "(is)?bridge",
    "tunnel": "(is)?tunnel",
    "layer": "layer level zlevel",
    "first level": "(f|from|start)(z?lev(el)?|z?elev|gradeseparation)",
    "last level": "(t|to|end)(z?lev(el)?|z?elev|gradeseparation)",
    # Status
    "status": r"\w*status lifecycle\w*",
    "live": "(is)?(inservice|active|enabled?|operational|online|open|live|existing|built|inuse|up"
    "|passable|available|intact)",
    "dead": "(is)?(outofservice|inactive|disabled|offline|closed|down|planned|proposed|retired"
    "|abandoned|decommissioned|underconstruction|removed|deleted|failed|fails?|blocked|flooded"
    "|impassable|damaged|disrupted|affected)",
    "severity": r"\w*(depth|waterlevel|inundat|damage|severity|probab|reduction|hazard)\w*",
    "harmless flag": r"(is|has)?(bridge|tunnel|toll|lit|paved|reversed|area|sidewalk|cycleway|ford"
    r"|ramp|urban|rural|covered|embankment|cutting|segregated|interchange|underground|dc|hidden"
    r"|highway|link|connector|roundabout)",
    # Scenarios, demands and lists of nodes
    "scenario": "scenario scenarioid scenarioname",
    "remark": r"\w*(note|comment|remark|descr|reason|cause|bemerkung|source|ref)\w*",
    "factor": "factor (slowdown|time|delay|length)factor slowdown",
    "depth": r"\w*(depth|inundat|tiefe|diepte|profond|profund)\w*",
    "chance": "(annual|yearly|scenario|event)?(probability|prob|chance|likelihood) p",
    "event": "(case|event|failure|flood|outage|closure|incident)(id|name)? returnperiod",
    "volume": "volume demand traffic amount load flow trips demandvalue value bw bandwidth weight",
    "head count": r"(total)?pop(ulation)?\d* residents inhabitants people persons households "
    "dwellings einwohner count",
    "node": "(nearest|network|graph|road)?(node|vertex)(s|id|name|no|nr|number)?",
    "like a node": f"({_NODE_WORDS})(id|name)? osmid",
    "own name": r"name label title \w+name naam nom nombre nome address",
    "own id": r"\w+id code ref home hospital clinic school depot facility village place",
    "row number": r"id gid fid oid objectid\d* ogcfid featureid index idx row rowid "
    r"row(no|num|number) no nr num number unnamed\d+ level0 field1",
    # Places
    "geometry": "geometry geom wkt thegeom wkbgeometry wktgeom geomway shape",
    "longitude": "longitude longitud long lon lng",
    "latitude": "latitude latitud lat",
    "x": "xcoordinate xcoord coordx easting x",
    "y": "ycoordinate ycoord coordy northing y",
}
# The words that turn the name of a weight into that of the way back: added to it, or in place of
# another. With the doubtful ones, users are asked.
_BACK_WORDS = "reverse rev r backward backwards bwd back"
_DOUBTFUL_BACK_WORDS = "return opposite opp inverse inv reversed rueck retour"
_BACK_SWAPS = "ab/ba ft/tf fromto/tofrom uv/vu forward/backward forward/reverse fwd/bwd fwd/rev"
_DOUBTFUL_BACK_SWAPS = "up/down in/out inbound/outbound nb/sb eb/wb hin/rueck there/back f/b f/t"


def simplified(name: object) -> str:
    """Return a column's name without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", str(name).casefold())


@functools.cache
def _patterns(*roles: str) -> list[re.Pattern[str]]:
    return [re.compile(spelling) for role in roles for spelling in _SPELLINGS[role].split()]


def has_role(name: object, *roles: str) -> bool:
    plain_name = simplified(name)
    return any(pattern.fullmatch(plain_name) for pattern in _patterns(*roles))


def with_role(header: Sequence[object], *roles: str, skip: Iterable[int] = ()) -> list[int]:
    """Return the columns that have one of some roles, the likeliest first."""
    skipped = set(skip)
    names = {at: simplified(name) for at, name in enumerate(header) if at not in skipped}
    found = (at for pattern in _patterns(*roles) for at in names if pattern.fullmatch(names[at]))
    return list(dict.fromkeys(found))


def first_with_role(header: Sequence[object], *roles: str, skip: Iterable[int] = ()) -> int:
    return next(iter(with_role(header, *roles, skip=skip)), -1)


def name_with_role(names: Iterable[str], *roles: str) -> str | None:
    listed = list(names)
    return next((listed[at] for at in with_role(listed, *roles)), None)


def columns_named(header: Sequence[object], wanted: object) -> list[int]:
    """Return the columns that a user's spelling stands for. An exact one hides the others."""
    exact = [at for at, name in enumerate(header) if str(name) == str(wanted)]
    return exact or [at for at, name in enumerate(header) if simplified(name) == simplified(wanted)]


def is_weight(name: object) -> bool:
    """Tell "cost", "Length (m)" or "length_km"."""
    return has_role(name, "weight", "weight with a unit")


def is_row_number(name: object) -> bool:
    """Tell "OBJECTID", or the blank above the index that pandas writes."""
    return not simplified(name) or has_role(name, "row number")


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


def volume_columns(
    header: Sequence[object] | None, others: Sequence[int], holds_numbers: Callable[[int], bool]
) -> list[int]:
    """Return which of some columns could be the volume of demands."""
    if header is None:
        return list(filter(holds_numbers, others))
    named = [at for at in with_role(header, "volume", "head count") if at in others]
    return named[:1] or [at for at in others if not is_row_number(header[at]) and holds_numbers(at)]


def coordinate_columns(header: Sequence[object]) -> dict[str, tuple[int, int]]:
    """Return each pair of coordinates by the rest of its names, as "from" for from_lon."""

    def by_rest(role: str) -> dict[str, int]:
        axis = "|".join(_SPELLINGS[role].split())
        pattern = re.compile(rf"(?:{axis})(\w*)|(\w*?)(?:{axis})")
        found = {at: pattern.fullmatch(simplified(name)) for at, name in enumerate(header)}
        return {end_name(match[1] or match[2] or ""): at for at, match in found.items() if match}

    pairs: dict[str, tuple[int, int]] = {}
    for roles in (("x", "y"), ("longitude", "latitude")):
        east, north = map(by_rest, roles)
        pairs |= {rest: (east[rest], north[rest]) for rest in east if rest in north}
    return pairs


def is_longitude(name: object) -> bool:
    """Tell the first of a pair of `coordinate_columns` from an x, which may be in any system."""
    return any(pattern.search(simplified(name)) for pattern in _patterns("longitude"))


def end_coordinates(header: Sequence[object]) -> list[int]:
    """Return the four columns that place a link's source and target, or none."""
    pairs = coordinate_columns(header)
    ends = [*END_NAMES, *DOUBTFUL_END_NAMES, ("1", "2"), ("0", "1"), ("f", "t")]
    return next(([*pairs[u], *pairs[v]] for u, v in ends if u in pairs and v in pairs), [])


def way_back(names: Iterable[str], weight: str, doubtful: bool = False) -> str | None:
    """Return the column whose name mirrors that of a weight."""
    plain_weight = simplified(weight)
    words = (_DOUBTFUL_BACK_WORDS if doubtful else _BACK_WORDS).split()
    wanted = {name for word in words for name in (word + plain_weight, plain_weight + word)}
    swaps = [tuple(swap.split("/")) for swap in _BACK_SWAPS.split()]
    if doubtful:
        swaps += [tuple(swap.split("/")) for swap in f"{_DOUBTFUL_BACK_SWAPS} 12/21 ij/ji".split()]
        swaps += [swap[::-1] for swap in swaps]
    for ahead, back in swaps:
        wanted.add(re.sub(f"^{ahead}", back, plain_weight))
        if not (ahead == "ft" and is_weight(weight)):  # which is in feet
            wanted.add(re.sub(f"{ahead}$", back, plain_weight))
        wanted.add(simplified(re.sub(rf"(?i)(?<=[\W_]){ahead}(?=[\W_])", back, weight)))
    return next((name for name in names if simplified(name) in wanted - {plain_weight}), None)
