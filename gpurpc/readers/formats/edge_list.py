"""Edge lists: CSV, TSV and whitespace, and the dictionaries that networkx writes after an edge."""

import ast
import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import end_coordinates, name_with_role
from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError
from gpurpc.geometry.lines import Lines
from gpurpc.readers.geo.shapes import Shapes, has_shapely, points_in, shape_column
from gpurpc.readers.network import gmns
from gpurpc.readers.network.items import Item, from_items
from gpurpc.readers.network.placing import draw
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.restrictions import nested
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.layout import Dialect, Kind, find_layout
from gpurpc.readers.tables.numbers import Column, is_number
from gpurpc.readers.tables.osm_tags import ROAD_TAGS, tags_in
from gpurpc.readers.tables.rows import COMMENT_MARKS, lines_of
from gpurpc.readers.tables.table import Table, numbered
from gpurpc.readers.text import Text, option

SIGNATURE = re.compile("(?!)")  # none: it is what remains
_TUPLE = r"\((?:[^()\n]|\([^()\n]*\))*\)"
_WITH_TUPLES = re.compile(rf"{_TUPLE}[\s,;]{_TUPLE}(?![^\s,;])")
_DICTIONARY = r"(\{(?:'.*)?\})\s*"
# Names may hold spaces, unless spaces are what separates them.
_WITH_DICTIONARY = [
    re.compile(rf"({_TUPLE}|[^{mark}]+){separator}({_TUPLE}|[^{mark}]+){separator}{_DICTIONARY}")
    for mark, separator in ((r"\t", r"\t"), (r"\s", r"\s"), (",", ","), (";", ";"))
]
_SAMPLED = 100  # values
_DIRECTION = re.compile(r"[#%]\s*(?:(un)?directed\b(?!\s*[:=])|(a)?sym\b)", re.IGNORECASE)


def read(text: Text, options: ReadOptions) -> Records:
    """Read any table with a row for each link. Its other columns are parsed only when used."""
    dialect = options.dialect
    first = next((line for line in lines_of(text.body) if not _is_blank(line)), "")
    first = first[:10_000]
    for pattern in _WITH_DICTIONARY:
        if pattern.fullmatch(first):
            return _read_dictionaries(text, pattern)
    if re.fullmatch(rf"[^,;\t\"]+ {_DICTIONARY}", first):
        raise text.error(
            None, "a name holds a space, which also separates the two: write the file with tabs"
        )
    if _WITH_TUPLES.match(first):
        text = Text(
            text.name,
            re.sub(_TUPLE, lambda found: '"{}"'.format(found[0].replace('"', '""')), text.body),
        )
    layout = find_layout(text, Kind(("source", "target", "weight")), dialect)
    table = Table(text, layout)
    table.drop_total()
    is_unjoined = min(layout.ends) < 0
    ends = Column(np.zeros((len(table), 2), np.int64), [])
    if not is_unjoined:
        ends = _by_id(table.columns(list(layout.ends)))
        _check_names(table, ends, dialect)
    names = layout.header or [""] * layout.width
    shapes = shape_column(table)
    attributes: dict[str, Any] = {}
    indices: dict[str, int] = {}
    for index, name in enumerate(names):
        if index not in (*layout.ends, shapes):
            taken = name in attributes
            name = f"{name} ({index + 1})" if taken and name else name or str(index + 1)
            attributes[name] = functools.cache(functools.partial(table.column, index))
            indices[name] = index
    stated = _stated_direction(layout.preamble)
    records = Records(text, ends.values, ends.codes, stated, attributes, table.lines)
    records.semicolons = table.semicolons
    tags = _road_tags(records)

    def plain_numbers(name: str) -> NDArray[np.float64] | None:
        return None if name in tags else table.plain_numbers(indices[name], dialect.decimal)

    def sample(name: str) -> list[Any]:
        return tags[name].values[:_SAMPLED] if name in tags else table.sample(indices[name])

    records.plain_numbers = functools.cache(plain_numbers)
    records.sample = sample
    records.rows_give_ways = True
    records.is_unjoined = is_unjoined
    records.headings = [names[end] for end in layout.ends if layout.header and end >= 0]
    if gmns.is_link_table(records.headings) and text.layer is None:
        records.positions = gmns.positions(text.name, ends.values)
    _add_lines(records, table, options)
    if layout.header is None:
        records.weight_choices = lambda: [
            name
            for name, column in attributes.items()
            if (records.plain_numbers(name) is not None or any(map(_is_amount, column().values)))
            and not (name == "1" and table.counts_rows(0))
        ]
    return records


def _road_tags(records: Records) -> dict[str, Column]:
    """Make an attribute of each road tag in a column `other_tags`, and return those."""
    name = name_with_role(records.attributes, "osm tags")
    if name is None:
        return {}
    codes, cells = records.column(name)
    parsed = list(map(tags_in, cells))
    columns = {}
    for key in ROAD_TAGS:
        if key not in records.attributes and any(key in tags for tags in parsed):
            distinct = numbered(tags.get(key, "") for tags in parsed)
            columns[key] = Column(distinct.codes[codes], distinct.values)
            records.set_column(key, columns[key])
    return columns


