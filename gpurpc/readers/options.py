"""What a user has said about reading files. Nothing here loads NumPy."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gpurpc.common.flags import check_flags, flag
from gpurpc.errors import InputError
from gpurpc.readers.registry import NAMES

if TYPE_CHECKING:
    from gpurpc.readers.tables.layout import Dialect

Weight = str | int | bool | None
OF_ANY_FILE = "encoding", "delimiter", "sheet"


@dataclass(frozen=True)
class ReadOptions:
    """The options on a network's file. The last four come from what is asked about it."""

    weight: Weight = flag(None, "The attribute or column with the lengths, or geo.", metavar="NAME")
    unweighted: bool = flag(False, "Count hops.", bool)
    speed: Any = flag(
        None,
        "In km/h, unless it or its heading says mph. Distances become minutes.",
        metavar="COLUMN|NUMBER",
    )
    length_unit: str | None = flag(
        None, "Where neither the heading nor the lines say it.", ("m", "km", "mi", "ft")
    )
    directed: bool | None = flag(
        None,
        "Whether links lead one way, if not as the file says.",
        bool,
        None,
        "--directed/--undirected",
    )
    format: str | None = flag(None, "That of a text file whose contents mislead.", sorted(NAMES))
    where: Any = flag(
        (),
        "Keep links by COLUMN=VALUE, or <, <=, >, >=, != or ~ (contains).",
        str,
        "CONDITION",
        repeats=True,
    )
    names: str | None = flag(None, "The column that names the links.", metavar="COLUMN")
    oneway: str | None = flag(None, "What T and F mean under oneway.", ("true-false", "from-to"))
    direction: str | None = flag(None, "The column that says which way links lead.", str, "COLUMN")
    reverse_weight: str | None = flag(None, "The lengths of the way back.", metavar="COLUMN")
    impassable: float | None = flag(None, "The length that stands for no way.", float, "LENGTH")
    follow: str | None = flag(None, "What says where a one-way link starts.", ("lines", "columns"))
    join: float = flag(0, "How near lines without node ids must be to meet.", float, "METRES")
    join_at: str = flag(
        "junctions", "Whether those also meet between their ends.", ("junctions", "ends")
    )
    crs: str | None = flag(None, "The network's coordinate system, as EPSG:25832.", metavar="CODE")
    columns: Any = flag(None, "An edge list's ends, by name or number.", metavar="FROM,TO")
    header: bool | None = flag(
        None, "Whether an edge list has one.", bool, None, "--header/--no-header"
    )
    terminals: Any = flag(None, "Nodes that no path may run through.", metavar="FILE|A,B")
    decimal: str | None = flag(None, "The decimal mark.", (".", ","))
    encoding: str | None = flag(None, "Of files that are not Unicode, as cp1251.", metavar="NAME")
    delimiter: str | None = flag(None, "Of tables: a character, tab or space.", metavar="CHAR")
    sheet: str | int | None = flag(
        None,
        "Of a workbook or GeoPackage. FILE#NAME works for any file.",
        str,
        "NAME",
        "--sheet --layer",
    )
    both_ways: bool = False
    also_used: tuple[str, ...] = ()  # the columns that its reader's caller goes on to use
    price: str | None = None  # one of those, which has what each link costs
    minds_groups: bool = True  # whether links will be taken to fail independently

    def __post_init__(self) -> None:
        check_flags(self)
        for name in (name for name in ("join", "impassable") if getattr(self, name) == math.inf):
            raise InputError(f"{name}=inf is not allowed: give a number of at least 0")
        if self.crs is not None and not isinstance(self.crs, str):
            raise InputError(f"crs={self.crs!r} is not allowed: give text, such as 'EPSG:25832'")
        if self.unweighted and self.weight:
            raise InputError("give --weight or --unweighted, not both")
        if self.unweighted:
            object.__setattr__(self, "weight", False)

    @property
    def asks_for_geo(self) -> bool:
        return str(self.weight).lower() == "geo"

    @cached_property
    def dialect(self) -> Dialect:
        from gpurpc.readers.tables.layout import Dialect

        is_typed = isinstance(self.columns, str) and "," in self.columns
        columns = self.columns.split(",") if is_typed else self.columns
        return Dialect(
            self.encoding, self.delimiter, self.decimal, self.header, columns, self.sheet
        )

    def dialect_beside(self, network: str, **more: Any) -> Dialect:
        """For scenarios, pairs and demands. `sheet` is theirs unless the network has sheets."""
        from gpurpc.readers.tables.layout import Dialect

        sheet = None if re.search(r"(?i)\.(xl\w+|ods|gpkg)$", network) else self.sheet
        return Dialect(
            self.encoding, self.delimiter, self.decimal, sheet=sheet, network=network, **more
        )
