"""The cells of a workbook that python-calamine leaves empty, and that the file itself must tell.

They hold an error or a formula that was never calculated or, in OpenDocument, are merged.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from gpurpc.common.packages import require_package

Errors = Iterator[tuple[int, int, str]]  # row and column from 0, and the error

_NO_VALUE = "#FORMULA WITHOUT A VALUE"
_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
# Record types of .xlsb
_BINARY_ROW = 0
_BINARY_ERRORS = 3, 11
_BINARY_SHEET = 156


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        column, last = divmod(column, 26)
        letters = chr(ord("A") + last) + letters
        column -= 1
    return f"{letters}{row + 1}"


def cell_errors(data: bytes, sheet: int) -> Errors:
    """Yield the errors of the sheet at this place in the workbook."""
    if not data.startswith(b"PK"):
        return _in_xls(data, sheet)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        return _in_ods(archive.read("content.xml"), sheet)
    if "xl/workbook.bin" in archive.namelist():
        return _in_xlsb(archive, sheet)
    return _in_xlsx(archive, sheet)


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    """Read a part, whose name is the same in any case and with either slash."""
    names = {entry.replace("\\", "/").lower(): entry for entry in archive.namelist()}
    return archive.read(names[name.lower()])


def _related(archive: zipfile.ZipFile, workbook: str, relation: str) -> bytes:
    relations = ElementTree.fromstring(_part(archive, f"xl/_rels/{workbook}.rels"))
    target = {link.get("Id"): link.attrib["Target"] for link in relations}[relation]
    inside = target if target.startswith("xl/") else posixpath.join("xl", target)
    return _part(archive, posixpath.normpath(inside).lstrip("/"))


def _in_xlsx(archive: zipfile.ZipFile, sheet: int) -> Errors:
    """Yield the row, the column and a text for each error, and each formula without a value."""
    entry = ElementTree.fromstring(_part(archive, "xl/workbook.xml")).findall(".//{*}sheet")[sheet]
    relation = {_local(name): value for name, value in entry.attrib.items()}["id"]
    xml = _related(archive, "workbook.xml", relation)
    if not re.search(rb"""t=["']e["']|[<:]f[ />]""", xml):
        return
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) != "row":
            continue
        row = int(element.get("r", row + 2)) - 1
        column = -1
        for cell in element:
            column = _column_of(cell.get("r", "")) if "r" in cell.attrib else column + 1
            value = cell.findtext("{*}v")
            is_text = cell.get("t") == "inlineStr" or (cell.get("t") == "str" and value is not None)
            if cell.get("t") == "e":
                yield row, column, value or "#N/A"
            elif cell.find("{*}f") is not None and not value and not is_text:
                yield row, column, _NO_VALUE
        element.clear()


def _column_of(reference: str) -> int:
    number = 0
    for letter in filter(str.isalpha, reference[:3].upper()):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _ods_cells(xml: bytes, sheet: int) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row = 0
    for line in ElementTree.fromstring(xml).findall(".//{*}table")[sheet].iter():
        if _local(line.tag) != "table-row":
            continue
        column = 0
        for cell in line:
            yield row, column, cell
            column += _count(cell, "number-columns-repeated")
        row += _count(line, "number-rows-repeated")


def _count(element: ElementTree.Element, name: str) -> int:
    return next((int(value) for key, value in element.attrib.items() if _local(key) == name), 1)


def _in_ods(xml: bytes, sheet: int) -> Errors:
    if not re.search(rb""":formula=|value-type=["']error""", xml):
        return
    for row, column, cell in _ods_cells(xml, sheet):
        given = [(_local(name), value) for name, value in cell.attrib.items()]
        by_name = dict(given)
        shown = "".join(cell.itertext())
        if ("value-type", "error") in given or ("formula" in by_name and shown.startswith("#")):
            yield row, column, shown if shown.startswith("#") else "#VALUE!"
        elif "formula" in by_name and "value-type" not in by_name and not len(cell):
            yield row, column, _NO_VALUE


def is_ods(data: bytes) -> bool:
    return data.startswith(b"PK") and "content.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()


def merged_in_ods(data: bytes, sheet: int) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Yield the first and the last cell of each merged range."""
    xml = zipfile.ZipFile(io.BytesIO(data)).read("content.xml")
    for row, column, cell in _ods_cells(xml, sheet) if b"-spanned" in xml else ():
        rows, columns = (_count(cell, f"number-{side}-spanned") for side in ("rows", "columns"))
        if rows * columns > 1:
            yield (row, column), (row + rows - 1, column + columns - 1)


def _in_xls(data: bytes, sheet: int) -> Errors:
    xlrd = require_package("xlrd", "an .xls workbook")

    try:
        book = xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO())
        cells = book.sheet_by_index(sheet)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, IndexError, struct.error) as error:
        raise KeyError(error) from None
    for row in range(cells.nrows):
        for column, cell in enumerate(cells.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, _CODES.get(cell.value, "#N/A")


def _binary_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each record's type and contents. Type and size come seven bits to a byte."""
    stream = io.BytesIO(data)

    def number() -> int:
        value = shift = 0
        while byte := stream.read(1):
            value |= (byte[0] & 0x7F) << shift
            shift += 7
            if byte[0] < 0x80 or shift > 21:
                break
        return value

    while stream.tell() < len(data):
        yield number(), stream.read(number())


def _in_xlsb(archive: zipfile.ZipFile, sheet: int) -> Errors:
    records = _binary_records(archive.read("xl/workbook.bin"))
    entry = [record for kind, record in records if kind == _BINARY_SHEET][sheet]
    letters = int.from_bytes(entry[8:12], "little")
    relation = entry[12 : 12 + 2 * letters].decode("utf-16-le")
    row = 0
    for kind, record in _binary_records(_related(archive, "workbook.bin", relation)):
        if kind == _BINARY_ROW:
            row = int.from_bytes(record[:4], "little")
        elif kind in _BINARY_ERRORS:
            yield row, int.from_bytes(record[:4], "little"), _CODES.get(record[8], "#N/A")
