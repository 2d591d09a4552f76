"""Warning of the columns that were not used, but look as if they change the answer."""

import collections
import re

import numpy as np

from gpurpc.errors import log
from gpurpc.graph.headings import GROUP_NAMES, simplified
from gpurpc.readers.direction import Attributes
from gpurpc.readers.numbers import Column
from gpurpc.readers.text import option
from gpurpc.readers.where import meaning_in

_LIVE = "inservice|active|enabled?|operational|online|open|live|existing|built|inuse|up"
_DEAD = (
    "outofservice|inactive|disabled|offline|closed|down|planned|proposed|retired|abandoned|"
    "decommissioned|underconstruction|removed|deleted|failed"
)
_STATUS_NAME = re.compile(rf"\w*status|lifecycle\w*|(is)?({_LIVE}|{_DEAD})")
_MOST_INSPECTED = 100_000  # links; in larger tables, only the names of columns are looked at
_NO_GROUP = ("", "-", "n/a", "none", "null", "nan")


def groups_in(cell: str) -> list[str]:
    """Return the groups in a cell such as `river;hills`, `12 40` or `['a', 'b']`."""
    if re.fullmatch(r"[\[{].*[\]}]", cell):
        cell = re.sub("['\"]", "", cell[1:-1])
    parts = re.split(r"\s+" if re.fullmatch(r"[\d\s]+", cell) else r"[;,|\n]", cell)
    return [part for part in map(str.strip, parts) if part.lower() not in _NO_GROUP]


def _is_status(name: str, column: Column) -> bool:
    """Tell whether a column seems to say that some links are not live."""
    values = set(map(meaning_in(column), column.values))
    if any(re.fullmatch(_DEAD, simplified(value)) for value in values):
        return len(values) < 20 and simplified(name) not in ("direction", "dir")
    is_measure = name.lower() in ("up", "down") and values - {0, 1}
    if is_measure or not _STATUS_NAME.fullmatch(simplified(name)):
        return False
    says_dead = 1 if re.fullmatch(f"(is)?({_DEAD})", simplified(name)) else 0
    return len(values) > 1 or says_dead in values


def _shares_groups(column: Column) -> bool:
    uses: collections.Counter[str] = collections.Counter()
    counts = np.bincount(column.codes, minlength=len(column.values)).tolist()
    for value, count in zip(column.values, counts, strict=True):
        uses.update(dict.fromkeys(groups_in(str(value)), count))
    return max(uses.values(), default=0) > 1


def warn_of_ignored(place: str, ignored: Attributes, links: int, minds_groups: bool) -> None:
    for name, read in ignored.items():
        if GROUP_NAMES.fullmatch(simplified(name)):
            if minds_groups and _shares_groups(read()):
                log.warning(
                    f"{place}: the column {name!r} looks like risk groups, but links are taken to "
                    "fail independently; to fail each group as one, give it as --scenarios too"
                )
            continue
        is_inspected = links <= _MOST_INSPECTED or _STATUS_NAME.fullmatch(simplified(name))
        if is_inspected and _is_status(name, read()):
            log.warning(
                f"{place}: the column {name!r} looks like a status, but every link is taken to "
                f"be live; keep only some with {option('where')}, as in --where {name}=VALUE"
            )
