"""The commands that help to choose: plan, compare and backends."""

from typing import Any

import click

from gpurpc.cli import inputs, options
from gpurpc.cli.inputs import Reading
from gpurpc.cli.output import note, write_rows
from gpurpc.errors import one_of, size_text


@click.command()
@click.argument("graph")
@options.problem
@options.backend
@options.max_memory
@options.as_json
@options.graph_reading
def plan(
    graph: str,
    f: int,
    L: int | None,
    faults: str,
    backend: str,
    max_memory: int | None,
    as_json: bool,
    reading: Reading,
) -> None:
    """Show each method's size and memory, without building."""
    from gpurpc.backends import get_backend, memory_budget
    from gpurpc.covering.plan import Plan, plans
    from gpurpc.failures import Faults

    network, budget = reading.graph(graph), memory_budget(get_backend(backend), max_memory)
    found = plans(network, Faults.of(network, faults), f, L, budget)
    note(f"planned for {size_text(budget)} of memory")
    rows = [[round(value) if isinstance(value, float) else value for value in row] for row in found]
    write_rows(Plan._fields, rows, as_json)


@click.command()
@click.argument("graph")
@options.problem
@click.option("--methods", metavar="A,B", help="Only these methods.  [default: all]")
@options.plot("the sizes")
@options.seed
@options.backend
@options.max_memory
@options.as_json
@options.graph_reading
def compare(
    graph: str, methods: str | None, plot: str | None, as_json: bool, reading: Reading, **given: Any
) -> None:
    """Build a covering by each method, and measure it.

    Hits are the subgraphs G_F of a failure set, over all sets of f failures or 10,000 of them.
    """
    from gpurpc.cli import plots
    from gpurpc.covering import comparison

    listed = methods.split(",") if methods else comparison.CONTESTANTS
    names = [one_of("--methods", name.strip(), comparison.CONTESTANTS) for name in listed]
    if plot:
        inputs.check_output(plot, graph)
        plots.require(plot)
    rows = list(comparison.compare(reading.graph(graph), names=names, progress=True, **given))
    write_rows(comparison.Measurement._fields, rows, as_json)
    if plot:
        plots.draw_comparison(plot, f"{graph}, f={given['f']}, L={rows[0].L}", rows)


@click.command()
@options.as_json
def backends(as_json: bool) -> None:
    """Show which backends are usable, and why not."""
    from gpurpc.backends import get_backend, probe_cuda
    from gpurpc.backends.cpu import CPU, pool

    cuda = probe_cuda()
    if isinstance(cuda, str):
        device = cuda
    else:
        number = cuda.xp.cuda.Device().id
        name = cuda.xp.cuda.runtime.getDeviceProperties(number)["name"].decode()
        device = f"GPU {number} ({name}) with {size_text(cuda.free_memory())} free"
    host = f"{pool.thread_count()} threads with {size_text(CPU.free_memory())} free"
    try:
        default = get_backend().name
    except RuntimeError as error:
        default = "none"
        note(f"GPURPC_BACKEND cannot be obeyed: {error}")
    rows = [
        ("cpu", True, default == "cpu", host),
        ("cuda", not isinstance(cuda, str), default == "cuda", device),
    ]
    write_rows(("backend", "usable", "default", "detail"), rows, as_json)


COMMANDS = plan, compare, backends
