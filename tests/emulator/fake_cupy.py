"""A stand-in for the few parts of CuPy that gpurpc uses, at least as strict as CuPy.

Its arrays are no NumPy arrays and never turn into them unasked. New memory holds garbage, lies
between guard bytes, and counts against the device's size.
"""

import collections
import operator
import weakref
from types import SimpleNamespace

import numpy as np

from tests.emulator import modules

_GUARD, _GARBAGE = 256, 0xA5


class OutOfMemoryError(MemoryError):
    pass


class State:
    """The emulated device. A test makes its own, as `fake_cupy.state`."""

    def __init__(self, reverse=False, size=1 << 32):
        self.reverse, self.size = reverse, size
        self.used = self.peak = self.to_host = 0
        self.allocations_left = None  # so many more succeed, whatever `memGetInfo` says
        self.launches = collections.Counter()

    def allocate(self, shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if self.allocations_left is not None:
            self.allocations_left -= 1
        if self.used + size > self.size or self.allocations_left == -1:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        block = np.full(size + 2 * _GUARD, _GARBAGE, np.uint8)
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(block, self._release, size)
        return ndarray(block[_GUARD : _GUARD + size].view(dtype).reshape(shape), block)

    def _release(self, size):
        self.used -= size


state = State()


def _inner(value):
    if isinstance(value, np.ndarray | list):
        raise TypeError(f"Unsupported type {type(value)}")
    return value._data if isinstance(value, ndarray) else value


def _index(key):
    return tuple(map(_inner, key)) if isinstance(key, tuple) else _inner(key)


def _new(values):
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"Unsupported dtype {values.dtype}")
    array = state.allocate(values.shape, values.dtype)
    array._data[...] = values
    return array


class ndarray:
    __array_ufunc__ = None
    device = SimpleNamespace(id=0)

    def __init__(self, data, block):
        self._data, self._block = data, block

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_function__(self, *_):
        return NotImplemented

    def _derived(self, result):
        is_view = isinstance(result, np.ndarray) and result.base is self._block
        return ndarray(result, self._block) if is_view else _new(result)

    def __getitem__(self, key):
        return self._derived(self._data[_index(key)])

    def __setitem__(self, key, value):
        self._data[_index(key)] = _inner(value)

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __itruediv__(self, value):
        self._data /= _inner(value)
        return self

    def __int__(self):
        return int(self.item())

    def __bool__(self):
        return bool(self.item())

    def get(self):
        state.to_host += self.nbytes
        return self._data.copy()

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def reshape(self, *shape):
        return self._derived(self._data.reshape(*shape))

    def astype(self, dtype, copy=True):
        return self if not copy and self.dtype == dtype else _new(self._data.astype(dtype))

    def copy(self):
        return _new(self._data)

    def max(self):
        return _new(self._data.max())

    def min(self):
        return _new(self._data.min())

    def argmax(self):
        return _new(self._data.argmax())

    @property
    def T(self):
        return self._derived(self._data.T)


def _binary(name):
    return lambda self, other: _new(getattr(operator, name)(self._data, _inner(other)))


for _name in ("add", "sub", "truediv", "eq", "lt", "ge"):
    setattr(ndarray, f"__{_name}__", _binary(_name))
for _name in ("shape", "dtype", "ndim", "size", "nbytes", "flags"):
    setattr(ndarray, _name, property(operator.attrgetter(f"_data.{_name}")))


def empty(shape, dtype):
    return state.allocate(shape, dtype)


def full(shape, fill_value, dtype):
    array = empty(shape, dtype)
    array[...] = fill_value
    return array


def zeros(shape, dtype):
    return full(shape, 0, dtype)


def asarray(a):
    return a if isinstance(a, ndarray) else _new(a)


def ascontiguousarray(a):
    return a if a._data.flags.c_contiguous else a.copy()


def cumsum(a):
    return _new(np.cumsum(a._data))


def isnan(a):
    return _new(np.isnan(a._data))


def bincount(x):
    if not x.size:
        raise ValueError("zero-size array to reduction operation cupy_max which has no identity")
    return _new(np.bincount(x._data))


class RawModule:
    def __init__(self, *, code, options):
        self._code = code

    def get_function(self, name):
        def function(grid, block, args):
            assert all(isinstance(arg, ndarray | np.generic) for arg in args)
            state.launches[name] += 1
            modules.launch(self._code, name, *grid, *block, list(map(_inner, args)), state.reverse)
            for index, arg in enumerate(args):
                if isinstance(arg, ndarray):
                    guards = np.concatenate([arg._block[:_GUARD], arg._block[-_GUARD:]])
                    assert (guards == _GARBAGE).all(), f"{name} wrote outside argument {index}"

        return function


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0, used_bytes=lambda: state.used)


cuda = SimpleNamespace(
    Device=lambda: SimpleNamespace(id=0, attributes={"MultiProcessorCount": 1}),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda device: {"name": b"an emulator, not a GPU"},
        memGetInfo=lambda: (state.size - state.used, state.size),
    ),
)
