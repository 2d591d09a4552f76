"""What a GMNS network keeps in the node.csv beside its links and demands: places and zones."""

import collections
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import simplified
from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError
from gpurpc.readers.decoding import read_text
from gpurpc.readers.tables.layout import DELIMITERS, first_rows
from gpurpc.readers.tables.rows import split_rows
from gpurpc.readers.text import Text

NODE_FILES = ("node.csv", "nodes.csv", "node.csv.gz", "node.parquet", "node.feather")


def is_link_table(ends: Sequence[str]) -> bool:
    return [simplified(name) for name in ends] == ["fromnodeid", "tonodeid"]


def _nodes_beside(name: str) -> tuple[str, list[dict[str, str]]]:
    """Return the name and the rows of the table of nodes in a file's folder, if there is one."""
    folder = Path(name).parent
    present = {entry.lower(): entry for entry in os.listdir(folder)} if os.path.exists(name) else {}
    for known in (known for known in NODE_FILES if known in present):
        text = read_text(folder / present[known])
        for delimiter in DELIMITERS:
            for line, cells in first_rows(text, delimiter, 1, [])[:5]:
                if "nodeid" in (header := list(map(simplified, cells))):
                    rows = split_rows(text, delimiter, [], line + 1)
                    return text.name, [dict(zip(header, row.cells, strict=False)) for row in rows]
    return "", []


def positions(name: str, labels: Sequence[str]) -> NDArray[np.float64] | None:
    try:
        source, rows = _nodes_beside(name)
        places = {
            row["nodeid"]: [float(row[axis].replace(",", ".")) for axis in ("xcoord", "ycoord")]
            for row in rows
            if row.get("xcoord") and row.get("ycoord")
        }
    except (ValueError, KeyError, OSError) as error:
        warn("no-coordinates", name, f"no coordinates are read from the nodes beside it: {error}")
        return None
    if not places:
        return None
    note(name, f"coordinates from {source}")
    return np.array([places.get(label, [np.nan] * 2) for label in labels]).reshape(-1, 2)


class Zones:
    """Finds the nodes that stand for a zone."""

    def __init__(self, source: str, rows: list[dict[str, str]]) -> None:
        self._source = source
        self._rows: dict[str, list[dict[str, str]]] = collections.defaultdict(list)
        for row in rows:
            self._rows[row.get("zoneid", "").removesuffix(".0")].append(row)

    @classmethod
    def of(cls, text: Text, ends: Sequence[str], network: str | None) -> "Zones | None":
        """Return the zones that a table's end columns name, or None if they name nodes."""
        names = [simplified(name) for name in ends]
        if not names or not all("zone" in name for name in names):
            return None
        for beside in filter(None, (text.name.partition("#")[0], network)):
            source, rows = _nodes_beside(beside)
            if any(row.get("zoneid") for row in rows):
                note(text.name, f"{source} says which node each zone is")
                return cls(source, rows)
        if names[0] in ("ozoneid", "ozone", "dzoneid", "dzone"):
            raise text.error(
                None,
                f"{ends[0]!r} and {ends[1]!r} name zones, but no node.csv with the columns node_id "
                "and zone_id lies beside the file: add it, or call the columns source and target "
                "if they hold nodes",
            )
        return None

    def nodes_of(self, zone: str) -> list[str]:
        """Return a zone's centroids, or else all its nodes."""
        rows = self._rows.get(zone.removesuffix(".0"), [])
        rows = [row for row in rows if row.get("nodetype", "").lower() == "centroid"] or rows
        if not rows:
            raise InputError(f"no nodes of {self._source} have the zone_id {zone!r}")
        return [row["nodeid"] for row in rows]
