"""What the algorithms may ask of a backend."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = Any  # a NumPy array on the CPU, a CuPy array on CUDA
T = TypeVar("T")

_UPLOAD_BYTES = 32 << 20  # bounds the copy that a strided array needs
_WORTH_A_COPY = 1 << 18  # bytes; for less, a copy of its own from a device is mostly waiting

# What this process has asked of devices: "launches", and the "reads" and "uploads" of arrays, with
# "bytes_read" and "bytes_uploaded". It serves diagnostics alone, so no lock guards it.
traffic: Counter[str] = Counter()


class Scratch(NamedTuple):
    """A kernel argument: `size` values for each worker's own use, arbitrary unless `zeroed`.

    A CPU core gets `more_on_cpu` further values, for tables that pay only with a large cache.
    """

    dtype: DTypeLike
    size: int
    zeroed: bool = False
    more_on_cpu: int = 0


class Backend(Protocol):
    name: str
    xp: Any  # numpy or cupy
    has_own_memory: bool  # whether its arrays are copies, apart from those of the host
    is_optional: bool  # whether "auto" chose it, and so the host may take work that suits it better
    lanes: int  # the failure sets that elimination takes together

    @property
    def host(self) -> "Backend":
        """The backend whose arrays are NumPy's."""

    def free_memory(self) -> int:
        """Return the bytes that can still be allocated."""

    def share_of_free(self, share: float) -> int:
        """Return a part of the free memory, which may count what only a pool has free."""

    def batch_bytes(self) -> int:
        """Return the size that one chunk of temporary data should keep to."""

    def block_bytes(self) -> int:
        """Return the size of a block of data that many chunks will read."""

    def workers(self) -> int:
        """Return how many items of a kernel it takes to keep the backend busy."""

    def put(self, array: Array) -> Array:
        """Return `array` as a contiguous array of this backend, without a copy if it is one."""

    def finish(self) -> None:
        """Wait for this thread's kernels and copies. Call it before others may see the results."""

    def run(
        self,
        kernel: str,
        count: int,
        *args: Any,
        cost: float = 100,
        in_step: int = 0,
        most_workers: int = 0,
    ) -> None:
        """Run a kernel on the items 0..count-1. It sees each array as flat.

        `cost` guesses the nanoseconds that one item takes a CPU core; it only sizes the chunks.
        With `in_step`, items come in steps of that many, and a step waits for the one before.
        `most_workers` limits the copies of the scratch.
        """


def map_fields(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to a kernel argument or, if it is a struct, to each value inside it."""
    if isinstance(value, tuple) and not isinstance(value, Scratch):
        return tuple.__new__(type(value), [map_fields(function, field) for field in value])
    return function(value)


def scratch_bytes(parts: Iterable[Scratch]) -> int:
    """Return the memory that some scratch takes for one worker."""
    return sum(part.size * np.dtype(part.dtype).itemsize for part in parts)


def placed(backend: Backend, struct: T) -> T:
    """Return a struct with its arrays on a backend."""
    return map_fields(
        lambda value: backend.put(value) if hasattr(value, "flags") else value, struct
    )


def on_device(array: Any) -> bool:
    """Tell whether `array` is CuPy's, without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def _read(array: Array, out: NDArray[Any] | None = None) -> NDArray[Any]:
    traffic.update(reads=1, bytes_read=array.nbytes)
    return array.get(out=out)


def to_host(array: Array) -> NDArray[Any]:
    return _read(array) if on_device(array) else array


def to_int(value: Array) -> int:
    """Return a single integer from wherever it is. On a device, that waits for its kernels."""
    return int(to_host(value))


def flatnonzero(array: Array) -> Array:
    """Return the places of the true values, where the array is. A device's count is read back."""
    if on_device(array):
        traffic.update(reads=1, bytes_read=8)
        return sys.modules["cupy"].flatnonzero(array)
    return np.flatnonzero(array)


def copy_out(array: Array, out: Array) -> None:
    """Copy a contiguous array into `out`, wherever each is, with no copy between where possible."""
    if on_device(out):
        out[...] = upload(sys.modules["cupy"], array)
    elif on_device(array) and out.flags.c_contiguous:
        _read(array, out)
    elif on_device(array) and out.ndim > 1 and out[0].nbytes >= _WORTH_A_COPY:
        for row, target in zip(array, out, strict=True):
            copy_out(row, target)
    else:
        out[...] = to_host(array)


def to_caller(array: Array, device: bool) -> Array:
    """Return `array` on the device or on the host, wherever the caller's input was."""
    return upload(sys.modules["cupy"], array) if device else to_host(array)


def upload(cupy: Any, array: Array) -> Array:
    """Return a contiguous device array. `asarray` would pin up to twice its size on the host."""
    if on_device(array):
        return cupy.ascontiguousarray(array)
    result = cupy.empty(array.shape, array.dtype)
    if array.size:
        traffic.update(uploads=1, bytes_uploaded=array.nbytes)
        for part in spans(len(array), _UPLOAD_BYTES * len(array) // array.nbytes):
            result[part].set(np.ascontiguousarray(array[part]))
    return result


def spans(count: int, step: int) -> Iterator[slice]:
    """Cut 0..count into slices of `step` items, or of one if `step` is less."""
    step = max(1, step)
    for begin in range(0, count, step):
        yield slice(begin, min(begin + step, count))
