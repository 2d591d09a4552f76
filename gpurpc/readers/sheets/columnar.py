"""Parquet and Feather, through pyarrow."""

import io
from typing import Any

from gpurpc.errors import InputError
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.text import Text


def _is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:256])


def recognizes(data: bytes) -> bool:
    return _is_parquet(data) or data.startswith((b"ARROW1\0\0", b"FEA1\0"))


def as_text(file: SheetFile) -> Text:
    import pyarrow as pa
    import pyarrow.feather
    import pyarrow.parquet

    stream = pa.BufferReader(file.data)
    try:
        if _is_parquet(file.data):
            table = pyarrow.parquet.ParquetFile(stream).read()
        else:
            table = pyarrow.feather.read_table(stream)
        return Text(file.name, csv_of(table), ",", header=True)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{file.name} is a damaged Parquet or Feather file ({error})") from None


def csv_of(table: Any) -> str:
    """Return a pyarrow table as text, without what is no column to a user, such as geometry."""
    import pyarrow as pa
    import pyarrow.csv

    names = []
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if name.startswith("__index_level_") or name == "geometry":
            continue
        is_nested = pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType)
        if is_nested or "binary" in str(column.type) or "view" in str(column.type):
            column = pa.array([_as_text(value) for value in column.to_pylist()], pa.string())
        names.append(name)
        columns.append(column)
    text = io.BytesIO()
    pyarrow.csv.write_csv(pa.table(columns, names), text)
    return text.getvalue().decode()


def _as_text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return None if value is None else str(value)
