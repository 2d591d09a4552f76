"""Blocks of rows as Arrow tables."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gpurpc.planning.results.cells import Block, Coded, Steps
from gpurpc.planning.results.tracing import GEOMETRY, PointShapes, Tracer, as_binary

_WHOLE = re.compile(r"0|-?[1-9]\d{0,18}")


def _text(value: Any) -> str | None:
    return None if value is None else str(value).encode(errors="backslashreplace").decode()


def _names(column: Coded, keeps_numbers: bool) -> Any:
    """Names are text, unless they are all whole numbers that the user's table may have as such."""
    import pyarrow as pa

    texts = list(map(_text, column.values))
    given = [text for text in texts if text is not None]
    is_whole = keeps_numbers and column.may_be_numbers and all(map(_WHOLE.fullmatch, given))
    is_whole = is_whole and all(abs(int(text)) < 2**63 for text in given)
    return pa.array(texts, pa.string()).cast(pa.int64() if is_whole else pa.string())


def _array(values: Any) -> Any:
    import pyarrow as pa

    if len(values) and isinstance(values[0], Steps):
        return pa.array([list(map(_text, steps)) for steps in values], pa.list_(pa.string()))
    if len(values) and isinstance(values[0], str):
        return pa.array(map(_text, values), pa.string())
    try:
        return pa.array(values, from_pandas=True)  # NaN stands for a blank
    except OverflowError:  # sizes of coverings can pass 2^63
        return pa.array([None if value is None else float(value) for value in values])


def _shapes(column: Any) -> Any:
    import pyarrow as pa

    shapes = getattr(column, "values", column)
    if not isinstance(shapes, PointShapes):
        return pa.array(map(as_binary, shapes), pa.binary())
    records = shapes.as_binary()
    buffers = [pa.array(shapes.is_known).buffers()[1], pa.py_buffer(records.tobytes())]
    return pa.Array.from_buffers(pa.binary(records.itemsize), len(shapes), buffers).cast(
        pa.binary()
    )


def tables_of(
    columns: Sequence[str], blocks: Iterable[Block], keeps_numbers: bool = False
) -> Iterator[Any]:
    """Yield a table for each block, and at least one. The names of a column are converted once."""
    import pyarrow as pa

    known: dict[str, tuple[Any, Any]] = {}

    def array(name: str, column: Any) -> Any:
        if not isinstance(column, Coded):
            return _shapes(column) if name == GEOMETRY else _array(column)
        if name not in known or known[name][0] is not column.values:
            known[name] = (
                column.values,
                _shapes(column) if name == GEOMETRY else _names(column, keeps_numbers),
            )
        return known[name][1].take(pa.array(column.codes, pa.int64(), mask=column.codes < 0))

    rest = iter(blocks)
    empty: Block = {name: [] for name in columns}
    for block in itertools.chain([next(rest, empty)], rest):
        yield pa.table({name: array(name, block[name]) for name in columns})


def as_table(columns: Sequence[str], blocks: Iterable[Block], tracer: Tracer | None) -> Any:
    """Return all rows. Their shapes are marked as GeoArrow's well-known binary."""
    import pyarrow as pa

    table = pa.concat_tables(tables_of(columns, blocks, True), promote_options="permissive")
    if tracer is None or GEOMETRY not in columns:
        return table
    about = {"crs": "EPSG:4326"} if tracer.is_on_earth else {}
    marks = {"ARROW:extension:name": "geoarrow.wkb", "ARROW:extension:metadata": json.dumps(about)}
    field = pa.field(GEOMETRY, pa.binary(), metadata=marks)
    return table.set_column(table.column_names.index(GEOMETRY), field, table[GEOMETRY])
