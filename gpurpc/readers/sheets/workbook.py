"""A sheet of an Excel or OpenDocument workbook, as the CSV text of its cells' values."""

import csv
import io
import zipfile
from typing import Any
from xml.etree.ElementTree import ParseError

import python_calamine

from gpurpc.errors import InputError, TooLargeError, size_text
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.sheets.cell_errors import cell_errors, cell_name
from gpurpc.readers.text import Text

_ZIP = b"PK\x03\x04"
_COMPOUND = b"\xd0\xcf\x11\xe0"
_MOST_BYTES = 4 << 30  # unpacked


def recognizes(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def as_text(file: SheetFile) -> Text:
    try:
        if file.data.startswith(_ZIP):
            items = zipfile.ZipFile(io.BytesIO(file.data)).infolist()
            if sum(item.file_size for item in items) > _MOST_BYTES:
                limit = size_text(_MOST_BYTES)
                raise TooLargeError(f"{file.name} unpacks past the limit of {limit}")
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        chosen = file.choose("sheet", book.sheet_names, lambda: _filled(book))
        rows: list[list[Any]] = book.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
        for row, column, error in cell_errors(file.data, book.sheet_names.index(chosen)):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = f"{error} in cell {cell_name(row, column)}"
    except (python_calamine.CalamineError, zipfile.BadZipFile, ParseError, KeyError) as error:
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


def _filled(book: Any) -> list[str]:
    return [
        one.name
        for one in book.sheets_metadata
        if one.visible == python_calamine.SheetVisibleEnum.Visible
        and one.typ == python_calamine.SheetTypeEnum.WorkSheet
        and book.get_sheet_by_name(one.name).height
    ]


def _plain(cell: Any) -> Any:
    if isinstance(cell, float):  # Excel shows, and keeps, 15 digits
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else float(f"{cell:.15g}")
    return cell if type(cell) is int else " ".join(str(cell).splitlines())
