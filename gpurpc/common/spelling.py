"""Users' names, spelled so that terminals and spreadsheets show them and do not act on them."""

import re
import unicodedata
from collections.abc import Iterable

# Control characters, those that reorder a line, halves of surrogate pairs, and what XML bars.
_ACTIVE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Where a formula would start: in a cell, or in a piece of it to a spreadsheet that splits at ";".
_FORMULA = re.compile(
    r'(?:^(?=\s*[{0}])|(?<=;)(?=[\s"]*[{0}]))'.format(r"=+\-@\uff1d\uff0b\uff0d\uff20")
)
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
# What programs write into a cell that has no value.
_BLANKS = frozenset(("", "None", "nan", "NaN", "NULL", "null", "<NA>", "\\N"))
# The ids of a merged street, as Python, PostgreSQL, GDAL and OpenStreetMap write a list.
_LIST = re.compile(r"\[(.+)\]|\{(.+)\}|\(\d+:(.+)\)|(\d+(?: ?[;|] ?\d+)+|\d{4,}(?:, ?\d{4,})+)")
_MEMBER = re.compile(
    r"""'([^']+)'|"([^"]+)"|np\.\w+\((\d+)\)|(\d+)(?![^\s,;|])|([^\s,;|][^,;|]*)"""
)


def with_members(name: str) -> list[str]:
    """Return a name and, if it is a list, its members."""
    listed = _LIST.fullmatch(name)
    members = _MEMBER.findall("".join(listed.groups(""))) if listed else []
    return list(dict.fromkeys([name, *("".join(member).strip() for member in members)]))


def is_blank(value: object) -> bool:
    return str(value).strip() in _BLANKS


def visible(text: object) -> str:
    """Return text with each control character as its escape sequence, such as `\\x1b`."""
    return _ACTIVE.sub(lambda match: repr(match[0])[1:-1], str(text))


def cell(name: object) -> str:
    """Return a name for a CSV cell, with an apostrophe before what would run as a formula."""
    text = visible(name)
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub("'", text)


def as_written(names: Iterable[object]) -> dict[str, int]:
    """Return the place of each name by its spelling in our own CSV, as a reader gets that back."""
    return {unicodedata.normalize("NFC", cell(name)).strip(): at for at, name in enumerate(names)}
