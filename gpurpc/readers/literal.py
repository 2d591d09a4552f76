"""Users' names, spelled so that terminals and spreadsheets show them and do not act on them."""

import re

# Control characters, those that reorder a line, and halves of surrogate pairs.
_ACTIVE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def visible(text: object) -> str:
    """Return text with each control character as its escape sequence, such as `\\x1b`."""
    return _ACTIVE.sub(lambda match: repr(match[0])[1:-1], str(text))


def cell(name: object) -> str:
    """Return a name for a CSV cell, with an apostrophe before what would run as a formula."""
    text = visible(name)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