def _by_id(ends: Column) -> Column:
    """Name an end that is an object, as in the Open Fibre Data Standard, by its id."""
    if not any(name.startswith("{") for name in ends.values[:2]):
        return ends
    objects = (parsed if isinstance(parsed := nested(name), dict) else {} for name in ends.values)
    codes, names = numbered(
        str(node.get("id", name)) for node, name in zip(objects, ends.values, strict=True)
    )
    return Column(codes[ends.codes], names)


def _add_lines(records: Records, table: Table, options: ReadOptions) -> None:
    """Give the records their lines, from the table's shapes or from columns such as from_lon."""
    header = table.layout.header or []
    needs_them = records.is_unjoined or options.asks_for_geo
    if shape_column(table) >= 0 and (needs_them or has_shapely()):
        draw(records, Shapes.of(table))
    elif columns := end_coordinates(header):
        try:
            points, records.crs = points_in(table, columns, options.dialect.decimal)
        except InputError:
            if needs_them:
                raise
            return
        records.used.update(header[index] for index in columns)
        records.drawn = Lines.straight(np.where(np.isinf(points), np.nan, points).reshape(-1, 2, 2))


def _is_blank(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith(COMMENT_MARKS)


def _is_amount(text: str) -> bool:
    return is_number(text) or text.lower().lstrip("+-") in ("nan", "inf", "infinity")


def _check_names(table: Table, ends: Column, dialect: Dialect) -> None:
    """Raise or warn where the names of the ends show that the rows were split wrongly."""
    text = table.text
    layout = table.layout
    if "#" in text.body or text.typed is not None:
        ends.checked(table.complain)
    if "" in ends.values:
        row, side = np.argwhere(ends.codes == ends.values.index(""))[0]
        raise text.error(
            table.lines[row],
            f"this row has no {('source', 'target')[side]}: complete or remove it, or name the "
            f"separator with {option('delimiter')}",
        )
    if '"' in text.body:
        for code, name in enumerate(ends.values):
            if "\n" in name and layout.delimiter in name:
                line = table.lines[ends.first_row(code)]
                raise text.error(line, "a quote that is opened here runs over the next row")
    table.check_comments(ends.values)
    table.warn_of_lookalikes(ends, "nodes")
    if layout.header is None and not dialect.columns:
        _note_choice_of_ends(table, ends)
    if layout.header is None and dialect.header is None and len(table) > 3:
        words = not any(map(is_number, ends.values[:2])) and ends.codes[0].tolist() == [0, 1]
        if words and layout.width == 2 and ends.codes[1:].min() > 1:
            warn(
                "header-or-edge",
                text.place(table.lines[0]),
                "read as an edge, though it touches no other",
                f"if it is a header, give {option('header')}",
            )


def _note_choice_of_ends(table: Table, ends: Column) -> None:
    """Say that the first two columns were taken, if two others could be the ends as well."""
    width = table.layout.width
    name = table.text.name
    if width < 3 or not len(table):
        return
    _refuse_row_numbers(table)
    if width == 3 and any(map(_is_amount, table.row(0)[2:])):
        return
    taken = f"with no header, columns 1 and 2 of {width} are taken as the ends"
    advice = f"name others with {option('columns')}"
    if len(table) > 1 and not np.isin(ends.codes[:, 0], ends.codes[:, 1]).any():
        warn("guessed-ends", name, f"{taken}, but they never share a value", advice)
    else:
        note(name, f"{taken}; {advice}")


def _refuse_row_numbers(table: Table) -> None:
    """Raise if the first column only counts the rows, and the next two could be the ends."""
    if len(table) < 3 or not table.counts_rows(0):
        return
    counted, sources, targets = (table.column(index).tolist() for index in range(3))
    is_chain = 2 * sum(map(str.__eq__, counted[1:], sources)) >= len(table) - 1
    could_serve = 2 * len(set(targets) & set(sources)) >= len(set(targets)) > 1
    is_weighted = table.layout.width == 3 and set(counted) & set(sources)
    if could_serve and not is_chain and not is_weighted:
        raise table.text.error(
            None,
            "with no header, column 1 may be the source or just a row number: name the ends with "
            f"{option('columns')}, as 1,2 or 2,3",
        )


def _stated_direction(preamble: list[str]) -> bool | None:
    """Read the comment of a SNAP or KONECT file."""
    for comment in preamble:
        if match := _DIRECTION.match(comment):
            return bool(match[2]) if match[0].lower().endswith("sym") else not match[1]
    return None


def _read_dictionaries(text: Text, pattern: re.Pattern[str]) -> Records:
    """Read lines such as `a b {'weight': 2}`, as networkx writes them."""
    edges = []
    for number, line in enumerate(lines_of(text.body), 1):
        if _is_blank(line):
            continue
        match = pattern.fullmatch(line[:10_000])
        try:
            # NumPy's scalars print as np.float64(1.5).
            given = match and ast.literal_eval(re.sub(r"\bnp\.\w+(?=\()", "", match[3]))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            given = None
        if not match or not isinstance(given, dict):
            raise text.error(number, "expected two nodes and a dictionary, as on the first line")
        attributes = {str(name): value for name, value in given.items()}
        edges.append(Item(number, attributes | {"source": match[1], "target": match[2]}))
    return from_items(text, [], edges, None)
