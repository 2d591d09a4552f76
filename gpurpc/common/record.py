"""Results whose fields can be read as attributes or by name, as `pandas.DataFrame` reads them."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True, eq=False)
class Record(dict[str, Any]):
    def __post_init__(self) -> None:
        self.update((field.name, getattr(self, field.name)) for field in fields(self))
