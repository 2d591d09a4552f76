"""What the commands on all failure sets do: read the question, ask an oracle, and show the rows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Graph, Oracle
from gpurpc.backends.cpu import CPU
from gpurpc.cli import engine, inputs
from gpurpc.cli.names import link_names, set_name
from gpurpc.cli.output import note, write_rows
from gpurpc.cli.pictures import plots
from gpurpc.cli.pictures.report import MOST_ROWS, Marks, write_report
from gpurpc.errors import InputError, whole_number
from gpurpc.graph import inside
from gpurpc.graph.failures import Failables, Faults, nth_combinations, padded
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.demands import Demands
from gpurpc.oracle.oracle import ranking_of
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.node_lists import Ends, counted_pairs
from gpurpc.paths.search import Search
from gpurpc.readers.demands import read_pair_column, read_pairs, read_volumes
from gpurpc.readers.scenarios import read_scenarios

_DIGITS = 14  # of a chance; the rest is rounding
_KINDS = {"edges": "links", "nodes": "nodes", "both": "links and nodes"}


class Asked:
    """A command's network and options."""

    def __init__(self, path: str, reading: inputs.Reading, options: Mapping[str, Any]) -> None:
        self.path, self.options, self.dialect = path, options, reading.dialect_beside(path)
        if options.get("plot"):
            plots.require(options["plot"])
        self.opened = reading.open(path, options["backend"], options["both_ways"])
        self.graph = self.opened.graph
        self.limits = {name: options[name] for name in ("max_memory", "max_work")}

    def searching(self) -> Oracle:
        return engine.searching(self.opened, self.options["backend"])

    def pairs(self) -> Ends | None:
        path = self.options["pairs"]
        return read_pairs(path, self.graph, self.dialect) if path else None

    def labelled(self, ends: Ends | None) -> list[tuple[Any, Any]] | None:
        nodes = self.graph.nodes
        return ends and [
            (nodes[u], nodes[v]) for u, v in zip(*(end.tolist() for end in ends), strict=True)
        ]  # type: ignore[return-value]

    def show(
        self,
        title: str,
        asked: dict[str, Any],
        columns: Sequence[str],
        rows: Iterable[Sequence[Any]],
        marks: Callable[[], list[Marks]],
        **legend: str,
    ) -> None:
        """Print the rows, and write the report if one is wanted."""
        graph, report = self.graph, self.options["report"]
        if report:
            rows = list(rows)
            network = f"{graph.n:,} nodes, {graph.m:,} {'arcs' if graph.directed else 'links'}"
            asked = {"network": network, "lengths": self.opened.measure} | asked
            files = {name: self.options.get(name) for name in ("demands", "pairs")}
            asked |= {name: _short_name(path) for name, path in files.items() if path}
            write_report(
                report,
                f"{_short_name(self.path)}: {title}",
                asked,
                graph,
                columns,
                rows,
                marks(),
                legend,
            )
        write_rows(columns, rows, self.options["as_json"])


def _short_name(path: str) -> str:
    return path if path.startswith("topohub:") else PurePath(path).name


