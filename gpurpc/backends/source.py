"""The CUDA sources, and the signatures and structs that they declare for both backends."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

DTYPES: dict[str, np.dtype[Any]] = {
    f"{kind}{8 * size}": np.dtype(f"{kind}{size}")
    for kind, sizes in (("u", (1, 2, 4, 8)), ("i", (4, 8)), ("f", (4, 8)))
    for size in sizes
}
# A family of kernels may use one type variable. It is compiled for each of these types.
TYPE_VARIABLES = ("Length", "Value")
_TYPES = {
    "tables": ("u8", "u16", "u32", "f64"),
    "elimination": ("u32", "f64"),
    "hits": ("i32", "i64"),
    "reduce": ("u8", "i32", "i64", "f32", "f64"),
}
SCRATCH = np.dtype([("base", "u8"), ("size", "i8")], align=True)

_KERNEL = re.compile(r"^(PER_THREAD|PER_WARP|PER_BLOCK) void (\w+)\(([^)]*)\)", re.MULTILINE)
_STRUCT = re.compile(r"^STRUCT (\w+) \{(.*?)(?:__device__|\};)", re.MULTILINE | re.DOTALL)
_DECLARATION = re.compile(r"(?:const )?(?:Scratch<(\w+)>|(\w+)(\*?))(?: __restrict__)?\s+([\w, ]+)")
_INCLUDE = re.compile(r'^#include "(?:.*/)?(.+)"$', re.MULTILINE)


class Parameter(NamedTuple):
    kind: str  # one of DTYPES, a struct, or a type variable, which is chosen when compiling
    form: str  # "value", "array" or "scratch"
    name: str


class Signature(NamedTuple):
    family: str  # the stem of the .cu file and of its twin
    shape: str
    parameters: tuple[Parameter, ...]


def kernel_folder() -> Path:
    """Return where the sources are: in the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


def _declared(text: str, separator: str) -> tuple[Parameter, ...]:
    found = []
    for declaration in filter(str.strip, re.sub(r"//.*", "", text).split(separator)):
        match = _DECLARATION.fullmatch(declaration.strip())
        if not match:
            raise ValueError(f"the launcher cannot read the declaration {declaration!r}")
        form = "scratch" if match[1] else "array" if match[3] else "value"
        found += [Parameter(match[1] or match[2], form, name) for name in match[4].split(", ")]
    return tuple(found)


@functools.cache
def source_files() -> dict[str, Path]:
    """Return each .cu and .cuh file by its name, which no two folders share."""
    return {path.name: path for path in sorted(kernel_folder().rglob("*.cu*"))}


def twin_module(family: str) -> str:
    """Return the path of a family's twin below `twins`, whose folders mirror those of `kernels`."""
    path = source_files()[f"{family}.cu"].relative_to(kernel_folder())
    return ".".join(path.with_suffix("").parts)


@functools.cache
def kernel_signatures() -> dict[str, Signature]:
    return {
        name: Signature(path.stem, shape, _declared(listed, ","))
        for path in source_files().values()
        if path.suffix == ".cu"
        for shape, name, listed in _KERNEL.findall(path.read_text(encoding="utf-8"))
    }


@functools.cache
def struct_fields() -> dict[str, tuple[Parameter, ...]]:
    return {
        name: _declared(body, ";")
        for path in source_files().values()
        for name, body in _STRUCT.findall(path.read_text(encoding="utf-8"))
    }


def types_of(family: str) -> tuple[str, ...]:
    """Return the types that a family is compiled for. One without a variable gets f64."""
    return _TYPES.get(family, ("f64",))


def has_type_variable(kernel: str) -> bool:
    """Tell whether any of a kernel's arguments, or of their fields, has a type variable."""
    waiting = list(kernel_signatures()[kernel].parameters)
    while waiting:
        kind = waiting.pop().kind
        if kind in TYPE_VARIABLES:
            return True
        waiting += struct_fields().get(kind, ())
    return False


def type_given_by(parameters: Sequence[Parameter], values: Sequence[Any]) -> str | None:
    """Return the type that some arguments give to a variable, or None if they have none."""
    for parameter, value in zip(parameters, values, strict=True):
        if parameter.kind in TYPE_VARIABLES:
            return next(name for name, dtype in DTYPES.items() if dtype == value.dtype)
        if parameter.kind in struct_fields():
            found = type_given_by(struct_fields()[parameter.kind], value)
            if found:
                return found
    return None


@functools.cache
def dtype_of(parameter: Parameter) -> np.dtype[Any]:
    """Return how a parameter lies in memory. An array is its address."""
    if parameter.form != "value":
        return SCRATCH if parameter.form == "scratch" else DTYPES["u64"]
    if parameter.kind in DTYPES:
        return DTYPES[parameter.kind]
    fields = struct_fields()[parameter.kind]
    return np.dtype([(field.name, dtype_of(field)) for field in fields], align=True)


def family_source(family: str, type_name: str) -> str:
    """Return one family's code with its headers inlined, as CuPy's cache would miss their edits.

    It ends by asserting that the compiler lays out each struct as `dtype_of` does.
    """
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = source_files()[name].read_text(encoding="utf-8").replace("#pragma once", "")
        lines = [
            f'{expand(match[1])}\n#line {number + 1} "{name}"'
            if (match := _INCLUDE.match(line))
            else line
            for number, line in enumerate(text.splitlines(), 1)
        ]
        return "\n".join([f'#line 1 "{name}"', *lines])

    code = expand(f"{family}.cu")
    layouts = {name: dtype_of(Parameter(name, "value", "")) for name, _ in _STRUCT.findall(code)}
    facts = []
    for name, dtype in (layouts | {"Bytes": SCRATCH}).items():
        facts.append(f"sizeof({name}) == {dtype.itemsize}")
        for field, (_, offset, *_) in (dtype.fields or {}).items():
            facts.append(f"OFFSET_OF({name}, {field}) == {offset}")
    checks = "".join(f"static_assert({fact});\n" for fact in facts)
    defined = "".join(f"#define {variable} {type_name}\n" for variable in TYPE_VARIABLES)
    return f"{defined}{code}\ntypedef Scratch<u8> Bytes;\n{checks}"
