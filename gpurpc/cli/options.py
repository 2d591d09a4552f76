"""The options that commands share."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

from gpurpc.cli.inputs import Reading
from gpurpc.readers.registry import NAMES

Command = Callable[..., Any]


class Size(click.ParamType):
    name = "size"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        match = re.fullmatch(
            r"(\d{1,20}\.?\d*(?:e\d\d?)?) ?(?:([kmgt])(i?))?b?", str(value).lower()
        )
        if not match or float(match[1]) <= 0:
            self.fail(f"{value!r} is no size, such as 500MB or 4GiB", param, ctx)
        unit = (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
        return max(1, int(float(match[1]) * unit))


class Integers(click.ParamType):
    name = "n,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        return [click.INT(one, param, ctx) for one in str(value).split(",")]


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(
        lambda inner, add: add(inner), decorators[::-1], command
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Write JSON instead of CSV.")
output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write the rows here, as .csv, .json, .parquet or .feather.",
)
shaped_output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write the rows here, as .csv, .json, .parquet, .feather or .geojson.",
)
pairs = click.option(
    "--pairs", metavar="CSV", help="Rows source,target, or any demands.  [default: every pair]"
)
routes = click.option("--routes", is_flag=True, help="Add the nodes and links of each route.")
nearest = click.option(
    "--nearest",
    is_flag=True,
    help="Go from each source to the nearest of --targets that it can reach.",
)
backend = click.option(
    "--backend", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", show_default=True
)
max_memory = click.option(
    "--max-memory", type=Size(), help="Such as 4GiB.  [default: most of what is free]"
)
max_work = click.option(
    "--max-work",
    type=float,
    metavar="STEPS",
    help="Lift the limit on work; inf for none.  [default: 1e12]",
)
report = click.option(
    "--report", metavar="FILE.html", help="Write one page with the map and the table."
)
both_ways = click.option(
    "--both-ways", is_flag=True, help="Fail each arc and its reverse as one link."
)
ends = together(
    click.option(
        "--sources", metavar="FILE|A,B", help="Keep only the paths from these nodes or points."
    ),
    click.option(
        "--targets", metavar="FILE|A,B", help="Keep only the paths to these nodes or points."
    ),
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Share the work among the workers of this Dask scheduler.",
)
seed = click.option("--seed", type=int, default=0, show_default=True)
faults = click.option(
    "--faults",
    type=click.Choice(["edges", "nodes", "both"]),
    default="edges",
    show_default=True,
    help="What can fail.",
)
failures = click.option(
    "-f", "f", type=int, default=2, show_default=True, help="Most failures at once."
)
_L_HELP = "Most edges on a path{}.  [default: the longest replacement path]"
problem = together(failures, click.option("-L", "L", type=int, help=_L_HELP.format("")), faults)
problems = together(
    click.option(
        "-f",
        "f",
        type=Integers(),
        default="2",
        show_default=True,
        help="Most failures, as in 1,2,3.",
    ),
    click.option("-L", "L", type=Integers(), help=_L_HELP.format(", as in 4,8,16")),
    faults,
)
engine = click.option(
    "--engine",
    type=click.Choice(["auto", "tables", "search", "elimination"]),
    default="auto",
    show_default=True,
    help="How to find distances; the answers are the same.",
)
graph_engine = click.option(
    "--engine",
    type=click.Choice(["auto", "search", "elimination"]),
    default="auto",
    show_default=True,
    help="How to find distances, without tables or to fill them.",
)


def scenarios(required: bool) -> Callable[[Command], Command]:
    return together(
        click.option(
            "--scenarios",
            metavar="FILE",
            required=required,
            help="Rows scenario,source,target or scenario,link_id; a link sheet with risk groups; "
            "or polygons.",
        ),
        click.option(
            "--scenarios-where",
            metavar="CONDITION",
            multiple=True,
            help="The rows that fail, as in 'depth>0.3'; can be repeated.",
        ),
    )


def plot(what: str) -> Callable[[Command], Command]:
    return click.option("--plot", metavar="FILE", help=f"Draw {what} as PNG, SVG or PDF.")


_TEXT = together(
    click.option("--encoding", metavar="NAME", help="Of files that are not Unicode, as cp1251."),
    click.option("--delimiter", metavar="CHAR", help="Of tables: a character, tab or space."),
    click.option(
        "--sheet",
        "--layer",
        "sheet",
        metavar="NAME",
        help="Of a workbook or GeoPackage. FILE#NAME works for any file.",
    ),
)
_GRAPH = together(
    click.option(
        "--weight", metavar="NAME", help="The attribute or column with the lengths, or geo."
    ),
    click.option("--unweighted", is_flag=True, help="Count hops."),
    click.option("--directed/--undirected", default=None, help="[default: as the file says]"),
    click.option("--format", type=click.Choice(sorted(NAMES))),
    click.option(
        "--where",
        metavar="CONDITION",
        multiple=True,
        help="Keep links by COLUMN=VALUE, or <, <=, >, >=, != or ~ (contains); can be repeated.",
    ),
    click.option("--names", metavar="COLUMN", help="The column that names the links."),
    click.option(
        "--oneway",
        type=click.Choice(["true-false", "from-to"]),
        help="What T and F mean under oneway.",
    ),
    click.option(
        "--direction", metavar="COLUMN", help="The column that says which way links lead."
    ),
    click.option("--reverse-weight", metavar="COLUMN", help="The lengths of the way back."),
    click.option(
        "--impassable",
        type=float,
        metavar="LENGTH",
        help="The length that stands for no way there or back.",
    ),
    click.option(
        "--follow",
        type=click.Choice(["lines", "columns"]),
        help="What says where a one-way link starts.",
    ),
    click.option(
        "--join",
        type=float,
        default=0,
        metavar="METRES",
        help="How near the ends of lines without node ids must be.  [default: 0]",
    ),
    click.option("--crs", metavar="CODE", help="The network's coordinate system, as EPSG:25832."),
    click.option("--columns", metavar="FROM,TO", help="An edge list's ends, by name or number."),
    click.option("--header/--no-header", default=None, help="Whether an edge list has one."),
    click.option("--terminals", metavar="FILE|A,B", help="Nodes that no path may run through."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
)


def _gathered(command: Command) -> Command:
    @functools.wraps(command)
    def run(**given: Any) -> Any:
        reading = Reading(**{name: given.pop(name) for name in Reading._fields if name in given})
        return command(reading=reading, **given)

    return run


# Both hand the command one argument, `reading`.
text_reading = together(_TEXT, _gathered)
graph_reading = together(_GRAPH, _TEXT, _gathered)
