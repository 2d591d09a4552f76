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
    return {entry.name: entry.metadata["flag"] for entry in fields(options) if entry.metadata}


def spellings_of(name: str, about: Flag) -> list[str]:
    """Return an option's flags. One that can be switched off has the form --on/--off."""
    return (about.spelling or f"--{name.replace('_', '-')}").split()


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
    for name, about in flags_of(options).items():
        value = getattr(options, name)
        if about.repeats and not isinstance(value, dict):
            if not isinstance(value, list | tuple):
                value = [] if value is None else [value]
            value = tuple(value)
        elif value is None:
            value = about.default
        elif isinstance(about.kind, Sequence):
            one_of(name, value, about.kind)
        elif about.kind is int:
            value = whole_number(name, value, 0)
        elif about.kind is bool and value not in (True, False):
            raise InputError(f"{name}={value!r} is not allowed: give True, False or None")
        elif about.kind is float and not (isinstance(value, numbers.Real) and float(value) >= 0):
            raise InputError(f"{name}={value!r} is not allowed: give a number of at least 0")
        elif about.kind in (size, signed):
            value = about.kind(value)
        object.__setattr__(options, name, value)
