"""The thread pool. It is shared by concurrent callers and made anew after a fork.

The calling thread works too, and takes short chunks, so it sees Ctrl-C within milliseconds and
never waits for a pool that other callers keep busy.
"""

import functools
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpurpc.backends.base import spans
from gpurpc.errors import whole_number

Chunk = Callable[[int, int], int | None]

_CHUNK_NANOSECONDS = 4e6
_WORTH_A_THREAD_NANOSECONDS = 1.5e5
_local = threading.local()


@functools.cache
def _executor(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="gpurpc")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_executor.cache_clear)


def thread_count() -> int:
    """Return GPURPC_THREADS, or the number of cores that this process may use."""
    if getattr(_local, "single", False):
        return 1
    setting = os.environ.get("GPURPC_THREADS", "").strip()
    if setting:
        return whole_number("GPURPC_THREADS", int(setting) if setting.isdecimal() else setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def single_thread() -> Iterator[None]:
    """Keep this thread's kernels to itself, where something else already fills the cores."""
    before = getattr(_local, "single", False)
    _local.single = True
    try:
        yield
    finally:
        _local.single = before


def run_chunks(
    start_worker: Callable[[], Chunk],
    count: int,
    cost: float,
    most_threads: int = 0,
) -> None:
    """Cover 0..count with calls `work(begin, end)`, where each thread makes its own `work`.

    A call may stop early, and return the next item. It is then called again, unless another thread
    has met Ctrl-C or an error.
    """
    cost = max(cost, 1.0)
    available = thread_count()
    threads = max(1, min(available, count, int(count * cost / _WORTH_A_THREAD_NANOSECONDS)))
    threads = min(threads, most_threads or threads)
    lock = threading.Lock()
    cursor = 0
    has_failed = False
    job = [start_worker]

    def drain() -> None:
        nonlocal cursor, has_failed
        try:
            work = job[0]()
            step = guess = max(1, int(_CHUNK_NANOSECONDS / cost))
            while True:
                with lock:
                    begin = cursor
                    left = count - begin
                    # Chunks shrink towards the end, so that the threads finish together.
                    share = left if threads == 1 else max(left // (2 * threads), step // 64, 1)
                    end = cursor = begin + min(step, share, left)
                if begin == end:
                    return
                started = time.perf_counter_ns()
                while begin < end and not has_failed:
                    begin = work(begin, end) or end
                spent = time.perf_counter_ns() - started
                if spent > 10 * _CHUNK_NANOSECONDS:
                    step = max(1, step // 4)
                elif spent < _CHUNK_NANOSECONDS / 8:  # but later items may cost what was guessed
                    step = min(2 * step, 16 * guess)
        except BaseException:
            has_failed = True
            raise
        finally:
            with lock:
                cursor = count

    if threads == 1:
        return drain()
    helpers = []
    try:
        for _ in range(threads - 1):
            helpers.append(_executor(available - 1).submit(drain))
        drain()
    finally:
        with lock:
            cursor = count
        running = [helper for helper in helpers if not helper.cancel()]
        try:
            wait(running)
        except KeyboardInterrupt:
            has_failed = True
            raise
    job.clear()  # cancelled helpers wait in the pool's queue, and would keep its arrays
    for helper in running:
        helper.result()


def run_steps(
    function: Callable[..., None], args: Sequence[Any], count: int, size: int, cost: float
) -> None:
    """Cover 0..count, in steps of `size` items, with a kernel of stepping.py."""
    cost = max(cost, 1.0)
    for part in spans(count, size * max(1, int(25 * _CHUNK_NANOSECONDS / (size * cost)))):
        worthwhile = int((part.stop - part.start) * cost / _WORTH_A_THREAD_NANOSECONDS)
        threads = max(1, min(thread_count(), size, worthwhile))
        shared = part.start, part.stop, size, threads, np.zeros(8 + size, np.int64)
        work = functools.partial(_join_in, function, args, *shared)
        run_chunks(lambda work=work: work, threads, _CHUNK_NANOSECONDS)  # type: ignore[misc]


def _join_in(function: Callable[..., None], args: Sequence[Any], *shared: Any) -> None:
    begin, end, size, threads, turns, worker, _ = shared
    function(begin, end, size, worker * size // threads, turns, *args)