def answer_impact(asked: Asked, f: int | None, scenarios: str | None) -> None:
    graph, options, size = asked.graph, asked.options, 1 if f is None else whole_number("f", f)
    among: Faults | Failables = Faults.of(graph, options["faults"])
    faults, most = options["faults"], size
    if scenarios:
        names, sets = read_scenarios(scenarios, graph, asked.dialect)
        if len(sets) < size:
            raise InputError(
                f"{scenarios} has {f'only {len(sets)} scenarios' if sets else 'no scenario'}"
            )
        among = Failables(padded([[*one, -1] for one in sets]).astype(np.int32))
        _, most, faults, _ = engine.job_for(graph, sets)
    demands = options["demands"] and Demands.from_ids(
        graph, *read_volumes(options["demands"], graph, asked.dialect)
    )
    with inputs.connected(options["scheduler"]) as client:
        oracle = engine.for_impact(asked.opened, most, faults, options, client)
        question = (
            among,
            size,
            options["top"],
            options["by"],
            demands or None,
            bool(options["plot"]),
        )
        ranking = ranking_of(oracle, *question, client=client, **asked.limits)
    note(f"ranked {ranking.total:,} failure sets")
    worst, units = ranking.sets.tolist(), "demand" if options["demands"] else "pairs"
    if scenarios:
        chosen = nth_combinations(len(names), size, ranking.numbers).tolist()
        titles = [" + ".join(names[index] for index in indices) for indices in chosen]
    else:
        titles = [set_name(graph, elements) for elements in worst]
    table: dict[str, list[Any]] = {"scenario": titles} | {
        name: column.tolist() for name, column in ranking.impact.items()
    }
    stretched = list(zip(table["worst_source"], table["worst_target"], strict=True))
    for name in ("worst_source", "worst_target"):
        table[name] = [graph.nodes[node] if node >= 0 else None for node in table[name]]
    if inside(graph).links.names:
        table["links"] = [link_names(graph, elements) for elements in worst]
        titles = [
            f"{title} ({links})" if links and links != title else title
            for title, links in zip(titles, table["links"], strict=True)
        ]
    if options["plot"]:
        plots.draw_impact(options["plot"], asked.path, graph, titles, ranking, units)
    what = (
        f"{size} of the scenarios in {_short_name(scenarios)}"
        if scenarios
        else f"{size} of the {_KINDS[faults]}"
    )
    asked.show(
        f"the worst of {ranking.total:,} failure sets",
        {"failing": what, "counting": units, "ranked by": options["by"].replace("_", " ")},
        list(table),
        zip(*table.values(), strict=True),
        lambda: [
            Marks(failed, ends=pair * (pair[0] >= 0))
            for failed, pair in zip(worst[:MOST_ROWS], stretched, strict=False)
        ],
        failed="failed",
        ends="the pair with the worst stretch",
    )


def _paths(
    graph: Graph, sources: NDArray[np.int64], targets: NDArray[np.int64], sets: NDArray[Any]
) -> list[list[int]]:
    """Return the edges of a shortest path for each row that a report shows."""
    rows = slice(MOST_ROWS)
    return [
        edges or []
        for edges in Search(CPU, net_of(graph)).paths(sources[rows], targets[rows], sets[rows])
    ]


def _end_columns(
    graph: Graph, sources: NDArray[np.int64], targets: NDArray[np.int64]
) -> dict[str, list[Any]]:
    return {
        name: [graph.nodes[node] for node in ids.tolist()]
        for name, ids in (("source", sources), ("target", targets))
    }


