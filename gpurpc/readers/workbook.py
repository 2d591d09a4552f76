"""A sheet of an Excel or OpenDocument workbook, as the CSV text of its cells' values."""

import csv
import io
import re
import zipfile
from typing import Any

import python_calamine

from gpurpc.errors import InputError, TooLargeError, log, size_text

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_BYTES = 4 << 30  # unpacked
# What a sheet may be called, for each thing that is read from it, in order of preference.
_LINKS = r"link|edge|arc|network|topolog|circuit"
_SHEETS = {
    "network": [_LINKS],
    "scenarios": [r"scenario|failure|outage|srlg|risk", _LINKS],
    "demands": [r"demand|traffic|trip|^od\b"],
    "pairs": [r"pair", r"demand|traffic|trip|^od\b"],
    "nodes": [r"site|node"],
}


def sheet_text(name: str, data: bytes, sheet: str | int | None, role: str) -> tuple[str, str]:
    """Return the name of the chosen sheet, and its rows as lines with commas."""
    try:
        if data.startswith(SIGNATURES[0]):
            size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if size > _MOST_BYTES:
                raise TooLargeError(f"{name} unpacks past the limit of {size_text(_MOST_BYTES)}")
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = _choose(name, book, sheet, role)
        rows = book.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
    except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is a damaged or protected workbook, or some other archive ({error}): save it "
            "as CSV, or unpack it"
        ) from None
    margin = min(
        (next((at for at, cell in enumerate(row) if cell != ""), len(row)) for row in rows),
        default=0,
    )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_plain(cell) for cell in row[margin:]] for row in rows)
    return chosen, text.getvalue()


def _plain(cell: Any) -> Any:
    if isinstance(cell, float):  # Excel shows, and keeps, 15 digits
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else float(f"{cell:.15g}")
    return cell if type(cell) is int else " ".join(str(cell).splitlines())


def _choose(name: str, book: Any, sheet: str | int | None, role: str) -> str:
    names: list[str] = book.sheet_names
    if sheet is not None:
        found = [one for one in names if one == sheet]
        found = found or [one for one in names if one.strip().casefold() == str(sheet).casefold()]
        if not found and str(sheet).isdecimal() and 0 < int(sheet) <= len(names):
            return names[int(sheet) - 1]
        if not found:
            raise InputError(
                f"{name} has no sheet {sheet!r}; there are: {', '.join(map(repr, names))}"
            )
        return found[0]
    filled = [
        one.name
        for one in book.sheets_metadata
        if one.visible == python_calamine.SheetVisibleEnum.Visible
        and one.typ == python_calamine.SheetTypeEnum.WorkSheet
        and book.get_sheet_by_name(one.name).height
    ]
    if len(filled) < 2:
        return (filled or names)[0]
    for pattern in _SHEETS[role]:
        fitting = [one for one in filled if re.search(pattern, one, re.IGNORECASE)]
        if len(fitting) == 1:
            log.info(f"{name}: of {len(filled)} sheets, {fitting[0]!r} is read for the {role}")
            return fitting[0]
        if fitting:
            break
    raise InputError(
        f"{name} has the sheets {', '.join(map(repr, filled))}: choose the one for the {role} with "
        f"--sheet (sheet= in Python), or write {name}#SHEET"
    )
