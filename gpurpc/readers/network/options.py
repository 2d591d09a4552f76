"""What a user has said about a network file."""

import math
import numbers
from dataclasses import dataclass, field

from gpurpc.errors import InputError, one_of
from gpurpc.readers.tables.layout import Dialect
from gpurpc.readers.tables.where import Where

Weight = str | int | bool | None


@dataclass(frozen=True)
class Options:
    """The arguments of `read_graph`, and the columns that its caller goes on to use."""

    weight: Weight = None
    directed: bool | None = None
    format: str | None = None
    dialect: Dialect = field(default_factory=Dialect)
    where: Where | None = None
    both_ways: bool = False
    names: str | None = None
    oneway: str | None = None
    direction: str | None = None
    reverse_weight: str | None = None
    impassable: float | None = None
    follow: str | None = None
    join: float = 0
    crs: str | None = None
    also_used: tuple[str, ...] = ()
    minds_groups: bool = True  # whether links will be taken to fail independently

    def __post_init__(self) -> None:
        if self.directed not in (None, True, False):
            raise InputError(f"directed={self.directed!r} is not allowed: give True, False or None")
        for name in ("join", "impassable"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
            ):
                raise InputError(f"{name}={value!r} is not allowed: give a number of at least 0")
        if self.crs is not None and not isinstance(self.crs, str):
            raise InputError(f"crs={self.crs!r} is not allowed: give text, such as 'EPSG:25832'")
        if self.follow is not None:
            one_of("follow", self.follow, ("lines", "columns"))
        if self.oneway is not None:
            one_of("oneway", self.oneway, ("true-false", "from-to"))

    @property
    def asks_for_geo(self) -> bool:
        return str(self.weight).lower() == "geo"
