"""The questions, and the options of each: both its keywords and its flags. It loads no NumPy."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gpurpc.common.flags import Flag, check_flags, flag, flags_of, signed, size
from gpurpc.readers.options import ReadOptions

ENGINES = "auto", "tables", "search", "elimination"


@dataclass(frozen=True)
class Request:
    """Each question has some of these. In Python, a file may be any kind of table."""

    sources: Any = flag(None, "Keep only the paths from these nodes or points.", str, "FILE|A,B")
    targets: Any = flag(None, "Keep only the paths to these nodes or points.", str, "FILE|A,B")
    pairs: Any = flag(
        None, "Rows source,target, or any demands, in place of every pair.", str, "CSV"
    )
    demands: Any = flag(
        None, "Volumes to count for pairs or, with --nearest, for nodes or points.", str, "FILE"
    )
    volume: str | None = flag(None, "The column of --demands that has the volumes.", str, "COLUMN")
    nearest: bool = flag(False, "Go from each source to the nearest target in reach.", bool)
    snap: str | None = flag(
        None, "Put points on the nearest node, as by default, or link.", ("nodes", "lines")
    )
    scenarios: Any = flag(
        (),
        "Rows of failed links and nodes, a link sheet with risk groups, or shapes.",
        str,
        "FILE",
        repeats=True,
    )
    scenarios_where: Any = flag(
        (), "The rows that fail, as in 'depth>0.3'.", str, "CONDITION", repeats=True
    )
    hazard: Any = flag(
        (),
        "A GeoTIFF, or a column of the network: one scenario, which fails the links above --above.",
        str,
        "SOURCE",
        repeats=True,
    )
    above: float | None = flag(None, "The value of a hazard above which a link fails.", signed, "X")
    spare: Any = flag(
        (), "Links that never fail, as in bridge=yes.", str, "CONDITION", repeats=True
    )
    return_periods: Any = flag(None, "In years, one for each scenario.", str, "10,100")
    scenario_probability: Any = flag(
        None, "The chance of each scenario whose file has no column probability.", str, "P"
    )
    cut_off_cost: float | None = flag(None, "What being cut off costs, as a length.", float, "X")
    other_links: bool = flag(False, "Add each link that is in no scenario as one of its own.", bool)
    budget: float | None = flag(None, "The most to spend, in the units of --cost.", float, "B")
    cost: str | None = flag(None, "The column with each link's cost, in place of 1.", str, "COLUMN")
    f: int | None = flag(None, "Most failures at once.", int, None, "-f")
    faults: str = flag("edges", "What can fail.", ("edges", "nodes", "both"))
    top: int = flag(0, "Rows to give, the worst first; 0 is all.", int)
    by: str = flag(
        "cut_off", "The column to rank by.", ("cut_off", "longer", "added", "worst_stretch", "loss")
    )
    group_series: bool = flag(False, "Give links in series as one row.", bool)
    routes: bool = flag(False, "Add the nodes and links of each route.", bool)
    probability: Any = flag(
        None,
        "The chance that a link is down, such as 0.001 or 0.1%, or its column.",
        str,
        "P|COLUMN",
        "-p --probability",
    )
    up: bool | None = flag(
        None, "Whether that is the chance of being up.", bool, None, "--up/--down"
    )
    node_probability: Any = flag("0", "The chance that a node is down.", str, "P")
    limit: Any = flag(
        None, "The longest path that will do, or its column of --pairs.", str, "LENGTH|COLUMN"
    )
    stretch: float | None = flag(None, "The same, as a multiple of the pair's distance.", float)
    both_ways: bool = flag(False, "Fail each arc and its reverse as one link.", bool)
    engine: str = flag("auto", "How to find distances; the answers are the same.", ENGINES)
    backend: str = flag("auto", "Where to compute.", ("auto", "cpu", "cuda"))
    max_memory: int | None = flag(
        None, "Such as 4GiB, in place of most of what is free.", size, "SIZE"
    )
    max_work: float | None = flag(
        None, "The limit on work, in place of 1e12; inf for none.", float, "STEPS"
    )
    scheduler: str | None = flag(None, "Share the work by this Dask scheduler.", str, "ADDRESS")
    counts_heads: bool = False  # whether a column of --sources such as population gives volumes

    def __post_init__(self) -> None:
        check_flags(self)
        if isinstance(self.scenarios, dict):  # as `read_scenarios` returns them
            object.__setattr__(self, "scenarios", (self.scenarios,))


class Question(NamedTuple):
    about: str
    options: str
    pictures: str = ""  # which of a report and a plot its command can draw
    changed: dict[str, dict[str, Any]] | None = None  # where an option differs from the usual
    fixed: dict[str, Any] | None = None  # what the question always asks

    @property
    def flags(self) -> dict[str, Flag]:
        usual = flags_of(Request)
        changed = self.changed or {}
        own = {name: usual[name]._replace(**changed.get(name, {})) for name in self.options.split()}
        return own | flags_of(ReadOptions)

    def split(self, given: dict[str, Any]) -> tuple[Request, ReadOptions]:
        """Return what is asked, and how to read the network."""
        values = {name: given.get(name, own.default) for name, own in self.flags.items()}
        reading = ReadOptions(**{name: values.pop(name) for name in flags_of(ReadOptions)})
        request = Request(**values, **self.fixed or {})
        return request, replace(
            reading, both_ways=request.both_ways, minds_groups=bool(self.options)
        )


_HOW = "both_ways backend max_memory"
_BETWEEN = f"sources targets snap {_HOW} max_work"
_TWO_FAILURES = {"f": {"default": 2}}
_SCENARIOS = "scenarios scenarios_where hazard above spare"
_RISK = f"{_SCENARIOS} return_periods scenario_probability cut_off_cost"

QUESTIONS = {
    "distances": Question(
        "Give exact distances under each scenario; inf means cut off.",
        f"{_SCENARIOS} pairs nearest routes engine {_BETWEEN}",
    ),
    "impact": Question(
        "Rank the failures that hurt most.\n\n"
        "Give -f, or --scenarios, or both to try every so many of the scenarios together. Ties go "
        "by pairs cut off, and then by the distance added to the other pairs.",
        f"f faults {_RISK} other_links demands volume nearest top by group_series engine "
        f"{_BETWEEN} scheduler",
        "report plot",
        {
            "f": {"default": None, "help": "Rank every set of so many failures, or scenarios."},
            "top": {"default": 20},
        },
    ),
    "access": Question(
        "Give each source's nearest target and its distance, before and under each scenario.",
        f"{_RISK} demands volume limit engine {_BETWEEN}",
        "report plot",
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
        f"budget cost {_RISK} demands volume nearest sources targets snap {_HOW}",
        "report plot",
    ),
    "detours": Question(
        "Give for each link the shortest way between its ends without it; inf means a bridge.",
        f"routes engine {_HOW}",
    ),
    "worst": Question(
        "Find each pair's longest detour, and the fewest failures that cut it off.\n\n"
        "The pairs that the fewest failures cut off come first, and then those with most stretch.",
        f"f faults pairs routes top {_BETWEEN} scheduler",
        "report",
        _TWO_FAILURES,
    ),
    "availability": Question(
        "Bound the chance that each pair has a short enough path.\n\n"
        "Links fail independently, and so do any --scenarios, each as one event. The chance lies "
        "between low and high, which are no further apart than the chance of more than f "
        "failures. The pairs with the lowest come first.",
        f"probability up node_probability {_SCENARIOS} scenario_probability limit stretch f pairs "
        f"top {_BETWEEN} scheduler",
        "report",
        _TWO_FAILURES,
    ),
    "unreachable": Question(
        "List the nodes that are apart from the main part of the network before anything fails.", ""
    ),
}
