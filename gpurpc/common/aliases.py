"""Names for what the public functions take, most of which comes in several forms."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias


class Shaped(Protocol):
    """An array of NumPy or CuPy, a sparse matrix, or a DataFrame."""

    @property
    def shape(self) -> tuple[int, ...]: ...


# Lists of element ids; an integer array (sets, k) padded with -1; or a boolean mask, dense or
# sparse, of shape (sets, m) or (sets, m + n).
FailureBatch: TypeAlias = Iterable[Iterable[int]] | Shaped
# One node id for all rows of a batch, or one for each.
NodeIds: TypeAlias = int | Sequence[int] | Shaped
# A list of labels, or an integer array of ids.
Nodes: TypeAlias = Iterable[Hashable]
# Pairs of labels, or a dict whose keys they are.
Pairs: TypeAlias = Iterable[Sequence[Hashable]] | Shaped
# {(source, target): volume}, {source: {target: volume}}, rows (source, target, volume) or a
# DataFrame, all by label; or an (n, n) matrix by id.
Volumes: TypeAlias = Mapping[Any, Any] | Iterable[Sequence[Any]] | Shaped
# One number for all, or one for each.
Numbers: TypeAlias = float | Iterable[float] | Shaped
Matrix: TypeAlias = Sequence[Sequence[float]] | Shaped

# These packages are optional or slow to import, so their classes are not named.
DaskClient: TypeAlias = Any
NetworkxGraph: TypeAlias = Any
SparseArray: TypeAlias = Any  # SciPy's, in compressed rows
# The path of a file, or a table of pandas, GeoPandas, Polars or Arrow.
Source: TypeAlias = Any
ArrowTable: TypeAlias = Any

# Conditions such as "depth>0.3", one or a list, or `{column: a value, or a list of them}`.
Where: TypeAlias = str | Sequence[str] | Mapping[str, Any]
PathLike: TypeAlias = str | os.PathLike[str]
