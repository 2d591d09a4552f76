"""`unreachable`: the nodes that are apart before anything fails."""

from collections.abc import Sequence

from gpurpc.common.aliases import ArrowTable, Source, Where
from gpurpc.common.progress import Progress
from gpurpc.planning.answering import ask, question
from gpurpc.planning.results.cells import Block
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import Answer
from gpurpc.planning.study.study import Study


def answer(study: Study) -> Answer:
    nodes = study.graph.unreachable()
    block: Block = {"node": study.named("node", nodes)}
    if study.tracer:
        block[GEOMETRY] = [study.tracer.of_set([study.graph.m + node]) for node in nodes.tolist()]
    return study.answer(["node"], [block])


@question
def unreachable(
    network: Source,
    *,
    weight: str | int | bool | None = None,
    unweighted: bool = False,
    speed: str | float | None = None,
    length_unit: str | None = None,
    directed: bool | None = None,
    format: str | None = None,
    where: Where | None = (),
    names: str | None = None,
    oneway: str | None = None,
    direction: str | None = None,
    reverse_weight: str | None = None,
    impassable: float | None = None,
    follow: str | None = None,
    join: float = 0,
    join_at: str = "junctions",
    crs: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    header: bool | None = None,
    terminals: Source = None,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    geometry: bool = True,
    progress: Progress = None,
) -> ArrowTable:
    """A row for each such `node`.

    >>> import networkx
    >>> unreachable(networkx.Graph([(0, 1), (1, 2), (3, 4)]))["node"].to_pylist()
    [3, 4]
    """
    return ask("unreachable", answer, locals())
