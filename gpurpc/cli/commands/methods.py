"""The commands that help to choose: plan and compare."""

from typing import Any

import click

from gpurpc.cli import decorators, inputs
from gpurpc.cli.notes import note
from gpurpc.errors import one_of, size_text
from gpurpc.planning.output.destination import Destination, check_outputs
from gpurpc.readers.options import ReadOptions


@click.command()
@click.argument("graph")
@decorators.problems
@decorators.shared("sources", "targets", "backend", "max_memory", "max_work")
@decorators.output
@decorators.as_json
@decorators.graph_reading
def plan(graph: str, output: str | None, as_json: bool, reading: ReadOptions, **given: Any) -> None:
    """Show each method's size, shape and memory, without building."""
    import gpurpc
    from gpurpc.backends import get_backend, memory_budget
    from gpurpc.planning.output.writers import write_rows

    destination = Destination.of(output, as_json)
    check_outputs(graph, vars(reading) | given | {"output": output})
    network, ends = inputs.graph_and_ends(graph, reading, given)
    budget = memory_budget(get_backend(given["backend"]), given["max_memory"])
    given["max_memory"] = budget
    rows = gpurpc.plan(network, **given | ends)
    note(f"planned for {size_text(budget)} of memory")
    write_rows(destination, list(rows[0]), (list(row.values()) for row in rows))


@click.command()
@click.argument("graph")
@decorators.problems
@click.option("--methods", metavar="A,B", help="Only these methods.  [default: all]")
@decorators.plot("the sizes and times, against L if there are several,")
@decorators.seed
@click.option("--seeds", type=int, default=1, help="How many to try, for the spread.  [default: 1]")
@decorators.shared("backend", "max_memory", "max_work")
@decorators.output
@decorators.as_json
@decorators.graph_reading
def compare(
    graph: str,
    methods: str | None,
    plot: str | None,
    output: str | None,
    as_json: bool,
    reading: ReadOptions,
    **given: Any,
) -> None:
    """Build a covering by each method, and measure it.

    Hits are the subgraphs G_F of a failure set, over all sets of f failures or 10,000 of them.
    """
    from gpurpc.covering import comparison
    from gpurpc.planning.output.writers import write_rows
    from gpurpc.planning.pictures import method_plots, plots

    listed = methods.split(",") if methods else comparison.CONTESTANTS
    names = [one_of("--methods", name.strip(), comparison.CONTESTANTS) for name in listed]
    destination = Destination.of(output, as_json)
    check_outputs(graph, vars(reading) | {"output": output, "plot": plot})
    if plot:
        plots.require(plot)
    rows = comparison.compare(
        inputs.graph_and_ends(graph, reading, {})[0], methods=names, progress=True, **given
    )
    write_rows(destination, list(rows[0]), (list(row.values()) for row in rows))
    if plot:
        method_plots.draw_comparison(plot, graph, rows)


COMMANDS = plan, compare