def answer_worst(asked: Asked) -> None:
    graph, options, pairs = asked.graph, asked.options, asked.labelled(asked.pairs())
    with inputs.connected(options["scheduler"]) as client:
        case = asked.searching().worst_case(
            options["f"], options["faults"], pairs, progress=True, client=client, **asked.limits
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = np.where(case.longest == case.distance, 1.0, case.longest / case.distance)
    links = np.append(
        inside(graph).links.first_arcs == np.arange(graph.m), [True] * graph.n + [False]
    )
    cut_by = np.where(
        np.isinf(case.distance),
        0,
        np.where(case.cut_failures[:, 0] < 0, np.inf, links[case.cut_failures].sum(axis=1)),
    )
    order = np.lexsort((-case.longest, -stretch, cut_by))[: options["top"] or None]
    ends, causes, cuts = (
        (case.source[order], case.target[order]),
        case.longest_failures[order],
        case.cut_failures[order],
    )
    table = _end_columns(graph, *ends)
    table |= {
        "distance": case.distance[order].tolist(),
        "longest": case.longest[order].tolist(),
        "stretch": stretch[order].tolist(),
    }
    for suffix, name_of in [("failures", set_name), ("links", link_names)][
        : 1 + bool(inside(graph).links.names)
    ]:
        for prefix, sets in (("longest", causes), ("cut", cuts)):
            distinct, rows = np.unique(sets, axis=0, return_inverse=True)
            names = [name_of(graph, elements) for elements in distinct.tolist()]
            table[f"{prefix}_{suffix}"] = [names[row] for row in rows.ravel().tolist()]
    asked.show(
        "each pair's worst case",
        {"failing": f"up to {options['f']} of the {_KINDS[options['faults']]}"},
        list(table),
        zip(*table.values(), strict=True),
        lambda: list(
            map(
                Marks,
                causes.tolist(),
                cuts.tolist(),
                _paths(graph, *ends, causes),
                np.transpose(ends).tolist(),
            )
        ),
        path="the longest detour",
        failed="the failures that cause it",
        cut="the fewest that cut the pair off",
    )


def _number(text: str) -> float | None:
    """Read 0.001, 0,001 or 0.1%. Anything else may be the name of a column."""
    try:
        return float(text.strip().removesuffix("%").replace("0,", "0.", text.startswith("0,"))) / (
            100 if text.strip().endswith("%") else 1
        )
    except ValueError:
        return None


def _chances(asked: Asked) -> NDArray[np.float64]:
    graph, links, nodes = (
        asked.graph,
        asked.options["probability"],
        _number(asked.options["node_probability"]),
    )
    if nodes is None:
        raise InputError(f"--node-probability {asked.options['node_probability']} is no number")
    number = _number(links)
    return np.append(
        asked.opened.column(links) if number is None else np.full(graph.m, number),
        np.full(graph.n, nodes),
    )


def _limits(asked: Asked, oracle: Oracle, ends: Ends | None) -> NDArray[np.float64] | float:
    limit, stretch, pairs = (asked.options[name] for name in ("limit", "stretch", "pairs"))
    if stretch is not None:
        if ends is None:
            counted = counted_pairs(asked.graph, oracle.sources, oracle.targets)
            ends = np.divmod(counted.of(counted.sources).keys, max(asked.graph.n, 1))
        distances = oracle.distances(
            as_ids(ends[0]), as_ids(ends[1]), np.full((len(ends[0]), 1), -1)
        )
        return stretch * distances * (1 + 1e-12)  # so that a path of just that stretch counts
    number = np.inf if limit is None else _number(limit)
    if number is None and not pairs:
        raise InputError(
            f"--limit {limit} is no number, and there are no --pairs to have such a column"
        )
    return read_pair_column(pairs, asked.graph, asked.dialect, limit) if number is None else number


def answer_availability(asked: Asked) -> None:
    graph, options, oracle, given = asked.graph, asked.options, asked.searching(), asked.pairs()
    chances, limits = _chances(asked), _limits(asked, oracle, given)
    with inputs.connected(options["scheduler"]) as client:
        bounds = oracle.availability(
            chances,
            options["f"],
            limits,
            asked.labelled(given),
            progress=True,
            client=client,
            **asked.limits,
        )
    order = np.lexsort((bounds.high, bounds.low))[: options["top"] or None]
    ends = bounds.source[order], bounds.target[order]
    table = _end_columns(graph, *ends)
    table["limit"] = [
        float(f"{limit:.11g}")
        for limit in np.broadcast_to(limits, bounds.low.shape)[order].tolist()
    ]
    table |= {name: bounds[name][order].round(_DIGITS).tolist() for name in ("low", "high")}
    if len(order):
        note(
            f"the bounds are at most {(bounds.high - bounds.low).max():.2g} apart; "
            "a higher -f narrows them"
        )
    limit = options["limit"] or (
        options["stretch"] and f"{options['stretch']:g} times the distance"
    )
    down = {
        "a link is down": options["probability"],
        "a node is down": _number(options["node_probability"]) or None,
    }
    asked.show(
        "availability",
        down | {"limit": limit or "any path", "failures followed": options["f"]},
        list(table),
        zip(*table.values(), strict=True),
        lambda: [
            Marks(path=path, ends=pair)
            for path, pair in zip(
                _paths(graph, *ends, np.full((len(order), 1), -1)),
                np.transpose(ends).tolist(),
                strict=False,
            )
        ],
        path="the pair's path without failures",
    )
