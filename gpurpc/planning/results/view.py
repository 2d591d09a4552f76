"""An answer, and what a picture or a report shows of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from gpurpc.oracle.ranking import Ranking
from gpurpc.planning.results.cells import Block
from gpurpc.planning.results.origins import Origins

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
    statuses: Any = None  # of the view's homes
    earlier: Any = ()  # links that earlier steps protect
    chosen: Any = ()  # those of this step, or the one whose load is shown
    slowed: Any = ()  # edges
    flooded: Any = ()  # the nodes of targets that serve nobody
    totals: Sequence[tuple[float, str]] = ()  # each a number, and the words that follow it


class Harm(NamedTuple):
    """What each of some elements does when it fails alone: by detours, and by cutting off."""

    elements: NDArray[Any]
    detours: NDArray[Any]
    detours_title: str
    cut_off: NDArray[Any]
    cut_off_title: str


class Heat(NamedTuple):
    """A value for each edge, by which a map colours it. A utilization is a share of 1, or NaN."""

    values: NDArray[Any]
    title: str
    is_utilization: bool


class Curve(NamedTuple):
    """Points in the order of x. A stepped curve keeps each y up to the next x."""

    title: str
    x_label: str
    y_label: str
    xs: Sequence[float]
    ys: Sequence[float]
    names: Sequence[str]
    is_stepped: bool = False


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
    summary: Sequence[str] = ()  # sentences about all rows
    choices: Sequence[str] = ()  # the names of the rows, if they are scenarios or steps
    first_shown: int = 0
    origins: Origins | None = None
    background: Marks = Marks()  # whose closed and slowed links show under every row
    curve: Curve | None = None
    heat: Heat | None = None
    notes: Sequence[str] = ()  # on how to read the table
    details: Sequence[Block] = ()  # a further table for each row, if there are any


class Provenance(NamedTuple):
    """What a reader needs in order to judge a report, and to make it again."""

    files: Mapping[str, str]
    assumptions: Mapping[str, str]
    warnings: Sequence[str]
    command: str


class Answer(NamedTuple):
    """Rows that are made as they are taken, and what a picture would show of them."""

    columns: list[str]
    blocks: Iterable[Block]
    view: Callable[[], View] | None = None
