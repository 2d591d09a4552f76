"""Notes and warnings about what a user gave. Both are logged, and a warning is a record too."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterable, Iterator
from typing import SupportsInt

from gpurpc.errors import log

_MOST_ROWS = 1000  # that a record lists


class Place(str):
    """A file, or one line of it, as a message spells that."""

    file: str
    line: int | None

    @classmethod
    def of(cls, file: str, line: int | None = None, row: int | None = None) -> "Place":
        """A table in memory has no lines, so its `row` is named instead."""
        if row is not None:
            place = cls(f"{file}, row {row}")
        elif line:
            place = cls(f"{file}, line {line}")
        else:
            place = cls(file)
        place.file = file
        place.line = int(line) if line and row is None else None
        return place


@dataclasses.dataclass(frozen=True)
class WarningRecord:
    """Something that may have been meant otherwise.

    Attributes:
        code: the kind of warning. Unlike the wording, it stays the same in later releases.
        message: the whole text, as it is logged.
        file: what it is about, if that is a file or a table.
        line: of that file, if the message names one.
        rows: the first of the rows that it is about, counted from 0 as in the column `row`.
        remedy: what to do about it, if the message says.
    """

    code: str
    message: str
    file: str | None = None
    line: int | None = None
    rows: tuple[int, ...] = ()
    remedy: str | None = None


_collectors: contextvars.ContextVar[tuple[list[WarningRecord], ...]] = contextvars.ContextVar(
    "collectors", default=()
)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[WarningRecord]]:
    """Yield a list that gets each distinct warning of this thread, whatever the log's level.

    Within another such block, it starts with those that this has got so far.
    """
    outer = _collectors.get()
    records = list(outer[-1]) if outer else []
    token = _collectors.set((*outer, records))
    try:
        yield records
    finally:
        _collectors.reset(token)


def warn(
    code: str,
    place: str | None,
    problem: str,
    remedy: str | None = None,
    rows: Iterable[SupportsInt] = (),
) -> None:
    """Log "place: problem; remedy". The log's record has ours as its attribute `warning`."""
    message = problem if place is None else f"{place}: {problem}"
    if remedy:
        message += f"; {remedy}"
    listed = (int(row) for _, row in zip(range(_MOST_ROWS), rows, strict=False))
    record = WarningRecord(
        code=code,
        message=message,
        file=getattr(place, "file", place),
        line=getattr(place, "line", None),
        rows=tuple(dict.fromkeys(listed)),
        remedy=remedy,
    )
    for records in _collectors.get():
        if record not in records:
            records.append(record)
    log.warning(message, extra={"warning": record})


def note(place: str, fact: str, is_predicate: bool = False) -> None:
    """Log how a file was read. The command line gathers the facts of one file in one line.

    A fact that `is_predicate` goes on from the place, as "is a header" does.
    """
    line = getattr(place, "line", None)
    about = {"file": getattr(place, "file", place), "fact": f"line {line} {fact}" if line else fact}
    separator = " " if is_predicate else ": "
    log.info(f"{place}{separator}{fact}", extra=about)


def flush_log() -> None:
    """Let the notes that a handler has held back come before the rows that follow."""
    for handler in log.handlers:
        handler.flush()
