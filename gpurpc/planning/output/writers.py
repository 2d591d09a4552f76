"""Writing blocks of rows as they come: as CSV, JSON, GeoJSON, Parquet or Feather."""

import contextlib
import itertools
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gpurpc.common.messages import flush_log
from gpurpc.common.progress import clear_bars
from gpurpc.planning.output import geopackage
from gpurpc.planning.output.arrow_tables import tables_of
from gpurpc.planning.output.cell_text import for_csv, for_json, for_the_eye
from gpurpc.planning.output.destination import Destination
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.storage.files import replacing


def write_blocks(
    destination: Destination,
    columns: Sequence[str],
    blocks: Iterable[Block],
    is_on_earth: bool = False,
) -> None:
    """A file is replaced only once all is written."""
    path, kind = destination
    flush_log()
    with contextlib.ExitStack() as stack:
        file = sys.stdout
        if path is not None:
            draft = stack.enter_context(replacing(path))
            if kind in ("parquet", "feather"):
                return _write_columnar(draft, kind, columns, blocks)
            if kind == "gpkg":
                return geopackage.write(draft, path, tables_of(columns, blocks), is_on_earth)
            file = stack.enter_context(draft.open("w", encoding="utf-8", newline=""))
        {"csv": _write_csv, "json": _write_json, "geojson": _write_geojson}[kind](
            file, columns, blocks
        )


def write_rows(
    destination: Destination, columns: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    def blocks() -> Iterator[Block]:
        if destination.kind in ("parquet", "feather"):  # whose types follow from all rows
            listed = list(rows)
            yield {name: [row[index] for row in listed] for index, name in enumerate(columns)}
        else:
            for row in rows:
                yield {name: [cell] for name, cell in zip(columns, row, strict=True)}

    write_blocks(destination, columns, blocks())


def write_facts(facts: Mapping[str, Any], as_json: bool) -> None:
    """Write one record: a JSON object, or the CSV columns property and value."""
    if as_json:
        print(json.dumps({name: for_json(value) for name, value in facts.items()}, indent=2))
    else:
        write_rows(Destination(), ("property", "value"), facts.items())


def _spelled(
    columns: Sequence[str], blocks: Iterable[Block], spell: Callable[[str, Any], str]
) -> Iterator[Iterator[tuple[str, ...]]]:
    """Yield the rows of each block as text. Each distinct number or name is spelled once."""
    names: dict[str, tuple[Sequence[Any], Any]] = {}

    def texts(name: str, column: Any) -> list[str]:
        if isinstance(column, np.ndarray):
            distinct, codes = np.unique(column, return_inverse=True)
            column = Coded(codes, distinct.tolist())
        if not isinstance(column, Coded):
            return [spell(name, value) for value in column]
        if name not in names or names[name][0] is not column.values:
            spellings = [spell(name, value) for value in (*column.values, None)]
            names[name] = column.values, np.array(spellings, object)
        return names[name][1][column.codes].tolist()

    for block in blocks:
        clear_bars()
        yield zip(*(texts(name, block[name]) for name in columns), strict=True)


def _write_csv(file: TextIO, columns: Sequence[str], blocks: Iterable[Block]) -> None:
    def rounded(name: str, value: Any) -> str:
        return for_csv(for_the_eye(name, value))

    # The header waits for the first rows, so that an error leaves no output.
    header = [",".join(map(for_csv, columns))]
    for rows in _spelled(
        columns, blocks, rounded if file.isatty() else lambda _, value: for_csv(value)
    ):
        file.write("\n".join([*header, *map(",".join, rows), ""]))
        header = []
    file.write("\n".join([*header, ""]))


def _field(name: str, value: Any) -> str:
    return f"{json.dumps(name)}: {json.dumps(for_json(value))}"


def _write_list(file: TextIO, opening: str, items: Iterable[Iterable[str]], closing: str) -> None:
    separator = opening
    for some in items:
        if text := ",\n".join(some):
            file.write(f"{separator}\n{text}")
            separator = ","
    file.write(f"\n{closing}\n" if separator == "," else f"{opening}{closing}\n")


def _write_json(file: TextIO, columns: Sequence[str], blocks: Iterable[Block]) -> None:
    objects = (
        (f"{{{', '.join(row)}}}" for row in rows) for rows in _spelled(columns, blocks, _field)
    )
    _write_list(file, "[", objects, "]")


def _write_geojson(file: TextIO, columns: Sequence[str], blocks: Iterable[Block]) -> None:
    def spell(name: str, value: Any) -> str:
        return json.dumps(value) if name == GEOMETRY else _field(name, value)

    features = (
        (
            f'{{"type": "Feature", "properties": {{{", ".join(fields)}}}, "geometry": {shape}}}'
            for *fields, shape in rows
        )
        for rows in _spelled(columns, blocks, spell)
    )
    _write_list(file, '{"type": "FeatureCollection", "features": [', features, "]}")


def _write_columnar(
    draft: Path, kind: str, columns: Sequence[str], blocks: Iterable[Block]
) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    tables = tables_of(columns, blocks)
    first = next(tables)
    opener = pyarrow.parquet.ParquetWriter if kind == "parquet" else pa.ipc.new_file
    with opener(str(draft), first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table.cast(first.schema))
