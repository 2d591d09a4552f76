"""Files that hold tables. Each becomes a `Text` with its rows, so that all are read alike."""

import io
import re
import zipfile
from collections.abc import Callable
from typing import NamedTuple

from gpurpc.common.messages import note
from gpurpc.errors import InputError, TooLargeError, size_text

_MOST_BYTES = 4 << 30  # of a zip file, unpacked

# What a sheet may be called, for each thing that is read from it, in order of preference.
_LINKS = r"link|edge|arc|network|topolog|circuit"
_NAMES = {
    "network": [_LINKS],
    "scenarios": [r"scenario|failure|outage|srlg|risk|flood|hazard", _LINKS],
    "demands": [r"demand|traffic|trip|^od\b"],
    "pairs": [r"pair", r"demand|traffic|trip|^od\b"],
    "nodes": [r"site|node"],
}


class SheetFile(NamedTuple):
    name: str
    data: bytes
    sheet: str | int | None  # the one that the user asked for
    role: str  # what is read from it
    encoding: str | None = None

    def as_archive(self) -> zipfile.ZipFile:
        archive = zipfile.ZipFile(io.BytesIO(self.data))
        if sum(item.file_size for item in archive.infolist()) > _MOST_BYTES:
            raise TooLargeError(f"{self.name} unpacks past the limit of {size_text(_MOST_BYTES)}")
        return archive

    def choose(self, noun: str, names: list[str], candidates: Callable[[], list[str]]) -> str:
        """Return the sheet or layer that was asked for, or else the one candidate that fits."""
        if self.sheet is not None:
            return self._asked_for(noun, names)
        likely = candidates()
        if len(likely) < 2:
            return (likely or names)[0]
        for pattern in _NAMES[self.role]:
            fitting = [
                sheet_name for sheet_name in likely if re.search(pattern, sheet_name, re.IGNORECASE)
            ]
            if len(fitting) == 1:
                note(
                    self.name,
                    f"of {len(likely)} {noun}s, {fitting[0]!r} is read for the {self.role}",
                )
                return fitting[0]
            if fitting:
                break
        raise InputError(
            f"{self.name} has the {noun}s {', '.join(map(repr, likely))}: choose the one for the "
            f"{self.role} with --{noun} ({noun}= in Python), or write {self.name}#{noun.upper()}"
        )

    def _asked_for(self, noun: str, names: list[str]) -> str:
        wanted = str(self.sheet)
        found = [sheet_name for sheet_name in names if sheet_name == self.sheet]
        found = found or [
            sheet_name for sheet_name in names if sheet_name.strip().casefold() == wanted.casefold()
        ]
        if found:
            return found[0]
        if wanted.isdecimal() and 0 < int(wanted) <= len(names):
            return names[int(wanted) - 1]
        there = ", ".join(map(repr, names))
        raise InputError(f"{self.name} has no {noun} {self.sheet!r}; there are: {there}")
