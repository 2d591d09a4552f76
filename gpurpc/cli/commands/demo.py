"""The demo: the whole product on a real backbone."""

import time
from typing import Any

import click

from gpurpc.cli import decorators
from gpurpc.cli.notes import note

_NETWORK = "topohub:sndlib/cost266"
_SETS = 100_000
_WORST = 5
_LINKS = [("Brussels", "Paris"), ("Berlin", "Warsaw")]
_ENDS = ("Madrid", "Warsaw")

_STORY = """\
Network   {network}: {nodes} cities and {edges} links, in km
Covering  {subgraphs} subgraphs keep every shortest path under any 2 link failures (L={L}),
          where one for each failure set would be {one_per_failure_set:,}
Backend   {backend}
Queries   {failure_sets:,} failure sets in one batch, at {sets_per_second:,} a second

Example   with {example_failures} down,
          {example_subgraphs} of the subgraphs avoid both links, and the best of them leads
          {path}
          in {example_distance:.0f} km instead of {example_distance_before:.0f} km

The worst of all {double_failures:,} double failures
  pairs cut off  pairs longer  km added  links"""


@click.command()
@decorators.shared("backend")
@decorators.as_json
def demo(backend: str, as_json: bool) -> None:
    """Cover a European backbone, query it, and rank its failures."""
    import numpy as np

    import gpurpc
    from gpurpc.planning.output.writers import write_facts
    from gpurpc.planning.results.names import set_name

    graph = gpurpc.read_graph(_NETWORK)
    note("building a certified covering")
    cover = gpurpc.build(graph, f=2, backend=backend)
    doubles = np.column_stack(np.triu_indices(graph.m, 1))
    sets = np.random.default_rng(0).choice(doubles, _SETS)
    example = cover.query([graph.failure_set(_LINKS)])[0]
    started = time.perf_counter()
    answered = len(cover.query(sets))
    seconds = time.perf_counter() - started
    oracle = gpurpc.Oracle(cover, engine="search")  # which has less to compile
    ranking = oracle.ranking(2, top=_WORST)
    figures = [column.tolist() for column in ranking.impact.values()][:3]
    names = [set_name(graph, elements) for elements in ranking.sets.tolist()]
    facts: dict[str, Any] = {
        "network": _NETWORK,
        "nodes": graph.n,
        "edges": graph.m,
        "subgraphs": len(cover),
        "L": cover.L,
        "one_per_failure_set": 1 + graph.m + len(doubles),
        "backend": cover.backend,
        "failure_sets": answered,
        "sets_per_second": int(float(f"{answered / seconds:.2g}")),
        "example_failures": set_name(graph, graph.failure_set(_LINKS).tolist()),
        "example_subgraphs": len(example),
        "example_path": oracle.path(*_ENDS, edges=_LINKS),
        "example_distance": oracle.distance(*_ENDS, edges=_LINKS),
        "example_distance_before": oracle.distance(*_ENDS),
        "double_failures": ranking.total,
        "worst": list(zip(names, *figures, strict=True)),
    }
    if as_json:
        write_facts(facts, as_json)
        return
    print(_STORY.format(path=" - ".join(facts["example_path"]), **facts))
    for name, cut_off, longer, added in facts["worst"]:
        print(f"  {cut_off:13}  {longer:12}  {added:8,.0f}  {name}")
