"""The questions, and which options each has. The commands are made from this. It loads no NumPy."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

from gpurpc.common.flags import Flag, flags_of
from gpurpc.planning.request import Request
from gpurpc.readers.options import ReadOptions


class Question(NamedTuple):
    """Attributes:
    options: the fields of `Request` that it takes, with spaces between them.
    changed: for some of those, how its `Flag` differs from the usual one.
    fixed: the fields of `Request` that it always sets.
    """

    about: str
    options: str
    changed: Mapping[str, Mapping[str, Any]] = MappingProxyType({})
    fixed: Mapping[str, Any] = MappingProxyType({})

    @property
    def flags(self) -> dict[str, Flag]:
        """Its own options, and then those on reading the network."""
        usual = flags_of(Request)
        chosen = {
            name: usual[name]._replace(**self.changed.get(name, {}))
            for name in self.options.split()
        }
        return chosen | flags_of(ReadOptions)

    def split(self, given: Mapping[str, Any]) -> tuple[Request, ReadOptions]:
        """Return what is asked, and how to read the network."""
        values = {name: given.get(name, flag.default) for name, flag in self.flags.items()}
        reading = ReadOptions(**{name: values.pop(name) for name in flags_of(ReadOptions)})
        request = Request(**values, **self.fixed)
        minds_groups = bool(self.options) and not request.scenarios
        return request, replace(reading, both_ways=request.both_ways, minds_groups=minds_groups)


_HOW = "both_ways backend max_memory"
_BETWEEN = f"sources targets snap {_HOW} max_work"
_TWO_FAILURES = {"f": {"default": 2}}
_OF_TRAFFIC: dict[str, dict[str, Any]] = {
    "demands": {"help": "Volumes from sources to targets, in place of 1 for each such pair."}
}
_SCENARIOS = "scenarios scenarios_where hazard above nodata spare"
_FLOODS = f"{_SCENARIOS} speed_in_water targets_above"
_PICTURES = "report plot title"
_TRAFFIC = f"demands volume capacity sources targets {_HOW} max_work scheduler {_PICTURES}"
_RISK = f"{_FLOODS} return_periods scenario_probability cut_off_cost"

QUESTIONS = {
    "distances": Question(
        "Give exact distances under each scenario; inf means cut off.",
        f"{_FLOODS} pairs nearest routes engine {_BETWEEN}",
    ),
    "impact": Question(
        "Rank the failures that hurt most.\n\n"
        "Give -f, or --scenarios, or both to try every so many of the scenarios together. Ties go "
        "by pairs cut off, and then by the distance added to the other pairs.",
        f"f faults {_RISK} other_links demands volume nearest top by group_series engine "
        f"{_BETWEEN} scheduler {_PICTURES}",
        {
            "f": {"default": None, "help": "Rank every set of so many failures, or scenarios."},
            "top": {"default": 20},
        },
        {"counts_heads": True},
    ),
    "access": Question(
        "Give each source's nearest target and its distance, before and under each scenario.",
        f"{_RISK} demands volume limit group_by engine {_BETWEEN} {_PICTURES}",
        {
            "limit": {"help": "The longest way that will do.", "kind": float, "metavar": "X"},
            "demands": {"help": "Nodes or points with volumes, in place of --sources."},
            "volume": {"help": "The column of --sources or --demands that has the volumes."},
        },
        {"nearest": True, "counts_heads": True},
    ),
    "protect": Question(
        "Choose the links to keep open that save the most loss for a budget.\n\n"
        "The steps come in the order in which to take them. Their losses are exact, but the "
        "choice is a heuristic: a better one may exist.",
        f"budget cost {_RISK} demands volume nearest sources targets snap {_HOW} {_PICTURES}",
        fixed={"counts_heads": True},
    ),
    "loads": Question(
        "Give the load on each direction of each link, before and under each scenario.\n\n"
        "Each node splits traffic equally over its shortest paths. Routes do not react to load.",
        f"{_SCENARIOS} speed_in_water {_TRAFFIC}",
        _OF_TRAFFIC,
        {"reads_capacities": True},
    ),
    "bottlenecks": Question(
        "Find each link's largest load under at most f failures, and the failures that cause it."
        "\n\nEach node splits traffic equally over its shortest paths. Routes do not react to "
        "load. With --scenarios, up to f of those happen together.",
        f"f faults {_SCENARIOS} other_links top {_TRAFFIC}",
        _OF_TRAFFIC | {"f": {"default": 1}},
        {"reads_capacities": True},
    ),
    "detours": Question(
        "Give for each link the shortest way between its ends without it; inf means a bridge.",
        f"routes engine {_HOW}",
    ),
    "worst": Question(
        "Find each pair's longest detour, and the fewest failures that cut it off.\n\n"
        "The pairs that the fewest failures cut off come first, and then those with most stretch.",
        f"f faults pairs routes top {_BETWEEN} scheduler report title",
        _TWO_FAILURES,
        {"walks_pairs": True},
    ),
    "availability": Question(
        "Bound the chance that each pair has a short enough path.\n\n"
        "Links fail independently, and so do any --scenarios, each as one event. The chance lies "
        "between low and high, which are no further apart than the chance of more than f "
        "failures. The pairs with the lowest come first.",
        f"probability up node_probability {_SCENARIOS} scenario_probability limit stretch f pairs "
        f"top {_BETWEEN} scheduler report title",
        _TWO_FAILURES,
        {"walks_pairs": True},
    ),
    "unreachable": Question(
        "List the nodes that are apart from the main part of the network before anything fails.", ""
    ),
}
