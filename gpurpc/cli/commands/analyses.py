"""The commands on all failure sets at once: impact, worst and availability."""

from __future__ import annotations

from typing import Any

import click

from gpurpc.cli import inputs, options
from gpurpc.cli.inputs import Reading
from gpurpc.errors import InputError

_pairs = click.option(
    "--pairs", metavar="CSV", help="Rows source,target, or any demands.  [default: every pair]"
)
_how = options.together(
    options.report,
    options.scheduler,
    options.backend,
    options.max_memory,
    options.max_work,
    options.as_json,
    options.graph_reading,
)


def _top(default: int) -> Any:
    return click.option(
        "--top",
        type=click.IntRange(0),
        default=default,
        show_default=True,
        help="Rows to print; 0 is all.",
    )


@click.command()
@click.argument("graph", metavar="GRAPH|FILE")
@click.option("-f", "f", type=int, help="Rank every set of exactly so many failures, or scenarios.")
@options.faults
@options.scenarios(required=False)
@options.both_ways
@click.option(
    "--demands", metavar="CSV", help="Volumes to count for pairs; a file, or topohub:NAME."
)
@_top(20)
@click.option(
    "--by",
    type=click.Choice(["cut_off", "longer", "added", "worst_stretch"]),
    default="cut_off",
    show_default=True,
    help="The column to rank by.",
)
@options.plot("the network and the distribution of impact")
@options.engine
@_how
def impact(
    graph: str, f: int | None, scenarios: str | None, reading: Reading, **given: Any
) -> None:
    """Rank the failures that hurt most.

    Give -f, or --scenarios, or both to try every so many of the scenarios together. Ties go by
    pairs cut off, and then by the distance added to the other pairs.
    """
    from gpurpc.cli.answers import Asked, answer_impact

    if f is None and scenarios is None:
        raise InputError("give -f, or --scenarios, or both")
    for output in filter(None, (given["plot"], given["report"])):
        inputs.check_output(output, graph, scenarios, given["demands"])
    answer_impact(Asked(graph, reading, given), f, scenarios)


@click.command()
@click.argument("graph", metavar="GRAPH|FILE")
@options.failures
@options.faults
@_pairs
@options.both_ways
@_top(0)
@_how
def worst(graph: str, reading: Reading, **given: Any) -> None:
    """Find each pair's longest detour, and the fewest failures that cut it off.

    The pairs that the fewest failures cut off come first, and then those with the most stretch.
    """
    from gpurpc.cli.answers import Asked, answer_worst

    if given["report"]:
        inputs.check_output(given["report"], graph, given["pairs"])
    answer_worst(Asked(graph, reading, given))


@click.command()
@click.argument("graph", metavar="GRAPH|FILE")
@click.option(
    "-p",
    "--probability",
    metavar="P|COLUMN",
    required=True,
    help="The chance that a link is down, such as 0.001 or 0.1%, or a column of GRAPH.",
)
@click.option("--node-probability", metavar="P", default="0", help="The same for every node.")
@click.option(
    "--limit",
    metavar="LENGTH|COLUMN",
    help="The longest path that will do, or the column of --pairs that has it.",
)
@click.option(
    "--stretch", type=click.FloatRange(1), help="The same, as a multiple of the pair's distance."
)
@options.failures
@_pairs
@options.both_ways
@_top(0)
@_how
def availability(graph: str, reading: Reading, **given: Any) -> None:
    """Bound the chance that each pair has a short enough path.

    The chance lies between low and high, which are no further apart than the chance of more than f
    failures. The pairs with the lowest come first.
    """
    from gpurpc.cli.answers import Asked, answer_availability

    if given["limit"] is not None and given["stretch"] is not None:
        raise InputError("give --limit or --stretch, not both")
    if given["report"]:
        inputs.check_output(given["report"], graph, given["pairs"])
    answer_availability(Asked(graph, reading, given))


COMMANDS = impact, worst, availability
