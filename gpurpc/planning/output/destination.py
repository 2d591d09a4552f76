"""Where results go. Nothing here loads NumPy."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gpurpc.errors import InputError
from gpurpc.storage.files import require_writable

_KINDS = {
    **dict.fromkeys(("", ".csv", ".txt"), "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".feather", ".arrow"), "feather"),
    ".json": "json",
    ".geojson": "geojson",
    ".gpkg": "gpkg",
}
WITH_SHAPES = "geojson", "gpkg"
_NAME_INPUTS = "scenarios", "hazard", "demands", "pairs", "sources", "targets", "terminals"
# What readers look for beside a file: the nodes of GMNS and TNTP, and the parts of a shapefile.
_COMPANIONS = re.compile(
    r"(?i)nodes?\.(csv|csv\.gz|parquet|feather)|.*_nodes?\.(tntp|txt)|.*\.(dbf|shx|prj|cpg)"
)


class Destination(NamedTuple):
    """A file, or stdout for None, and the format of its rows."""

    path: str | None = None
    kind: str = "csv"

    @classmethod
    def of(cls, path: str | None, as_json: bool, has_shapes: bool = False) -> "Destination":
        if path in (None, "-"):
            return cls(None, "json" if as_json else "csv")
        suffix = Path(str(path)).suffix.lower()
        kind = _KINDS.get(suffix)
        if kind is None or (kind in WITH_SHAPES and not has_shapes):
            known = ".csv, .json, .parquet"
            if has_shapes:
                known += ", .geojson, .gpkg"
            raise InputError(f"cannot write {path}: end its name in {known} or .feather")
        if as_json and suffix not in ("", ".txt", ".json", ".geojson"):
            raise InputError(f"--json does not go with {path}: end its name in .json")
        return cls(path, "json" if as_json and kind == "csv" else kind)


def _same_file(path: str, other: str) -> bool:
    if os.path.exists(path) and os.path.exists(other):
        return os.path.samefile(path, other)
    return os.path.normcase(os.path.realpath(path)) == os.path.normcase(os.path.realpath(other))


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def check_outputs(graph: Any, given: Mapping[str, Any]) -> None:
    """Raise before any work if an output cannot be written, or would replace another file."""
    written = []
    for name in ("output", "plot", "report", "checkpoint"):
        path = given.get(name)
        if path is not None and not _is_path(path):
            raise InputError(f"{name}={path!r} is not allowed: give the path of a file")
        if path is not None and (path != "-" or name != "output"):
            written.append(os.fspath(path))
    inputs: list[Any] = [graph]
    for option in map(given.get, _NAME_INPUTS):
        inputs += option if isinstance(option, list | tuple) else [option]
    paths = map(os.fspath, filter(_is_path, inputs if written else ()))
    named = (path.rsplit("#", cuts)[0] for path in paths for cuts in range(3))
    read = list(filter(os.path.isfile, named))
    for index, path in enumerate(written):
        require_writable(path)
        beside = [str(Path(name).with_name(Path(path).name)) for name in read]
        is_companion = os.path.exists(path) and _COMPANIONS.fullmatch(Path(path).name)
        if any(_same_file(path, name) for name in (read + beside if is_companion else read)):
            raise InputError(f"{path} is an input of this command too: write to another file")
        if any(_same_file(path, other) for other in written[:index]):
            raise InputError(f"{path} is named for two outputs: give each a file of its own")
