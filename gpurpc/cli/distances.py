"""The commands on distances: distances and impact."""

from __future__ import annotations

import math
from typing import Any

import click

from gpurpc.cli import inputs, options
from gpurpc.cli.inputs import Reading
from gpurpc.cli.output import note, set_name, write_rows
from gpurpc.errors import InputError, TooLargeError, count_text, whole_number

_MOST_SETS = 1e11  # a day's work at a microsecond each
_SETS_AT_ONCE = 1 << 19


@click.command()
@click.argument("graph", metavar="GRAPH|FILE")
@options.scenarios(required=True)
@click.option("--pairs", metavar="CSV", help="Rows source,target.  [default: every pair]")
@options.engine
@options.backend
@options.max_memory
@options.as_json
@options.graph_reading
def distances(
    graph: str, scenarios: str, pairs: str | None, as_json: bool, reading: Reading, **how: Any
) -> None:
    """Print exact distances under each scenario; inf means cut off."""
    from gpurpc.cli.engine import job_for, oracle_for
    from gpurpc.cli.reports import write_distances
    from gpurpc.readers.queries import read_pairs, read_scenarios

    network = reading.network(graph, how["backend"])
    net = inputs.graph_of(network)
    names, sets = read_scenarios(scenarios, net, reading.dialect)
    ends = read_pairs(pairs, net, reading.dialect) if pairs else None
    job = job_for(net, sets, None if ends is None else len(ends[0]))
    write_distances(oracle_for(network, job, **how), names, sets, ends, as_json)


@click.command()
@click.argument("graph", metavar="GRAPH|FILE")
@click.option("-f", "f", type=int, help="Try every set of exactly this many failures.")
@options.faults
@options.scenarios(required=False)
@click.option("--demands", metavar="CSV", help="Rows source,target,volume, to count for pairs.")
@click.option(
    "--top", type=click.IntRange(0), default=20, show_default=True, help="Rows to print; 0 is all."
)
@click.option(
    "--by",
    type=click.Choice(["cut_off", "longer", "added", "worst_stretch"]),
    default="cut_off",
    show_default=True,
    help="The column to rank by.",
)
@options.plot("the network and the distribution of impact")
@options.engine
@options.scheduler
@options.backend
@options.max_memory
@options.as_json
@options.graph_reading
def impact(
    graph: str,
    f: int | None,
    faults: str,
    scenarios: str | None,
    demands: str | None,
    top: int,
    by: str,
    plot: str | None,
    scheduler: str | None,
    as_json: bool,
    reading: Reading,
    **how: Any,
) -> None:
    """Rank the failures that hurt most.

    Give -f or --scenarios; a scenario of many rows is a shared-risk group. Ties go by pairs cut
    off, and then by the distance added to the other pairs.
    """
    from gpurpc.backends.base import spans
    from gpurpc.cli import plots, reports
    from gpurpc.cli.engine import job_for, oracle_for
    from gpurpc.failures import Faults, padded
    from gpurpc.oracle.costs import Job
    from gpurpc.oracle.demands import Demands
    from gpurpc.oracle.ranking import rank
    from gpurpc.readers.queries import read_demands, read_scenarios

    if (f is None) == (scenarios is None):
        raise InputError("give either -f or --scenarios")
    if plot:
        inputs.check_output(plot, graph, scenarios, demands)
        plots.require(plot)
    network = reading.network(graph, how["backend"])
    net = inputs.graph_of(network)
    names: list[str] = []
    if scenarios:
        names, sets = read_scenarios(scenarios, net, reading.dialect)
        job, table = job_for(net, sets, None), padded(sets)
        batches: Any = (table[part] for part in spans(len(table), _SETS_AT_ONCE))
    else:
        failable, size = Faults.of(net, faults), whole_number("f", f)
        job = Job(_countable(failable.count, size), size, faults)
        batches = failable.every_set(size, _SETS_AT_ONCE)
    if not job.sets:
        raise InputError(f"{scenarios} has no scenario")
    volumes = demands and Demands.from_ids(net, *read_demands(demands, net, reading.dialect))
    with inputs.connected(scheduler) as client:
        oracle = oracle_for(network, job, client=client, **how)
        impacts = reports.impacts(oracle, batches, job.sets, volumes or None, client)
        ranking = rank(impacts, top or None, by)
    note(f"ranked {ranking.total:,} failure sets")
    titles = [
        names[number] if names else set_name(net, elements.tolist())
        for number, elements in zip(ranking.numbers, ranking.sets, strict=True)
    ]
    write_rows(reports.IMPACT_COLUMNS, reports.impact_rows(net, titles, ranking), as_json)
    if plot:
        plots.draw_impact(plot, graph, net, titles, ranking, "demand" if demands else "pairs")


def _countable(elements: int, f: int) -> int:
    count = math.comb(elements, f)
    if not count:
        raise InputError(f"f={f} is more than the {elements} elements that can fail")
    if count > _MOST_SETS:
        raise TooLargeError(
            f"there are {count_text(count)} sets of {f} failures, past the limit of "
            f"{count_text(_MOST_SETS)}: lower -f, or list the likely ones with --scenarios"
        )
    return count


COMMANDS = distances, impact
