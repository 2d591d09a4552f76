"""Running the tasks of a job here, or on the workers of a Dask client."""

import collections
import contextlib
import itertools
import pickle
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from gpurpc.backends import get_backend
from gpurpc.backends.base import Backend
from gpurpc.backends.cpu.pool import single_thread
from gpurpc.common.packages import require_package
from gpurpc.errors import BackendError, InputError, log

_CONNECT_SECONDS = 10

_making = threading.Lock()
_finding = threading.Lock()
_slots: "weakref.WeakValueDictionary[str, _Slot]" = weakref.WeakValueDictionary()


class Workers:
    """Calls methods of the job `make(backend, *args)`, once per task.

    With a client, `args` travel to the cluster once, and each worker makes the job on its own
    backend. The scheduler keeps them, so it can give a lost worker's tasks to another.
    """

    def __init__(self, client: Any, backend: Backend, make: Callable[..., Any], *args: Any) -> None:
        self._client = client
        if client is None:
            self._job = make(backend, *args)
            return
        self._name = uuid.uuid4().hex
        self._anchors: dict[str, Any] = {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._job = client.submit(_Parcel, self._name, pickle.dumps((make, args)), pure=False)

    def map(self, method: str, tasks: Iterable[Any], *shared: Any) -> Iterator[Any]:
        """Yield `job.method(task, *shared)` for each task, in order."""
        if self._client is None:
            yield from (getattr(self._job, method)(task, *shared) for task in tasks)
            return
        from distributed import KilledWorker

        threads = sorted(self._client.nthreads().items())
        # Dask drops spare copies of the arguments between passes. These keep each worker's job.
        for address in dict(threads).keys() - self._anchors.keys():
            anchor = self._client.submit(_slot, self._name, workers=address, pure=False)
            self._anchors[address] = anchor
        homes = [address for address, count in threads for _ in range(count)] or [None]
        window = 8 * max(2, len(homes))
        pending: collections.deque[Any] = collections.deque()
        try:
            # A task goes to the same worker in every pass, unless another is idle or it is gone.
            for task, home in zip(tasks, itertools.cycle(homes)):
                call = pickle.dumps((method, task, shared))
                place = {"workers": home, "allow_other_workers": bool(home), "pure": False}
                pending.append(self._client.submit(_Parcel.run, self._job, call, **place))
                if len(pending) >= window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except KilledWorker as error:
            raise BackendError(
                f"workers keep dying on one task; check their memory: {error}"
            ) from error
        finally:
            if pending:
                self._client.cancel(list(pending))


@contextlib.contextmanager
def connected(address: str | None, client: Any = None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at `address`, or else the one given."""
    if address is None:
        yield client
        return
    distributed = require_package("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        workers = len(client.nthreads())
        waiting = "" if workers else ", so the work waits for one"
        log.info(f"{address}: {workers} workers{waiting}")
        yield client


def worker_count(client: Any) -> int:
    """Return how many processes share the work, and check that `client` is one."""
    if client is None:
        return 1
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client={client!r} is no dask.distributed.Client")
    return max(1, len(client.nthreads()))


def core_count(backend: Backend, client: Any) -> int | None:
    """Return the CPU cores that share the work, or None for a GPU."""
    if client is not None:
        return max(1, sum(client.nthreads().values()))
    return None if backend.has_own_memory else backend.workers()


class _Slot:
    """Where a process keeps a job, with all that the job has cached, while it is referred to."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.job: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _slot, (self.name,)


def _slot(name: str) -> _Slot:
    with _finding:
        return _slots.setdefault(name, _Slot(name))


class _Parcel:
    """A job's arguments, which become the job on the first task that a worker runs."""

    def __init__(self, name: str, pickled: bytes) -> None:
        self._slot = _slot(name)
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._slot.name, self._pickled)

    def run(self, call: bytes) -> Any:
        method, task, shared = pickle.loads(call)
        with single_thread():  # the worker runs as many tasks as it has threads
            with _making:
                if self._slot.job is None:
                    make, args = pickle.loads(self._pickled)
                    self._slot.job = make(get_backend(), *args)
            return getattr(self._slot.job, method)(task, *shared)
