"""Matrix Market, parsed by SciPy once the header and the spelling of the entries are checked."""

import io
import re

import numpy as np

from gpurpc.errors import InputError
from gpurpc.graph.conversions import mirror_images
from gpurpc.readers.network.records import Records, counted_nodes
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.text import Text

SIGNATURE = re.compile(r"\s*%%?MatrixMarket\s", re.IGNORECASE)
_HEADER = re.compile(
    r"\s*%%?MatrixMarket +matrix +(coordinate|array) +(\w+) +([\w-]+)[ \t]*\n"
    r"(?:[ \t]*+(?:%[^\n]*+)?\n)*+"
    r"[ \t]*(\d{1,30})[ \t]+(\d{1,30})(?:[ \t]+(\d{1,30}))?[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_VALUE = r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|(?i:nan|inf(?:inity)?))"


def read(text: Text, options: ReadOptions) -> Records:
    """Entry (i, j) is an edge from i to j. In a dense matrix, 0 means that there is none."""
    import scipy.io

    directed = options.directed
    header = _HEADER.match(text.body)
    if not header:
        raise text.error(1, "expected `%%MatrixMarket matrix coordinate ...`, and then the sizes")
    storage, field, symmetry = (word.lower() for word in header.group(1, 2, 3))
    line = text.line_at(header.end())
    n = int(header[4])
    dense = storage == "array"
    if field == "complex" or symmetry not in ("general", "symmetric"):
        raise text.error(1, f"a {field} {symmetry} matrix holds no lengths")
    if n != int(header[5]):
        raise text.error(line, f"the matrix is {n} by {header[5]}, but that of a graph is square")
    symmetric = symmetry == "symmetric"
    weighted = field != "pattern"
    form = [] if dense else ["row", "column"]
    if weighted:
        form.append("value")
    entries, lines = _entries(text, header.end(), form)
    labels = counted_nodes(text, line, n, len(lines))
    count = (n * (n + 1) // 2 if symmetric else n * n) if dense else int(header[6] or 0)
    if count != len(lines):
        raise text.error(line, f"{count:,} entries are announced, but the file has {len(lines):,}")
    # Called general, a symmetric file yields its entries as they stand, in order.
    kind = f"{'real' if weighted else 'pattern'} {symmetry if dense else 'general'}"
    sizes = f"{n} {n}" if dense else f"{n} {n} {count}"
    plain = f"%%MatrixMarket matrix {storage} {kind}\n{sizes}\n{entries}\n"
    try:
        matrix = scipy.io.mmread(io.BytesIO(plain.encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        place = re.match(r"Line (\d+): (.*)", str(error))
        if place and 0 <= int(place[1]) - 3 < count:
            raise text.error(lines[int(place[1]) - 3], place[2]) from None
        raise text.error(None, error) from None
    if dense:
        edges = np.argwhere(np.tril(matrix) if symmetric else matrix)
        values = matrix[tuple(edges.T)]
        lines = np.zeros(len(edges), np.int64)
    else:
        edges = np.column_stack([matrix.row, matrix.col])
        values = matrix.data
    kept = np.arange(len(edges))
    if symmetric and directed:
        mirrored = np.flatnonzero(edges[:, 0] != edges[:, 1])
        edges = np.vstack([edges, edges[mirrored, ::-1]])
        kept = np.append(kept, mirrored)
    elif not symmetric and directed is False:
        try:
            kept = kept[~mirror_images(edges, values, labels)]
        except InputError as error:
            raise text.error(None, error) from None
        edges = edges[kept]
    weights = values[kept].tolist()
    if field == "integer":
        weights = [int(value) if value.is_integer() else value for value in weights]
    attributes = {"weight": lambda: Column.of(weights)} if weighted else {}
    return Records(text, labels, edges, not symmetric, attributes, lines[kept])


def _entries(text: Text, start: int, form: list[str]) -> tuple[str, np.ndarray]:
    """Return the entries alone, and their lines. SciPy would read `1,5` as 1 and go on."""
    entry = r"[ \t]++".join(_VALUE if part == "value" else r"[0-9]++" for part in form)
    sound = re.compile(rf"(?:\n[ \t]*+(?:{entry}[ \t]*+|%[^\n]*+)?(?=\n|\Z))*+", re.ASCII)
    match = sound.match(text.body, start)
    if match and match.end() < len(text.body):
        raise text.error(text.line_at(match.end()) + 1, f"expected `{' '.join(form)}` in numbers")
    rows = [row.strip().replace("+", "") for row in text.body[start:].split("\n")]
    used = [index for index, row in enumerate(rows) if row and row[0] != "%"]
    return "\n".join([rows[index] for index in used]), np.array(used, "i8") + text.line_at(start)
