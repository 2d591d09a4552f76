"""The text of a user's file, and the errors that name a place in it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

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

    def place(self, line: int | None = None) -> str:
        return f"{self.name}, line {line}" if line else self.name

    def error(self, line: int | None, cause: object) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def line_at(self, position: int) -> int:
        return self.body.count("\n", 0, position) + 1

    def too_deep(self, line: int | None) -> TooLargeError:
        return TooLargeError(f"{self.place(line)}: nested past the limit of {MAX_DEPTH} levels")
