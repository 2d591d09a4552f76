"""`availability`: bounds on the chance that each pair has a short enough path."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.cli import inputs
from gpurpc.cli.answers.request import ROUTES_AT_ONCE, ROWS_AT_ONCE, Request
from gpurpc.cli.cells import Block
from gpurpc.cli.output import note
from gpurpc.cli.pictures.maps import Marks
from gpurpc.cli.pictures.report import MOST_ROWS
from gpurpc.cli.writers import GEOMETRY
from gpurpc.errors import InputError
from gpurpc.graph.labels import as_ids
from gpurpc.readers.demands import read_pair_column
from gpurpc.readers.network.chances import link_chances

_DIGITS = 14  # of a chance or a limit; the rest is rounding


def _number(text: str) -> float | None:
    """Read 0.001, 0,001 or 0.1%. Anything else may be the name of a column."""
    bare = text.strip().removesuffix("%")
    is_percent = bare != text.strip()
    try:
        number = float(bare.replace(",", ".") if is_percent or bare.startswith("0,") else bare)
    except ValueError:
        return None
    return number / 100 if is_percent else number


def _chances(request: Request) -> NDArray[np.float64]:
    graph = request.graph
    options = request.options
    network = request.opened.network
    given, up = options.probability, options.up
    of_nodes = _number(options.node_probability)
    if of_nodes is None:
        raise InputError(f"--node-probability {options.node_probability} is no number")
    number = _number(given)
    if number is not None:
        if up is None and 0.5 < number <= 1:
            note(f"-p {given} is taken as the chance of being down; if it is up, give --up")
        of_links = np.full(graph.m, 1 - number if up else number)
    elif network is None:
        raise InputError(f"{request.path} keeps no column {given!r}: give the network's own file")
    else:
        of_links = link_chances(network, given, up)
    return np.append(of_links, np.full(graph.n, of_nodes))


def _limits(request: Request, kept: NDArray[np.bool_] | None) -> NDArray[np.float64] | float:
    limit = request.options.limit
    number = np.inf if limit is None else _number(limit)
    if number is not None:
        return number
    if kept is None:
        raise InputError(
            f"--limit {limit} is no number, and there are no --pairs to have such a column"
        )
    return read_pair_column(str(request.options.pairs), request.graph, request.dialect, str(limit))[
        kept
    ]


def answer_availability(request: Request) -> None:
    options = request.options
    oracle = request.oracle()
    pairs, kept = request.pairs()
    chances = _chances(request)
    limits = _limits(request, kept)
    stretch = options.stretch
    with inputs.connected(options.scheduler) as client:
        bounds = oracle.availability(
            chances,
            options.failures,
            limits,
            request.labelled(pairs),
            stretch=stretch,
            progress=True,
            client=client,
            **request.limits,
        )
    order = np.lexsort((bounds.high, bounds.low))[: options.top or None]
    if gap := (bounds.high - bounds.low).max(initial=0):
        note(f"the bounds are at most {gap:.2g} apart; a higher -f narrows them")

    def unharmed(rows: NDArray[np.int64]) -> tuple[Any, ...]:
        return as_ids(bounds.source[rows]), as_ids(bounds.target[rows]), np.full((len(rows), 1), -1)

    def block(rows: NDArray[np.int64]) -> Block:
        lengths = np.broadcast_to(limits, bounds.low.shape)[rows]
        if stretch not in (None, np.inf):
            lengths = stretch * oracle.distances(*unharmed(rows))
        table = request.end_columns(bounds.source[rows], bounds.target[rows])
        table["limit"] = np.array([float(f"{limit:.{_DIGITS}g}") for limit in lengths.tolist()])
        return table | {name: bounds[name][rows].round(_DIGITS) for name in ("low", "high")}

    def with_shapes(rows: NDArray[np.int64]) -> Block:
        if request.shapes is None:
            return block(rows)
        return block(rows) | {
            GEOMETRY: request.shapes.of_routes(bounds.source[rows], oracle.routes(*unharmed(rows)))
        }

    if options.report:
        first = unharmed(order[:MOST_ROWS])
        routes = zip(oracle.routes(*first), *first[:2], strict=True)
        facts = {
            f"a link is {'up' if options.up else 'down'}": options.probability,
            "a node is down": _number(options.node_probability) or None,
            "limit": options.limit
            or (f"{stretch:g} times the distance" if stretch else "any path"),
            "failures followed": options.failures,
        }
        marks = [Marks(usual=[route], ends=ends) for route, *ends in routes]
        request.report(
            "availability",
            facts,
            block(order[:MOST_ROWS]),
            len(order),
            marks,
            usual="the usual route",
        )
    parts = spans(len(order), ROUTES_AT_ONCE if request.shapes else ROWS_AT_ONCE // 8)
    request.write(
        ["source", "target", "limit", "low", "high"], (with_shapes(order[part]) for part in parts)
    )
