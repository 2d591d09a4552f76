"""The command that prints distances."""

from __future__ import annotations

import time
from typing import Any

import click

from gpurpc.cli import options
from gpurpc.cli.inputs import Reading


@click.command()
@click.argument("graph", metavar="GRAPH|FILE")
@options.scenarios(required=True)
@click.option(
    "--pairs", metavar="CSV", help="Rows source,target, or any demands.  [default: every pair]"
)
@options.both_ways
@options.engine
@options.backend
@options.max_memory
@options.max_work
@options.as_json
@options.graph_reading
def distances(
    graph: str, scenarios: str, pairs: str | None, as_json: bool, reading: Reading, **how: Any
) -> None:
    """Print exact distances under each scenario; inf means cut off."""
    started = time.perf_counter()
    from gpurpc.cli.distance_rows import write_distances
    from gpurpc.cli.engine import for_distances, job_for
    from gpurpc.readers.demands import read_pairs
    from gpurpc.readers.scenarios import read_scenarios

    opened, dialect = (
        reading.open(graph, how["backend"], how["both_ways"]),
        reading.dialect_beside(graph),
    )
    names, sets = read_scenarios(scenarios, opened.graph, dialect)
    ends = read_pairs(pairs, opened.graph, dialect) if pairs else None
    oracle = for_distances(opened, job_for(opened.graph, sets), ends, how, started)
    write_distances(oracle, names, sets, ends, as_json)
