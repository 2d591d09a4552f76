"""The commands on one covering: build, query, info and verify."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from gpurpc.cli import inputs, options
from gpurpc.cli.inputs import Reading
from gpurpc.cli.output import note, set_name, write_facts, write_rows
from gpurpc.errors import InputError, size_text

if TYPE_CHECKING:
    from gpurpc import Covering, Oracle

_METHODS = ["auto", "flat", "trees", "randomized", "algebraic", "deterministic", "certified"]
_HITS_AT_ONCE = 1 << 24


def _facts(saved: Covering | Oracle) -> dict[str, Any]:
    from gpurpc import Covering

    graph, cover = saved.graph, saved if isinstance(saved, Covering) else saved.cover
    facts = {
        "kind": type(saved).__name__.lower(),
        "nodes": graph.n,
        "edges": graph.m,
        "directed": graph.directed,
    }
    if cover is not None:
        names = ("method", "f", "L", "faults", "complete", "failure_probability", "fingerprint")
        facts |= {"subgraphs": len(cover)} | {name: getattr(cover, name) for name in names}
    return facts | {"memory_bytes": saved.nbytes}


@click.command()
@click.argument("graph")
@click.option("-o", "--output", metavar="FILE", required=True, help="Where to save the covering.")
@options.problem
@click.option(
    "--method",
    type=click.Choice(_METHODS),
    default="auto",
    help="[default: certified without -L, randomized with it]",
)
@click.option(
    "--objective",
    type=click.Choice(["separation", "coverage"]),
    help="Of the deterministic method.  [default: separation]",
)
@click.option("--failure-probability", type=float, help="Of a sampled method.  [default: 1e-6]")
@click.option("--height", type=int, help="Levels of each tree.")
@click.option("--branching", type=int, help="Children of each tree node.")
@click.option("--trees", type=int, help="Trees of a sampled method.")
@options.seed
@click.option("--tables", is_flag=True, help="Save an oracle: the covering and its distances.")
@click.option("--checkpoint", metavar="FILE", help="Keep progress here, and resume from it.")
@options.scheduler
@options.backend
@options.max_memory
@options.as_json
@options.graph_reading
def build(
    graph: str,
    output: str,
    tables: bool,
    scheduler: str | None,
    as_json: bool,
    reading: Reading,
    **recipe: Any,
) -> None:
    """Build a covering of GRAPH and save it."""
    import gpurpc

    inputs.check_output(output, graph, recipe["checkpoint"])
    network = reading.graph(graph)
    started = time.perf_counter()
    with inputs.connected(scheduler) as client:
        cover = gpurpc.build(network, progress=True, client=client, **recipe)
    seconds = time.perf_counter() - started
    note(f"built {len(cover):,} subgraphs in {seconds:.1f} s on {cover.backend}")
    cover.save(output)  # first, so that the build is not lost should the tables not fit
    saved: Covering | Oracle = cover
    if tables:
        try:
            saved = gpurpc.Oracle(cover, max_memory=recipe["max_memory"], progress=True)
        except gpurpc.TooLargeError as error:
            raise gpurpc.TooLargeError(f"{error}. {output} holds the covering alone") from error
        saved.save(output)
        note(f"the tables take {size_text(saved.nbytes)}")
    write_facts(_facts(saved), as_json)


@click.command()
@click.argument("file")
@options.scenarios(required=True)
@options.backend
@options.max_memory
@options.as_json
@options.text_reading
def query(
    file: str, scenarios: str, backend: str, max_memory: int | None, as_json: bool, reading: Reading
) -> None:
    """List the subgraphs that serve each scenario."""
    from gpurpc.backends.base import spans
    from gpurpc.covering.covering import forest_of
    from gpurpc.readers.queries import read_scenarios

    cover = inputs.covering(file, backend, max_memory)
    names, sets = read_scenarios(scenarios, cover.graph, reading.dialect)
    failable = forest_of(cover).faults
    for name, elements in zip(names, sets, strict=True):
        if not all(failable.first <= element < failable.stop for element in elements):
            cause = f"but {file} was built with --faults {cover.faults}"
        elif len(elements) > cover.f:
            cause = f"{len(elements)} failures, but {file} was built with -f {cover.f}"
        else:
            continue
        failed = set_name(cover.graph, elements)
        raise InputError(f"{scenarios}: the scenario {name!r} fails {failed}, {cause}")

    def rows() -> Iterator[tuple[str, int, list[int]]]:
        for part in spans(len(sets), _HITS_AT_ONCE // max(1, forest_of(cover).trees)):
            for name, hits in zip(names[part], cover.query(sets[part]), strict=True):
                yield name, len(hits), hits.tolist()

    write_rows(("scenario", "count", "subgraphs"), rows(), as_json)


@click.command()
@click.argument("file")
@options.as_json
def info(file: str, as_json: bool) -> None:
    """Describe a saved covering or oracle."""
    from gpurpc import Covering, load
    from gpurpc.covering.covering import forest_of

    saved = load(file, "cpu", max_memory=1)  # so that no sampled row is made
    facts = _facts(saved)
    if isinstance(saved, Covering):
        facts["memory_bytes"] = forest_of(saved).full_bytes
    write_facts(facts, as_json)


@click.command()
@click.argument("file")
@options.scheduler
@options.backend
@options.as_json
def verify(file: str, scheduler: str | None, backend: str, as_json: bool) -> int:
    """Check a covering against the definition, exhaustively.

    If it is none, print a counterexample and exit with status 1.
    """
    cover = inputs.covering(file, backend)
    with inputs.connected(scheduler) as client:
        found = cover.verify(progress=True, client=client).counterexample
    if found is None:
        write_facts({"ok": True}, as_json)
        return 0
    failed = set_name(cover.graph, found.failures.ids)
    note(
        f"not a covering: with {failed or 'nothing'} down, no subgraph of G_F has a shortest path "
        f"from {found.source} to {found.target}"
    )
    facts = {"ok": False, "source": found.source, "target": found.target, "failures": failed}
    by_label = {"edges": found.failures.edges, "nodes": found.failures.nodes}
    write_facts(facts | by_label if as_json else facts, as_json)
    return 1


COMMANDS = build, query, info, verify
