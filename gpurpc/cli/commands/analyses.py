"""The commands on what failures do: from distances to availability."""

from __future__ import annotations

from typing import Any

import click

from gpurpc.cli import options
from gpurpc.cli.inputs import Reading
from gpurpc.cli.output import Destination
from gpurpc.errors import InputError

_graph = click.argument("graph", metavar="GRAPH|FILE")
_how = options.together(
    options.ends,
    options.both_ways,
    options.shaped_output,
    options.backend,
    options.max_memory,
    options.max_work,
    options.as_json,
    options.graph_reading,
)
_at_length = options.together(options.report, options.scheduler, _how)


def _top(default: int) -> Any:
    return click.option(
        "--top",
        type=click.IntRange(0),
        default=default,
        show_default=True,
        help="Rows to print; 0 is all.",
    )


@click.command()
@_graph
@options.scenarios(required=True)
@options.pairs
@options.nearest
@options.routes
@options.engine
@_how
def distances(graph: str, reading: Reading, **given: Any) -> None:
    """Print exact distances under each scenario; inf means cut off."""
    from gpurpc.cli.answers.distances import answer_distances
    from gpurpc.cli.answers.request import Request

    if given["nearest"] and given["pairs"]:
        raise InputError("--nearest goes with --sources and --targets, not with --pairs")
    answer_distances(Request(graph, reading, given))


@click.command()
@_graph
@click.option("-f", "f", type=int, help="Rank every set of exactly so many failures, or scenarios.")
@options.faults
@options.scenarios(required=False)
@click.option(
    "--demands",
    metavar="FILE",
    help="Volumes to count for pairs or, with --nearest, for nodes or points; or topohub:NAME.",
)
@click.option("--volume", metavar="COLUMN", help="The column of --demands that has the volumes.")
@options.nearest
@_top(20)
@click.option(
    "--by",
    type=click.Choice(["cut_off", "longer", "added", "worst_stretch"]),
    default="cut_off",
    show_default=True,
    help="The column to rank by.",
)
@click.option("--group-series", is_flag=True, help="Print links in series as one row.")
@options.plot("the network and the distribution of impact")
@options.engine
@_at_length
def impact(graph: str, reading: Reading, **given: Any) -> None:
    """Rank the failures that hurt most.

    Give -f, or --scenarios, or both to try every so many of the scenarios together. Ties go by
    pairs cut off, and then by the distance added to the other pairs.
    """
    from gpurpc.cli.answers.impact import answer_impact
    from gpurpc.cli.answers.request import Request

    if given["f"] is None and given["scenarios"] is None:
        raise InputError("give -f, or --scenarios, or both")
    if given["scenarios_where"] and not given["scenarios"]:
        raise InputError("--scenarios-where needs --scenarios, which may be the network's file")
    if given["group_series"] and given["scenarios"]:
        raise InputError("--group-series is for links and nodes, not for --scenarios")
    answer_impact(Request(graph, reading, given))


@click.command()
@_graph
@options.routes
@options.graph_engine
@options.both_ways
@options.shaped_output
@options.backend
@options.max_memory
@options.as_json
@options.graph_reading
def detours(graph: str, reading: Reading, **given: Any) -> None:
    """Print for each link the shortest way between its ends without it; inf means a bridge."""
    from gpurpc.cli.answers.detours import answer_detours
    from gpurpc.cli.answers.request import Request

    answer_detours(Request(graph, reading, given))


@click.command()
@_graph
@options.failures
@options.faults
@options.pairs
@options.routes
@_top(0)
@_at_length
def worst(graph: str, reading: Reading, **given: Any) -> None:
    """Find each pair's longest detour, and the fewest failures that cut it off.

    The pairs that the fewest failures cut off come first, and then those with the most stretch.
    """
    from gpurpc.cli.answers.request import Request
    from gpurpc.cli.answers.worst import answer_worst

    answer_worst(Request(graph, reading, given))


@click.command()
@_graph
@click.option(
    "-p",
    "--probability",
    metavar="P|COLUMN",
    required=True,
    help="The chance that a link is down, such as 0.001 or 0.1%, or a column of GRAPH.",
)
@click.option("--up/--down", default=None, help="Whether -p is the chance of being up instead.")
@click.option(
    "--node-probability", metavar="P", default="0", help="The chance that a node is down."
)
@click.option(
    "--limit",
    metavar="LENGTH|COLUMN",
    help="The longest path that will do, or the column of --pairs that has it.",
)
@click.option(
    "--stretch", type=click.FloatRange(1), help="The same, as a multiple of the pair's distance."
)
@options.failures
@options.pairs
@_top(0)
@_at_length
def availability(graph: str, reading: Reading, **given: Any) -> None:
    """Bound the chance that each pair has a short enough path.

    Links fail independently. The chance lies between low and high, which are no further apart than
    the chance of more than f failures. The pairs with the lowest come first.
    """
    from gpurpc.cli.answers.availability import answer_availability
    from gpurpc.cli.answers.request import Request

    if given["limit"] is not None and given["stretch"] is not None:
        raise InputError("give --limit or --stretch, not both")
    if (given["limit"] or "").strip().endswith("%"):
        raise InputError(
            f"--limit {given['limit']} is no length: for a multiple of each pair's distance, give "
            "--stretch, as in --stretch 1.5"
        )
    answer_availability(Request(graph, reading, given))


@click.command()
@_graph
@options.shaped_output
@options.as_json
@options.graph_reading
def unreachable(graph: str, reading: Reading, **given: Any) -> None:
    """List the nodes that are apart from the main part of the network before anything fails."""
    from gpurpc.cli.cells import Coded
    from gpurpc.cli.shapes import Shapes
    from gpurpc.cli.writers import GEOMETRY, write_blocks

    destination = Destination.of(given["output"], given["as_json"], has_shapes=True)
    reading.check_outputs(graph, given)
    opened = reading.open(graph, minds_groups=False)
    nodes = opened.graph.unreachable()
    block: dict[str, Any] = {"node": Coded(nodes, opened.graph.nodes)}
    if destination.kind == "geojson":
        shapes = Shapes(opened.graph)
        block[GEOMETRY] = [shapes.of_set([opened.graph.m + node]) for node in nodes.tolist()]
    write_blocks(destination, ["node"], [block])


COMMANDS = distances, impact, detours, worst, availability, unreachable
