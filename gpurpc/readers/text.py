"""The text of a user's file, and the errors that name a place in it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpurpc.common.messages import Place
from gpurpc.errors import InputError, TooLargeError

MAX_DEPTH = 100


def option(name: str) -> str:
    """Spell an option for a message that both the command line and the library show."""
    return f"--{name} ({name.replace('-', '_')}= in Python)"


class Layer(NamedTuple):
    """The shapes of a GIS file, and their coordinate system if it states one."""

    binary: Any  # an array of well-known binary
    crs: str | None


@dataclass(frozen=True)
class Text:
    name: str
    body: str
    # These are known if the text was made from a sheet.
    delimiter: str | None = None
    header: bool | None = None
    layer: Layer | None = None  # then the last column says which of its shapes a row has
    rows: Any = None  # the position of each row in the sheet
    of_text: frozenset[str] = frozenset()  # the columns whose type is text
    typed: Any = None  # the `TypedRows` of a table whose cells have types; then there is no body
    is_noded: bool = False  # whether its lines meet exactly where they share a vertex

    def place(self, line: int | None = None) -> Place:
        if line and self.header and self.name.startswith("<") and 1 < line <= len(self.rows) + 1:
            return Place.of(self.name, row=self.rows[line - 2])
        return Place.of(self.name, line)

    def error(self, line: int | None, cause: object) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def column(
        self, header: Sequence[str], wanted: object, lack: str = "there is no column"
    ) -> int:
        """Return the one column that a user's spelling stands for. Every option asks here."""
        from gpurpc.common.headings import columns_named

        found = columns_named(header, wanted)
        listed = [repr(header[at]) for at in found or range(len(header))]
        if not found:
            raise self.error(
                None, f"{lack} {str(wanted)!r}; there are: {', '.join(listed) or 'none'}"
            )
        if found[1:]:
            raise self.error(None, f"{wanted!r} could be {' or '.join(listed)}: spell it exactly")
        return found[0]

    def line_at(self, position: int) -> int:
        return self.body.count("\n", 0, position) + 1

    def too_deep(self, line: int | None) -> TooLargeError:
        return TooLargeError(f"{self.place(line)}: nested past the limit of {MAX_DEPTH} levels")


def is_frame(given: Any) -> bool:
    """Tell a table in memory, from pandas, GeoPandas, Polars or Arrow."""
    has_columns = hasattr(given, "columns") or hasattr(given, "schema")
    has_columns |= type(given).__name__.endswith("Table")  # as from GeoPandas' `to_arrow`
    return hasattr(given, "itertuples") or (has_columns and hasattr(given, "__arrow_c_stream__"))


def is_readable(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or is_frame(given)
