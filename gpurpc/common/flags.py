"""An option is one field of a dataclass, from which both its keyword and its flag are made."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import field, fields
from typing import Any, NamedTuple

from gpurpc.errors import InputError, one_of, whole_number


class Flag(NamedTuple):
    """`kind` is a type, a function that parses text, or the choices."""

    help: str
    kind: Any = str
    metavar: str | None = None
    spelling: str = ""  # on the command line, if it is not just the name with hyphens
    repeats: bool = False
    default: Any = None


def flag(default: Any, *about: Any, **more: Any) -> Any:
    return field(default=default, metadata={"flag": Flag(*about, **more)._replace(default=default)})


def flags_of(options: Any) -> dict[str, Flag]:
    return {one.name: one.metadata["flag"] for one in fields(options) if one.metadata}


def size(given: Any) -> int:
    """Read a number of bytes, such as 500MB or 4GiB."""
    match = re.fullmatch(r"(\d{1,20}\.?\d*(?:e\+?\d\d?)?) ?(?:([kmgt])(i?))?b?", str(given).lower())
    if not match or float(match[1]) <= 0:
        raise InputError(f"{given!r} is no size, such as 500MB or 4GiB")
    return max(
        1, int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))
    )


def signed(given: Any) -> float:
    """Read a finite number, which may be negative."""
    try:
        if math.isfinite(float(given)):
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{given!r} is no number")


def check_flags(options: Any) -> None:
    """Refuse the values that no flag could have given, and make lists of those that repeat."""
    for name, own in flags_of(options).items():
        value = getattr(options, name)
        if own.repeats and not isinstance(value, dict):
            value = value if isinstance(value, list | tuple) else [value] * (value is not None)
            value = tuple(value)
        elif value is None:
            value = own.default
        elif isinstance(own.kind, Sequence):
            one_of(name, value, own.kind)
        elif own.kind is int:
            value = whole_number(name, value, 0)
        elif own.kind is bool and value not in (True, False):
            raise InputError(f"{name}={value!r} is not allowed: give True, False or None")
        elif own.kind is float and not (isinstance(value, numbers.Real) and float(value) >= 0):
            raise InputError(f"{name}={value!r} is not allowed: give a number of at least 0")
        elif own.kind in (size, signed):
            value = own.kind(value)
        object.__setattr__(options, name, value)
