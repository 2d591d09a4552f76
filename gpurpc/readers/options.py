"""What a user has said about a network file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gpurpc.errors import InputError, one_of
from gpurpc.readers.layout import Dialect

Weight = str | int | bool | None


@dataclass(frozen=True)
class Options:
    """The arguments of `read_graph`, and the columns that its caller goes on to use."""

    weight: Weight = None
    directed: bool | None = None
    format: str | None = None
    dialect: Dialect = field(default_factory=Dialect)
    where: Mapping[str, Any] | None = None
    both_ways: bool = False
    names: str | None = None
    oneway: str | None = None
    also_used: tuple[str, ...] = ()
    minds_groups: bool = True  # whether links will be taken to fail independently

    def __post_init__(self) -> None:
        if self.directed not in (None, True, False):
            raise InputError(f"directed={self.directed!r} is not allowed: give True, False or None")
        if self.where is not None and not isinstance(self.where, Mapping):
            raise InputError(f"where={self.where!r} is not allowed: give {{column: value}}")
        if self.oneway is not None:
            one_of("oneway", self.oneway, ("true-false", "from-to"))
