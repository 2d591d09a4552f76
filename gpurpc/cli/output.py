"""Results on stdout, as CSV or JSON, and notes on stderr."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpurpc.readers import literal


def note(message: str) -> None:
    print(f"gpurpc: {literal.visible(message)}", file=sys.stderr)


def _for_json(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_for_json, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _for_csv(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, list):
        return " ".join(map(str, value))
    text = literal.cell(value)
    # Spreadsheets of some countries split at a semicolon, and a leading # starts a comment.
    quoted = text.startswith(("#", "%", "//")) or any(mark in text for mark in ',;"')
    return '"{}"'.format(text.replace('"', '""')) if quoted else text


class Rows:
    """Writes a CSV table, or a JSON list of objects in which `inf` is null, as rows come in."""

    def __init__(self, columns: Sequence[str], as_json: bool) -> None:
        self._columns, self._json, self._started = columns, as_json, False

    def spell(self, column: int, value: Any) -> str:
        """Return one field, with what separates it from the field before."""
        if not self._json:
            return "," * bool(column) + _for_csv(value)
        return f'{", " if column else ""}"{self._columns[column]}": {json.dumps(_for_json(value))}'

    def write_spelled(self, rows: list[str]) -> None:
        if not rows:
            return
        if self._json:
            sys.stdout.write((",\n{" if self._started else "[\n{") + "},\n{".join(rows) + "}")
        else:
            header = [] if self._started else [",".join(self._columns)]
            sys.stdout.write("\n".join([*header, *rows, ""]))
        self._started = True

    def close(self) -> None:
        if self._json:
            print("\n]" if self._started else "[]")
        elif not self._started:
            print(",".join(self._columns))


def write_rows(columns: Sequence[str], rows: Iterable[Sequence[Any]], as_json: bool) -> None:
    table = Rows(columns, as_json)
    for row in rows:
        table.write_spelled(["".join(table.spell(*field) for field in enumerate(row))])
    table.close()


def write_facts(facts: Mapping[str, Any], as_json: bool) -> None:
    """Write one record: a JSON object, or the CSV columns property and value."""
    if as_json:
        print(json.dumps({name: _for_json(value) for name, value in facts.items()}, indent=2))
    else:
        write_rows(("property", "value"), facts.items(), as_json=False)
