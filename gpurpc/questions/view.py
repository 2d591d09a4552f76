"""What a picture or a report shows of an answer."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from gpurpc.oracle.ranking import Ranking
from gpurpc.questions.rows.cells import Block

MOST_ROWS = 200


class Marks(NamedTuple):
    """What a map shows for one row. Routes are lists of edges."""

    failed: Any = ()
    cut: Any = ()  # further elements, which would cut a pair off
    usual: Any = ()  # routes
    detours: Any = ()
    ends: Any = ()  # the nodes at their ends
    lost: Any = ()  # the nodes that are cut off
    series: Any = ()  # the elements that do the same harm as `failed`
    further: Any = ()  # the sources whose nearest target is further off


class Harm(NamedTuple):
    """What each of some elements does when it fails alone: by detours, and by cutting off."""

    elements: NDArray[Any]
    detours: NDArray[Any]
    detours_title: str
    cut_off: NDArray[Any]
    cut_off_title: str


class View(NamedTuple):
    """`rows` and their `marks` are the first of `total`. `legend` explains each kind of mark."""

    title: str
    facts: Mapping[str, Any]
    rows: Block
    total: int
    marks: list[Marks]
    legend: Mapping[str, str]
    harm: Harm | None = None
    ranking: Ranking | None = None  # from which the rows come
    unit: str = ""  # of what is cut off
