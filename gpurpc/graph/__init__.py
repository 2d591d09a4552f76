"""The graph: its labels, weights and links, what can fail, and conversions to it."""

from gpurpc.graph.graph import (
    Graph,
    Inside,
    changed,
    graph_digest,
    inside,
    is_on_earth,
    lines_of,
    require_graph,
)

with_two_way_links = Graph.with_two_way_links  # a release had it as a function

__all__ = [
    "Graph",
    "Inside",
    "changed",
    "graph_digest",
    "inside",
    "is_on_earth",
    "lines_of",
    "require_graph",
    "with_two_way_links",
]
