"""What the columns of a table of lines say about bridges, tunnels and the levels of their ends."""

import re

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role, name_with_role
from gpurpc.geometry.lines import Lines
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.streets import NO, way_word

_STOREY = 10.0  # metres, for one level


def flagged(records: Records, role: str) -> tuple[str | None, NDArray[np.bool_]]:
    """Return the column that marks bridges or tunnels, and the rows that are one."""
    name = name_with_role(records.attributes, role)
    if name is None:
        return None, np.zeros(len(records.edges), np.bool_)
    codes, values = records.attributes[name]()
    return name, np.array([way_word(value) not in ("", *NO.split("|")) for value in values], bool)[
        codes
    ]


def _levels(records: Records, role: str) -> NDArray[np.int64] | None:
    """Return a column of small whole numbers. One called `layer` may hold anything else too."""
    for name in (name for name in records.attributes if has_role(name, role)):
        codes, values = records.attributes[name]()
        words = [way_word(value) or "0" for value in values]
        if all(re.fullmatch(r"-?\d", word) for word in words):
            records.used.add(name)
            return np.array(words, np.int64)[codes]
    return None


def layers_of(records: Records) -> NDArray[np.int64]:
    implied = flagged(records, "bridge")[1].astype(np.int64) - flagged(records, "tunnel")[1]
    stated = _levels(records, "layer")
    return implied if stated is None else np.where(stated, stated, implied)


def with_end_levels(records: Records, lines: Lines) -> Lines:
    """Take heights from columns such as F_ZLEV and T_ZLEV. Along a ramp, they are unknown."""
    first, last = _levels(records, "first level"), _levels(records, "last level")
    if first is None or last is None:
        return lines
    levels = np.where(first == last, first, np.nan)[lines.owners]
    levels[lines.starts[:-1]], levels[lines.starts[1:] - 1] = first, last
    return lines._replace(points=np.column_stack([lines.points[:, :2], _STOREY * levels]))
