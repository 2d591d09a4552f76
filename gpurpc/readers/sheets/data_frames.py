"""Tables in memory: those of pandas, GeoPandas, Polars and Arrow go the way of a Parquet file."""

import json
from typing import Any

import numpy as np

from gpurpc.errors import InputError
from gpurpc.graph.conversions import is_missing
from gpurpc.graph.labels import python_value
from gpurpc.readers.sheets.columnar import text_of_arrow
from gpurpc.readers.text import Text


def as_text(frame: Any, role: str) -> Text:
    import pyarrow as pa

    try:
        table = _of_pandas(frame) if hasattr(frame, "itertuples") else pa.table(frame)
        return text_of_arrow(f"<{role}>", table, role)
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"<{role}> cannot be read as a table: {error}") from None


def _of_pandas(frame: Any) -> Any:
    """Return what `to_parquet` would write, but also take columns that mix their types."""
    import pyarrow as pa

    index = frame.index
    columns = [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    levels: list[Any] = []
    if type(index).__name__ == "RangeIndex":
        levels = [
            {"name": index.name, "start": index.start, "stop": index.stop, "step": index.step}
        ]
    for at, name in enumerate(() if levels else index.names):
        levels.append(
            f"__index_level_{at}__" if name is None or name in frame.columns else str(name)
        )
        columns.append((levels[-1], index.get_level_values(at)))
    shapes = {}
    arrays = []
    for name, column in columns:
        first = next((cell for cell in column[:1000] if cell is not None), None)
        if str(column.dtype) == "geometry" or hasattr(first, "wkb"):
            crs = getattr(column.array, "crs", None)
            shapes[name] = {"encoding": "WKB", "crs": crs and crs.to_json()}
            arrays.append(pa.array([getattr(cell, "wkb", None) for cell in column], pa.binary()))
        else:
            arrays.append(_array(column))
    active = getattr(frame, "active_geometry_name", None) or next(iter(shapes), None)
    about = {
        "pandas": {"index_columns": levels},
        "geo": {"primary_column": active, "columns": shapes},
    }
    metadata = {key: json.dumps(value, default=str) for key, value in about.items()}
    return pa.table(arrays, [name for name, _ in columns], metadata=metadata)


def _array(column: Any) -> Any:
    """Anything but numbers and text is spelled as Python does, which is how labels are found."""
    import pyarrow as pa

    if hasattr(column.array, "to_dense"):  # it is sparse
        column = column.array.to_dense()
    if getattr(column.dtype, "kind", "O") in "biuf":
        return pa.array(column, from_pandas=True)
    cells: list[Any] = [None if is_missing(cell) else python_value(cell) for cell in column]
    if all(cell is None or (type(cell) is int and abs(cell) < 2**63) for cell in cells):
        return pa.array(cells, pa.int64())
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {bytes, bytearray, memoryview}:
        return pa.array([None if cell is None else bytes(cell) for cell in cells], pa.binary())
    if kinds == {float}:
        return pa.array(cells, pa.float64())
    spelled = (cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells)
    return pa.array([None if cell is None else str(cell) for cell in spelled], pa.string())
