"""A stand-in for the few parts of CuPy that gpurpc uses, at least as strict as CuPy.

Its arrays are no NumPy arrays and never turn into them unasked. New memory holds garbage, is
aligned as a device's, and counts against the device's size. Freed memory stays in a pool, and
what the pool cannot supply is counted as a call to the driver.
"""

import collections
import operator
import weakref
from types import SimpleNamespace

import numpy as np

from tests.emulator import modules

__version__ = "emulated"
_ALIGNMENT, _GARBAGE = 256, 0xA5


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    pass


def _fresh(size):
    return np.full(size, _GARBAGE, np.uint8)


class State:
    """The emulated device. A test makes its own, as `fake_cupy.state`."""

    def __init__(self, reverse=False, size=1 << 32, multiprocessors=2, count_traffic=False):
        self.reverse, self.size, self.multiprocessors = reverse, size, multiprocessors
        self.used = self.peak = self.split = 0  # `split` is what the pool holds but cannot use
        self.pooled = self.from_driver = self.emptied = 0  # bytes, bytes, and times
        self.uploads = self.host_copies = 0  # times, and the bytes of new arrays that `get` made
        self.compiled = set()  # CuPy's own operations that take seconds to compile
        self.fault = None  # an error that the next wait for the device raises
        self.reads = self.to_host = self.to_device = self.pinned = 0
        self.busy = False  # whether a kernel may still be running
        self.allocations_left = None  # so many more succeed, whatever `memGetInfo` says
        self.launches = collections.Counter()
        self.traffic = collections.defaultdict(collections.Counter) if count_traffic else None

    def allocate(self, shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if self.allocations_left is not None:
            self.allocations_left -= 1
        if self.used + self.split + size > self.size or self.allocations_left == -1:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        block = _fresh(size + 2 * _ALIGNMENT)
        self.from_driver += max(size - self.pooled, 0)
        self.pooled = max(self.pooled - size, 0)
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(block, self._release, size)
        start = -block.ctypes.data % _ALIGNMENT
        return ndarray(block[start : start + size].view(dtype).reshape(shape), block)

    def _release(self, size):
        self.used -= size
        self.pooled += size

    def empty_pool(self):
        self.pooled = 0
        self.emptied += 1

    def wait(self):
        self.busy = False
        if self.fault:
            raise self.fault

    def read(self, size):
        self.wait()
        self.reads, self.to_host = self.reads + 1, self.to_host + size


_addressed = weakref.WeakSet()  # live arrays whose address has been taken, as for a struct
state = State()


def _inner(value):
    if isinstance(value, np.ndarray | list):
        raise TypeError(f"Unsupported type {type(value)}")
    return value._data if isinstance(value, ndarray) else value


def _index(key):
    if isinstance(key, ndarray) and key.dtype == bool:
        state.read(8)  # the size of the result
    return tuple(map(_inner, key)) if isinstance(key, tuple) else _inner(key)


def _new(values):
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"Unsupported dtype {values.dtype}")
    array = state.allocate(values.shape, values.dtype)
    array._data[...] = values
    return array


class _Extent:
    def __init__(self, array):
        self.bounds = array.ctypes.data, array.ctypes.data + array.nbytes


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

    def __iadd__(self, value):
        self._data += _inner(value)
        return self

    def __itruediv__(self, value):
        self._data /= _inner(value)
        return self

    def __int__(self):
        return int(self.item())

    def __bool__(self):
        return bool(self.item())

    def get(self, stream=None, order="C", out=None):
        state.read(self.nbytes)
        if out is None:
            state.host_copies += self.nbytes
            return self._data.copy()
        assert (out.shape, out.dtype, out.flags.c_contiguous) == (self.shape, self.dtype, True)
        out[...] = self._data
        return out

    def set(self, arr):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        assert self.flags.c_contiguous
        state.uploads += 1
        state.to_device += arr.nbytes
        self._data[...] = arr

    @property
    def data(self):
        self._extent = _Extent(self._data)
        _addressed.add(self._extent)
        return SimpleNamespace(ptr=self._data.ctypes.data)

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def reshape(self, *shape):
        return self._derived(self._data.reshape(*shape))

    def view(self, dtype):
        return self._derived(self._data.view(dtype))

    def astype(self, dtype, copy=True):
        return self if not copy and self.dtype == dtype else _new(self._data.astype(dtype))

    def copy(self):
        return _new(self._data)

    def max(self):
        return _new(self._data.max())

    def min(self):
        return _new(self._data.min())

    def sum(self, axis=None):
        return _new(self._data.sum(axis))

    def any(self, axis=None):
        return _new(self._data.any(axis))

    def take(self, indices, axis=None):
        return _new(self._data.take(_inner(indices), axis))

    def __rsub__(self, other):
        return _new(_inner(other) - self._data)

    def __neg__(self):
        return _new(-self._data)

    def argmax(self):
        return _new(self._data.argmax())

    @property
    def T(self):
        return self._derived(self._data.T)


