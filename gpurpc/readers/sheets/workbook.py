"""A sheet of an Excel or OpenDocument workbook, as the CSV text of its cells' values."""

import csv
import io
import zipfile
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import ParseError

from gpurpc.common.packages import require_package
from gpurpc.errors import InputError
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.sheets.hidden_cells import cell_errors, cell_name, is_ods, merged_in_ods
from gpurpc.readers.text import Text

_ZIP = b"PK\x03\x04"
_COMPOUND = b"\xd0\xcf\x11\xe0"


def recognizes(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def as_text(file: SheetFile) -> Text:
    """Turn a sheet into CSV. An error stays visible, and a merged cell fills its whole range."""
    calamine = require_package("python_calamine", f"{file.name} is a workbook, which")
    try:
        if file.data.startswith(_ZIP):
            file.as_archive()
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        chosen = file.choose("sheet", book.sheet_names, lambda: _filled(calamine, book))
        place = book.sheet_names.index(chosen)
        is_open_document = is_ods(file.data)  # whose merged cells calamine cannot tell
        sheet = _sheet(calamine, book, chosen, with_merged_cells=not is_open_document)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for row, column, error in cell_errors(file.data, place):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = f"{error} in cell {cell_name(row, column)}"
        merged = merged_in_ods(file.data, place) if is_open_document else sheet.merged_cell_ranges
        _fill_merged(rows, merged or ())
    except (calamine.CalamineError, zipfile.BadZipFile, ParseError, KeyError) as error:
        raise InputError(
            f"{file.name} is a damaged or protected workbook, or some other archive ({error}): "
            "save it as CSV, or unpack it"
        ) from None
    width = max(map(len, rows), default=0)
    margin = min(
        (next((at for at, cell in enumerate(row) if cell != ""), width) for row in rows), default=0
    )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for cells in rows:
        writer.writerow([*map(_plain, cells), *[""] * (width - len(cells))][margin:])
    return Text(f"{file.name}#{chosen}", text.getvalue(), ",")


def _sheet(calamine: Any, book: Any, name: str, with_merged_cells: bool) -> Any:
    if hasattr(calamine, "MergedCellsNotLoaded"):  # older versions always load them
        return book.get_sheet_by_name(name, load_merged_cells=with_merged_cells)
    return book.get_sheet_by_name(name)


def _fill_merged(rows: list[list[Any]], ranges: Iterable[Any]) -> None:
    """Give each cell of a merged range its value, except in titles and in the header."""
    counts = [sum(cell != "" for cell in row) for row in rows]
    first = next((at for at, count in enumerate(counts) if count > 1), 0)
    is_header = all(isinstance(cell, str) for row in rows[first : first + 1] for cell in row)
    for (top, left), (bottom, right) in ranges:
        is_data = top < len(rows) and left < len(rows[top]) and (top > first or not is_header)
        if is_data and counts[top] > 1:
            for row in rows[top : bottom + 1]:
                row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])


def _filled(calamine: Any, book: Any) -> list[str]:
    return [
        about.name
        for about in book.sheets_metadata
        if about.visible == calamine.SheetVisibleEnum.Visible
        and about.typ == calamine.SheetTypeEnum.WorkSheet
        and _sheet(calamine, book, about.name, with_merged_cells=False).height
    ]


def _plain(cell: Any) -> Any:
    if isinstance(cell, float):  # Excel shows, and keeps, 15 digits
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else float(f"{cell:.15g}")
    return cell if type(cell) is int else " ".join(str(cell).splitlines())
