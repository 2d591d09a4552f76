"""`unreachable`: the nodes that are apart before anything fails."""

from gpurpc.planning.answering import question
from gpurpc.planning.results.cells import Block
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.study.study import Answer, Study


@question
def unreachable(study: Study) -> Answer:
    """A row for each such `node`.

    >>> import networkx
    >>> unreachable(networkx.Graph([(0, 1), (1, 2), (3, 4)]))["node"].to_pylist()
    [3, 4]
    """
    nodes = study.graph.unreachable()
    block: Block = {"node": study.named("node", nodes)}
    if study.tracer:
        block[GEOMETRY] = [study.tracer.of_set([study.graph.m + node]) for node in nodes.tolist()]
    return study.answer(["node"], [block])
