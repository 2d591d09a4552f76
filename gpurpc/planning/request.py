"""The options of the questions. Each is a keyword in Python, and a flag. This loads no NumPy."""

import math
from dataclasses import dataclass
from typing import Any

from gpurpc.common.flags import check_flags, flag, signed, size
from gpurpc.errors import LARGEST_AMOUNT, InputError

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
        "A GeoTIFF, polygons with a depth, or a column of the network: a scenario, which fails "
        "the links above --above.",
        str,
        "SOURCE",
        repeats=True,
    )
    above: float | None = flag(None, "The value of a hazard above which a link fails.", signed, "X")
    nodata: float | None = flag(None, "A fill value that the hazard does not declare.", signed, "X")
    speed_in_water: str | None = flag(
        None,
        "How a hazard slows links: pregnolato, or limits in km/h above depths, as 0.1=20,0.2=5.",
        str,
        "RULE",
    )
    targets_above: float | None = flag(
        None, "A target serves nobody where the hazard at its own point is above this.", signed, "X"
    )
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
    capacity: Any = flag(
        None, "Of each link, in each direction, if no known column has it.", str, "COLUMN|NUMBER"
    )
    group_by: str | None = flag(
        None, "Give totals for each value in this column of the sources.", str, "COLUMN"
    )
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
    report: Any = flag(None, "Write one page with the map and the table.", str, "FILE.html")
    plot: Any = flag(None, "Draw the network and its harm as PNG, SVG or PDF.", str, "FILE")
    title: str | None = flag(None, "Of the report or the plot.", str, "TEXT")
    # These are no options, but come with the question.
    counts_heads: bool = False  # whether a column of --sources such as population gives volumes
    walks_pairs: bool = False  # whether it follows each pair through all failure sets
    reads_capacities: bool = False  # whether it looks for them under a known heading

    def __post_init__(self) -> None:
        check_flags(self)
        if isinstance(self.scenarios, dict):  # as `read_scenarios` returns them
            object.__setattr__(self, "scenarios", (self.scenarios,))
        for name in ("cut_off_cost", "stretch"):
            if LARGEST_AMOUNT < (getattr(self, name) or 0) < math.inf:
                raise InputError(f"{name} is past the limit of {LARGEST_AMOUNT:g}")
        if self.cut_off_cost == math.inf:
            raise InputError(
                "--cut-off-cost must be finite, such as the longest detour worth taking"
            )
        if self.nearest and self.targets is None:
            raise InputError("the nearest target needs --targets, such as the hospitals")

    @property
    def has_scenarios(self) -> bool:
        """Whether any option on scenarios is given, even one that cannot stand alone."""
        others = self.above, self.nodata, self.speed_in_water, self.targets_above
        is_given = bool(self.scenarios or self.hazard or self.scenarios_where)
        return is_given or any(option is not None for option in others)

    @property
    def has_pictures(self) -> bool:
        return self.report is not None or self.plot is not None
