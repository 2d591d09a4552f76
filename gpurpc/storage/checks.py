"""Checks of what a saved file holds. Kernels check no bounds, so they get nothing unchecked."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpurpc.common.aliases import PathLike
from gpurpc.errors import BackendError, InputError, TooLargeError


def require(holds: Any, fault: str) -> None:
    if not holds:
        raise InputError(fault)


def integer(values: dict[str, Any], name: str, least: int, most: float = np.inf) -> int:
    value = values[name]
    require(type(value) is int and least <= value <= most, f"{name} is {str(value)[:40]}")
    return int(value)


def tensor(
    tensors: dict[str, NDArray[Any]], name: str, dtype: DTypeLike, *shape: int | None
) -> NDArray[Any]:
    """Return a tensor of this type and shape, in which None is any size."""
    found = tensors[name]
    sizes_fit = all(
        size in (None, actual) for size, actual in zip(shape, found.shape, strict=False)
    )
    sound = found.dtype == dtype and found.ndim == len(shape) and sizes_fit
    require(sound, f"{name} has the type {found.dtype} and the shape {found.shape}")
    return found


def within(values: NDArray[Any], least: float, most: float, name: str) -> NDArray[Any]:
    require(
        not values.size or least <= values.min() <= values.max() <= most, f"{name} is out of range"
    )
    return values


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Blame the file for whatever goes wrong in making sense of its contents."""
    try:
        yield
    except (TooLargeError, BackendError):
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = str(error) if isinstance(error, InputError) else repr(error)
        raise InputError(f"{os.fspath(path)} has impossible contents: {cause}") from error
