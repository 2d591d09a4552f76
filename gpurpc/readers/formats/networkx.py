"""A networkx graph, read as its GraphML would be, but with its own labels."""

from typing import Any

from gpurpc.readers.formats.graphml import add_geometry
from gpurpc.readers.network.items import Item, from_items
from gpurpc.readers.network.records import Records
from gpurpc.readers.text import Text


def read(G: Any) -> Records:
    """Read a graph in memory as its file would be read. Its labels stay the objects they are."""
    place = {label: node for node, label in enumerate(G)}
    nodes = [
        Item(None, attributes | {"id": place[label]}) for label, attributes in G.nodes(data=True)
    ]
    keys = (
        [{"key": key} for *_, key in G.edges(keys=True)]
        if G.is_multigraph()
        else [{}] * len(G.edges)
    )
    edges = [
        Item(None, attributes | key | {"source": place[u], "target": place[v]})
        for (u, v, attributes), key in zip(G.edges(data=True), keys, strict=True)
    ]
    records = from_items(Text("<network>", ""), nodes, edges, G.is_directed())
    records.labels, records.aliases = list(place), {}
    add_geometry(records, nodes, str(G.graph.get("crs") or "") or None)
    return records
