"""What a map shows of a failure set: the detours of those who suffer most, and who is cut off."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph import Graph
from gpurpc.graph.demands import Demands
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.paths.node_lists import counted_pairs
from gpurpc.paths.routes import Routes
from gpurpc.planning.results.origins import Origins, statuses_of
from gpurpc.planning.results.view import Marks

_PAIRS_SHOWN = 3
_MOST_SEARCHED = 2_000_000  # sources times nodes; past that, only the worst pair's source is tried


def _most_stretched(before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.int64]:
    longer = np.flatnonzero(np.isfinite(after) & (after > before * (1 + 1e-12)))
    with np.errstate(divide="ignore"):
        return longer[np.argsort(-after[longer] / before[longer], kind="stable")]


class Highlighter:
    """Finds the marks of failure sets. With `origins`, each goes to its nearest target.

    The oracle's graph may have slower copies of the edges of `graph`, which `dry_routes` undoes.
    """

    def __init__(
        self,
        graph: Graph,
        oracle: Oracle,
        dry_routes: Callable[[Routes], Routes],
        demands: Any,
        origins: Origins | None,
    ) -> None:
        self._graph = graph
        self._oracle = oracle
        self._dry_routes = dry_routes
        self._demands = demands
        self._origins = origins

    @cached_property
    def _apart(self) -> NDArray[np.int64]:
        return self._graph.unreachable()

    def marks(
        self, closed: Sequence[int], failed: Sequence[int], source: int, target: int
    ) -> Marks:
        """Take what a set closes in the graph, what it fails for the oracle, and its worst pair.

        Without such a pair, `source` and `target` are -1.
        """
        if self._origins:
            sources, statuses = self._of_origins(self._origins, failed)
            targets = None
            found = Marks(closed, ends=sources.tolist(), statuses=statuses)
        else:
            sources, targets = self._pairs(failed, source, target)
            cut_off = np.setdiff1d(self._graph.unreachable(closed), self._apart)
            cut_off = np.setdiff1d(cut_off, np.asarray(closed, np.int64) - self._graph.m)
            ends = np.column_stack([sources, targets]).ravel()
            found = Marks(closed, ends=ends.tolist(), lost=cut_off.tolist())
        usual, detours = (
            list(self._dry_routes(self._oracle.routes(sources, targets, [down] * len(sources))))
            for down in ([], failed)
        )
        return found._replace(usual=usual, detours=detours)

    def _of_origins(
        self, origins: Origins, failed: Sequence[int]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the nodes of those who are stretched most, and the status of each home."""
        columns = np.zeros(self._graph.n, np.int64)
        columns[self._oracle.sources] = np.arange(len(self._oracle.sources))
        before, after = self._oracle.nearest([[], failed])[:, columns[origins.nodes]]
        worst = origins.nodes[_most_stretched(before, np.where(origins.volumes, after, before))]
        shown = list(dict.fromkeys(worst.tolist()))[:_PAIRS_SHOWN]
        return as_ids(np.array(shown)), statuses_of(self._graph, before, after)

    def _pairs(
        self, failed: Sequence[int], source: int, target: int
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the pairs whose routes are drawn: the given one, and others that stretch most."""
        oracle = self._oracle
        demands = self._demands
        if source < 0:
            return as_ids(np.zeros(0)), as_ids(np.zeros(0))
        sources = np.unique(demands.sources if isinstance(demands, Demands) else oracle.sources)
        if len(sources) * self._graph.n > _MOST_SEARCHED:
            sources = np.array([source])
        if isinstance(demands, Demands):
            pairs = np.unique(
                np.column_stack(demands[:2])[np.isin(demands.sources, sources)], axis=0
            )
        else:
            counted = counted_pairs(self._graph, oracle.sources, oracle.targets)
            rows, columns = counted.marks(sources, oracle.targets).nonzero()
            pairs = np.column_stack([sources[rows], oracle.targets[columns]])
        targets, columns = np.unique(pairs[:, 1], return_inverse=True)
        both = oracle.matrix([[], failed], sources=as_ids(sources), targets=as_ids(targets))
        worst = pairs[
            _most_stretched(*both[:, sources.searchsorted(pairs[:, 0]), columns])[:_PAIRS_SHOWN]
        ]
        shown = list(dict.fromkeys([(source, target), *map(tuple, worst.tolist())]))[:_PAIRS_SHOWN]
        return as_ids(np.array(shown)[:, 0]), as_ids(np.array(shown)[:, 1])
