"""The CUDA sources, and the signatures that they declare for both backends."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

_KERNEL = re.compile(r"^(PER_THREAD|PER_WARP|ONE_BLOCK) void (\w+)\(([^)]*)\)", re.MULTILINE)
_PARAMETER = re.compile(r"\s*(?:const )?(\w+)(\*?)(?: __restrict__)?\s+(\w+)\s*")
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


class Parameter(NamedTuple):
    kind: str  # a type of common.cuh, or "Length", which is chosen when compiling
    is_array: bool
    name: str


class Signature(NamedTuple):
    family: str  # the stem of the .cu file and of its twin
    shape: str
    parameters: tuple[Parameter, ...]


def kernel_folder() -> Path:
    """Return where the sources are: in the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@functools.cache
def kernel_signatures() -> dict[str, Signature]:
    found = {}
    for path in sorted(kernel_folder().glob("*.cu")):
        for shape, name, listed in _KERNEL.findall(path.read_text(encoding="utf-8")):
            parameters = tuple(
                Parameter(kind, bool(star), label)
                for kind, star, label in _PARAMETER.findall(listed)
            )
            found[name] = Signature(path.stem, shape, parameters)
    return found


def family_source(family: str, length_type: str) -> str:
    """Return one family's code with its headers inlined, as CuPy's cache would miss their edits."""
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (kernel_folder() / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return _INCLUDE.sub(lambda match: expand(match[1]), text)

    return f"#define Length {length_type}\n{expand(f'{family}.cu')}"
