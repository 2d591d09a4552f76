"""The commands on one covering: build, query, info and verify."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from gpurpc.cli import decorators, inputs
from gpurpc.cli.notes import note
from gpurpc.errors import Error, InputError, size_text, whole_number
from gpurpc.planning.output.destination import Destination, check_outputs
from gpurpc.readers.options import ReadOptions

if TYPE_CHECKING:
    from gpurpc import Covering, Oracle

_METHODS = ["auto", "flat", "trees", "randomized", "algebraic", "deterministic", "certified"]
_HITS_AT_ONCE = 1 << 24


def _facts(saved: Covering | Oracle) -> dict[str, Any]:
    """Return what `info` says of a covering or an oracle, in the order in which it is printed."""
    from gpurpc import Covering

    graph = saved.graph
    cover = saved if isinstance(saved, Covering) else saved.cover
    facts = {
        "kind": type(saved).__name__.lower(),
        "nodes": graph.n,
        "edges": graph.m,
        "directed": graph.directed,
    }
    if cover is not None:
        names = ("method", "f", "L", "faults", "complete", "failure_probability", "fingerprint")
        facts |= {"subgraphs": len(cover)} | {name: getattr(cover, name) for name in names}
    facts["memory_bytes"] = saved.nbytes
    if cover is not None:
        facts |= {name: getattr(cover, name) for name in ("trees", "height", "branching", "p")}
    counts = {"sources": len(saved.sources), "targets": len(saved.targets)}
    return facts | counts | {"terminals": len(graph.terminals)}


@contextlib.contextmanager
def _kept_aside(cover: Covering, output: str) -> Iterator[Callable[[Covering], None]]:
    """Keep a covering under a name that is free, until the work that follows it is saved.

    Yield a function that keeps a better one instead.
    """
    names = (f"{output}.covering{number or ''}" for number in itertools.count())
    aside = next(name for name in names if not os.path.lexists(name))
    cover.save(aside)
    note(f"keeping the covering in {aside} until {output} is written")
    try:
        yield lambda better: better.save(aside)
    except Error as error:
        error.args = (f"{error}. {output} is unchanged, and {aside} holds the covering",)
        raise
    os.remove(aside)


@click.command()
@click.argument("graph")
@click.option("-o", "--output", metavar="FILE", required=True, help="Where to save the covering.")
@decorators.problem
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
@click.option(
    "--p", "-p", type=float, help="Chance that `flat` removes an element.  [default: 1/L]"
)
@decorators.shared("sources", "targets")
@decorators.seed
@click.option("--shrink", is_flag=True, help="Make a certified covering smaller by local search.")
@click.option("--effort", type=float, help="Of --shrink; 1 takes about a minute.  [default: 1]")
@click.option("--tables", is_flag=True, help="Save an oracle: the covering and its distances.")
@decorators.shared("engine")
@click.option("--checkpoint", metavar="FILE", help="Keep progress here, and resume from it.")
@decorators.shared("scheduler", "backend", "max_memory", "max_work")
@decorators.as_json
@decorators.graph_reading
def build(
    graph: str,
    output: str,
    tables: bool,
    engine: str,
    shrink: bool,
    effort: float | None,
    scheduler: str | None,
    as_json: bool,
    reading: ReadOptions,
    **recipe: Any,
) -> None:
    """Build a covering of GRAPH and save it."""
    import gpurpc
    from gpurpc.backends.cluster import connected
    from gpurpc.planning.output.writers import write_facts

    check_outputs(graph, vars(reading) | recipe | {"output": output})
    if effort is not None and not (shrink and effort >= 0):
        raise InputError("--effort goes with --shrink, and is 0 or more")
    if shrink and recipe["method"] not in ("auto", "certified"):
        raise InputError("--shrink works on flat and certain coverings: use --method certified")
    recipe["method"] = "certified" if shrink else recipe["method"]
    network, ends = inputs.graph_and_ends(graph, reading, recipe)
    started = time.perf_counter()
    with connected(scheduler) as client:
        cover = gpurpc.build(network, progress=True, client=client, **recipe | ends)
    note(
        f"built {len(cover):,} subgraphs in {time.perf_counter() - started:.1f} s "
        f"on {cover.backend}"
    )
    limits = {"max_memory": recipe["max_memory"], "progress": True}
    with (
        _kept_aside(cover, output)
        if tables or shrink
        else contextlib.nullcontext(lambda _: None) as keep
    ):
        if shrink:
            cover = cover.shrink(
                1 if effort is None else effort,
                recipe["seed"],
                max_work=recipe["max_work"],
                **limits,
            )
            note(f"shrunk to {len(cover):,} subgraphs")
            keep(cover)
        saved: Covering | Oracle = cover
        if tables:
            saved = gpurpc.Oracle(cover, engine=engine.replace("tables", "auto"), **limits)
            note(f"the tables take {size_text(saved.nbytes)}")
        saved.save(output)
    write_facts(_facts(saved), as_json)


@click.command()
@click.argument("file")
@click.option(
    "--scenarios", metavar="FILE", required=True, multiple=True, help="As for `gpurpc impact`."
)
@decorators.shared("scenarios_where")
@decorators.output
@decorators.shared("backend", "max_memory")
@decorators.as_json
@decorators.text_reading
def query(
    file: str,
    scenarios: tuple[str, ...],
    scenarios_where: tuple[str, ...],
    output: str | None,
    backend: str,
    max_memory: int | None,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """List the subgraphs that serve each scenario."""
    from gpurpc import load
    from gpurpc.backends.base import spans
    from gpurpc.covering.covering import forest_of
    from gpurpc.planning.output.writers import write_rows
    from gpurpc.planning.results.names import set_name
    from gpurpc.planning.study.scenario_files import distinct_names
    from gpurpc.readers.inputs.scenarios import scenarios_in

    destination = Destination.of(output, as_json)
    check_outputs(file, {"output": output, "scenarios": scenarios})
    cover = inputs.covering_in(load(file, backend, max_memory=max_memory), file)
    dialect = reading.dialect_beside(file)
    files = [
        (path, scenarios_in(path, cover.graph, dialect, scenarios_where)) for path in scenarios
    ]
    for path in (path for path, found in files if found.slowdowns):
        raise InputError(f"{path}: a factor slows a link, but a covering knows only failures")
    names = distinct_names(files)
    sets = [list(map(int, failed)) for _, found in files for failed in found.scenarios.values()]
    failable = forest_of(cover).faults
    for name, elements in zip(names, sets, strict=True):
        if not all(failable.first <= element < failable.stop for element in elements):
            cause = f"but {file} was built with --faults {cover.faults}"
        elif len(elements) > cover.f:
            cause = f"{len(elements)} failures, but {file} was built with -f {cover.f}"
        else:
            continue
        failed = set_name(cover.graph, elements)
        raise InputError(f"{', '.join(scenarios)}: the scenario {name!r} fails {failed}, {cause}")

    def rows() -> Iterator[tuple[str, int, list[int]]]:
        for part in spans(len(sets), _HITS_AT_ONCE // max(1, forest_of(cover).trees)):
            for name, hits in zip(names[part], cover.query(sets[part]), strict=True):
                yield name, len(hits), hits.tolist()

    write_rows(destination, ("scenario", "count", "subgraphs"), rows())


@click.command()
@click.argument("file")
@decorators.as_json
def info(file: str, as_json: bool) -> None:
    """Describe a saved covering or oracle."""
    from gpurpc import Covering, load
    from gpurpc.covering.covering import forest_of
    from gpurpc.planning.output.writers import write_facts

    saved = load(file, "cpu", max_memory=1)  # so that no sampled row is made
    facts = _facts(saved)
    if isinstance(saved, Covering):
        facts["memory_bytes"] = forest_of(saved).full_bytes
    write_facts(facts, as_json)


def _sampled_facts(cover: Covering, queries: int, seed: int) -> dict[str, Any]:
    import numpy as np

    found = cover.coverage(queries, seed, progress=True)
    note("a sample of random pairs, with each failure on the pair's shortest path at the time")
    names = "queries", "cut_off", "exact", "share", "low", "high"
    finite = found.stretches[np.isfinite(found.stretches)]
    return {name: getattr(found, name) for name in names} | {
        "no_path_kept": len(found.stretches) - len(finite),
        "median_stretch": float(np.median(finite)) if len(finite) else None,
        "worst_stretch": float(finite[-1]) if len(finite) else None,
    }


@click.command()
@click.argument("file")
@click.option("--exhaustive", is_flag=True, help="Search every failure set, however many.")
@click.option(
    "--sample", type=int, metavar="N", help="Instead, measure the share of N queries it serves."
)
@decorators.seed
@click.option("-o", "--output", metavar="FILE", help="If it passes, save it here, marked as sound.")
@decorators.shared("scheduler", "backend", "max_work")
@decorators.as_json
def verify(
    file: str,
    exhaustive: bool,
    sample: int | None,
    seed: int,
    output: str | None,
    scheduler: str | None,
    backend: str,
    max_work: float | None,
    as_json: bool,
) -> int:
    """Check a covering against the definition.

    If it is none, print a counterexample and exit with status 1. A sample only measures.
    """
    from gpurpc import load
    from gpurpc.backends.cluster import connected
    from gpurpc.planning.output.writers import write_facts
    from gpurpc.planning.results.names import link_names, set_name
    from gpurpc.storage.files import require_writable

    if sample is not None and (exhaustive or output):
        raise InputError("--sample proves nothing, so it goes with neither --exhaustive nor -o")
    if output:
        require_writable(output)
    saved = load(file, backend)
    cover = inputs.covering_in(saved, file)
    if sample is not None:
        write_facts(_sampled_facts(cover, whole_number("--sample", sample), seed), as_json)
        return 0
    with connected(scheduler) as client:
        result = cover.verify(
            exhaustive=exhaustive, progress=True, client=client, max_work=max_work
        )
    note(
        "checked by searching every failure set"
        if result.exhaustive
        else "checked by core pairs and spot checks; --exhaustive searches every failure set"
    )
    found = result.counterexample
    if found is None:
        if output:
            saved.save(output)
        write_facts({"ok": True, "exhaustive": result.exhaustive}, as_json)
        return 0
    failed = set_name(cover.graph, found.failures.ids)
    note(
        f"not a covering: with {failed or 'nothing'} down, no subgraph of G_F has a shortest path "
        f"from {found.source} to {found.target}"
    )
    facts = {"ok": False, "source": found.source, "target": found.target, "failures": failed}
    if names := link_names(cover.graph, found.failures.ids):
        facts["links"] = names
    facts["exhaustive"] = result.exhaustive
    by_label = {"edges": found.failures.edges, "nodes": found.failures.nodes}
    write_facts(facts | by_label if as_json else facts, as_json)
    return 1


COMMANDS = build, query, info, verify
