"""The scenarios of a question as one batch of failure sets, on the graph that has its points."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError
from gpurpc.graph import Graph
from gpurpc.planning.request import Request
from gpurpc.planning.study.attaching import with_connectors
from gpurpc.planning.study.chances import probabilities_of, warn_of_order
from gpurpc.planning.study.scenario_files import ListedScenarios
from gpurpc.planning.study.slowdowns import RoutedNetwork, routed_network


def mask_of(graph: Graph, sets: Iterable[Sequence[int] | NDArray[Any]]) -> Any:
    """Return sets of distinct elements as a sparse mask, with the connectors of their links."""
    from scipy import sparse

    rows = [np.asarray(elements, np.int32) for elements in sets]
    starts = np.cumsum([0, *map(len, rows)])
    elements = np.concatenate([np.zeros(0, np.int32), *rows])
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts  # or SciPy widens both
    marks = np.ones(len(elements), np.bool_)
    mask = sparse.csr_array((marks, elements, starts), (len(rows), graph.m + graph.n))
    return with_connectors(graph, mask)


def rows_of(mask: Any) -> list[NDArray[np.int32]]:
    return np.split(mask.indices, mask.indptr[1:-1])[: mask.shape[0]]


def in_larger_graph(elements: Any, smaller: Graph, larger: Graph) -> NDArray[np.int32]:
    """Renumber elements for a graph with more edges, which come before the nodes."""
    elements = np.asarray(elements, np.int32)
    if larger.m == smaller.m:
        return elements
    return np.where(elements >= smaller.m, elements + (larger.m - smaller.m), elements)


class Scenarios:
    """Attributes:
    listed: each scenario, by the ids of the network as it was read.
    closed: a sparse mask of what each closes in the graph, with connectors and entrances.
    named_graph: the graph, with its links named as the files name them where it can be.
    origin: the files and hazards, in words.
    """

    def __init__(
        self,
        listed: ListedScenarios,
        request: Request,
        graph: Graph,
        closers: NDArray[np.int64] | None,
    ) -> None:
        """`closers` has the element that closes each target, if targets can fail."""
        base = listed.graph
        self.listed = listed.scenarios
        self.names = [scenario.name for scenario in self.listed]
        self.origin = ", ".join(listed.places)
        self.named_graph = base if graph.n == base.n else graph
        self._request = request
        self._graph = graph
        sets = [in_larger_graph(scenario.closed, base, graph) for scenario in self.listed]
        if closers is not None:
            flooded = (closers[scenario.flooded_targets] for scenario in self.listed)
            sets = list(map(np.union1d, sets, flooded))
        self.closed = mask_of(graph, sets)

    def __len__(self) -> int:
        return len(self.listed)

    @property
    def slow_links(self) -> bool:
        return any(len(scenario.slowdown.edges) for scenario in self.listed)

    def refuse_slowdowns(self, question: str) -> None:
        if self.slow_links:
            raise InputError(
                f"{self.origin}: a factor slows a link, but `{question}` knows only failures: "
                "remove that column, or those rows"
            )

    def routed_part(self, part: slice) -> RoutedNetwork:
        slowdowns = [scenario.slowdown for scenario in self.listed[part]]
        return routed_network(self._graph, self.closed[part], slowdowns)

    @cached_property
    def routed(self) -> RoutedNetwork:
        slowdowns = [scenario.slowdown for scenario in self.listed]
        return routed_network(self._graph, self.closed, slowdowns)

    @cached_property
    def probabilities(self) -> NDArray[np.float64] | None:
        stated = [scenario.stated_chance for scenario in self.listed]
        found = probabilities_of(self._request, self.names, stated)
        if self._request.return_periods is not None:
            warn_of_order(self._request.return_periods, self.names, np.diff(self.closed.indptr))
        return found
