"""What the algorithms may ask of a backend."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from numpy.typing import DTypeLike, NDArray

Array = Any  # a NumPy array on the CPU, a CuPy array on CUDA


class Scratch(NamedTuple):
    """A kernel argument: `size` zeroed values for each worker's own use."""

    dtype: DTypeLike
    size: int


class Backend(Protocol):
    name: str
    xp: Any  # numpy or cupy

    def free_memory(self) -> int:
        """Return the bytes that can still be allocated."""

    def batch_bytes(self) -> int:
        """Return the size that one chunk of temporary data should keep to."""

    def put(self, array: Array) -> Array:
        """Return `array` as a contiguous array of this backend, without a copy if it is one."""

    def run(
        self, kernel: str, count: int, *args: Any, cost: float = 100, ordered: bool = False
    ) -> None:
        """Run a kernel on the items 0..count-1. It sees each array as flat.

        `cost` guesses the nanoseconds that one item takes a CPU core; it only sizes the chunks.
        The items of an `ordered` kernel depend on those before them.
        """


def on_device(array: Any) -> bool:
    """Tell whether `array` is CuPy's, without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def to_host(array: Array) -> NDArray[Any]:
    return array.get() if on_device(array) else array


def to_caller(array: Array, device: bool) -> Array:
    """Return `array` on the device or on the host, wherever the caller's input was."""
    return sys.modules["cupy"].asarray(array) if device else to_host(array)


def spans(count: int, step: int) -> Iterator[slice]:
    """Cut 0..count into slices of `step` items, or of one if `step` is less."""
    step = max(1, step)
    for begin in range(0, count, step):
        yield slice(begin, min(begin + step, count))
