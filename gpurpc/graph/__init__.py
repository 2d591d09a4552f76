"""The graph: its labels, weights and links, what can fail, and conversions to it."""

from gpurpc.graph.graph import (
    Graph,
    Inside,
    changed,
    graph_digest,
    inside,
    networkx_without,
    require_graph,
    with_two_way_links,
)

__all__ = [
    "Graph",
    "Inside",
    "changed",
    "graph_digest",
    "inside",
    "networkx_without",
    "require_graph",
    "with_two_way_links",
]
