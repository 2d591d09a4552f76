"""A JSON list of objects, as a table with a row for each."""

import json
import re
from typing import Any

from gpurpc.errors import InputError
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.sheets.columnar import text_of_table
from gpurpc.readers.text import Text

_LIST = re.compile(rb'(\xef\xbb\xbf)?\s*\[\s*\{\s*"')


def recognizes(data: bytes) -> bool:
    return bool(_LIST.match(data))


def _cell(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)


def as_text(file: SheetFile) -> Text:
    """Read a list of objects as rows. A key that an object lacks gives a blank."""
    import pyarrow as pa

    try:
        rows = json.loads(file.data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name}: this is not valid JSON: {error}") from None
    if not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{file.name}: a JSON list must have an object for each row")
    names = dict.fromkeys(name for row in rows for name in row)
    try:
        columns = {
            name: pa.array([_cell(row.get(name)) for row in rows], pa.string()) for name in names
        }
    except UnicodeError:
        raise InputError(f"{file.name}: its text is not valid Unicode") from None
    return text_of_table(file.name, pa.table(columns), None, file.role)