def _binary(name):
    return lambda self, other: _new(getattr(operator, f"__{name}__")(self._data, _inner(other)))


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "eq",
    "ne",
    "lt",
    "gt",
    "ge",
    "lshift",
    "rshift",
    "and",
    "xor",
):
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
    if isinstance(a, ndarray):
        return a
    result = _new(a)
    state.pinned = max(state.pinned, 1 << max(result.nbytes - 1, 0).bit_length())
    state.to_device += result.nbytes
    return result


def ascontiguousarray(a):
    return a if a._data.flags.c_contiguous else a.copy()


def cumsum(a, axis=None):
    if axis is None or axis == a.ndim - 1:
        return _new(np.cumsum(a._data, axis))
    last = _new(np.cumsum(np.moveaxis(a._data, axis, -1), -1))  # CuPy scans the last axis
    return last._derived(np.moveaxis(last._data, -1, axis))


def arange(start, stop=None, step=1, dtype=None):
    return _new(np.arange(start, stop, step, dtype))


def concatenate(tup, axis=0):
    return _new(np.concatenate([one._data for one in tup], axis))


def _sorted(a, values):
    """Thrust needs a second copy of what it moves, and a key for each value if there are rows."""
    workspace = state.allocate(a.nbytes + values.nbytes + 16 * a.size * (a.ndim > 1), np.uint8)
    result = _new(values)
    del workspace
    return result


def sort(a, axis=-1):
    return _sorted(a, np.sort(a._data, axis))


def argsort(a, axis=-1, kind=None):
    return _sorted(a, np.argsort(a._data, axis, kind))


def flatnonzero(a):
    state.read(8)
    return _new(np.flatnonzero(a._data))


def minimum(x1, x2):
    return _new(np.minimum(x1._data, _inner(x2)))


def maximum(x1, x2):
    return _new(np.maximum(x1._data, _inner(x2)))


def where(condition, x=None, y=None):
    return _new(np.where(condition._data, _inner(x), _inner(y)))


def searchsorted(a, v):
    return _new(np.searchsorted(a._data, v._data))


def isnan(a):
    return _new(np.isnan(a._data))


def bincount(x):
    state.read(8)  # its least value
    state.read(8)  # and its greatest
    state.compiled.add("bincount")
    return _new(np.bincount(x._data))


REGISTERS = 104  # for every kernel; the walk and the repairs have about so many
LIMITS = {"MaxRegistersPerMultiprocessor": 65536, "MaxThreadsPerMultiProcessor": 2048}


class RawModule:
    def __init__(self, *, code, options):
        self._code = code

    def get_function(self, name):
        def function(grid, block, args):
            values, ranges = [], []
            for arg in args:
                if isinstance(arg, ndarray):
                    ranges.append(_Extent(arg._data).bounds)
                    arg = np.uint64(arg._data.ctypes.data)
                elif not isinstance(arg, np.generic):
                    assert (type(arg), arg.size) == (np.ndarray, 1)
                    assert arg.dtype.names is None, "CuPy takes five times as long for fields"
                    held = set(np.frombuffer(arg.tobytes(), np.uint64).tolist())
                    ranges += [one.bounds for one in list(_addressed) if one.bounds[0] in held]
                values.append(np.array(arg))
            state.launches[name] += 1
            state.busy, counting = True, state.traffic is not None
            how = (*grid, *block), values, ranges, state.reverse, counting
            counts = modules.launch(self._code, name, *how)
            if counting:
                state.traffic[name].update(counts)

        function.num_regs = REGISTERS
        return function


def get_default_memory_pool():
    return SimpleNamespace(
        free_bytes=lambda: state.split + state.pooled,
        free_all_blocks=state.empty_pool,
        get_limit=lambda: 0,
        used_bytes=lambda: state.used,
    )


cuda = SimpleNamespace(
    Device=lambda: SimpleNamespace(
        id=0, attributes=LIMITS | {"MultiProcessorCount": state.multiprocessors}
    ),
    get_current_stream=lambda: SimpleNamespace(synchronize=state.wait),
    nvrtc=SimpleNamespace(getVersion=lambda: (0, 0)),
    driver=SimpleNamespace(CUDADriverError=CUDADriverError),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=lambda: 1,
        driverGetVersion=lambda: 0,
        runtimeGetVersion=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"an emulator, not a GPU"},
        memGetInfo=lambda: (state.size - state.used - state.split - state.pooled, state.size),
    ),
)
