"""The CPU backend under threads, forks, Ctrl-C and odd machines."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpurpc import InputError, Oracle, build
from gpurpc.backends.cpu import pool
from tests.graphs import scattered
from tests.processes import output_of, started

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


@pytest.mark.parametrize(("count", "cost"), [(0, 1), (1, 1e9), (1000, 1e5), (10**6, 50)])
def test_chunks_cover_each_item_once(count, cost, monkeypatch):
    monkeypatch.setenv("GPURPC_THREADS", "4")
    visits = np.zeros(count, int)
    pool.run_chunks(lambda: lambda begin, end: np.add.at(visits, slice(begin, end), 1), count, cost)
    assert (visits == 1).all()


def test_an_error_in_any_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("GPURPC_THREADS", "2")
    caller, failed = threading.current_thread(), threading.Event()

    def work(begin, end):
        if threading.current_thread() is not caller:
            failed.set()
            raise ZeroDivisionError
        failed.wait(30)

    with pytest.raises(ZeroDivisionError):
        pool.run_chunks(lambda: work, 100, 1e7)


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("GPURPC_THREADS", "many")
    with pytest.raises(InputError, match="GPURPC_THREADS='many'"):
        build(scattered(4, 5))


def test_concurrent_callers_get_their_own_answers(monkeypatch):
    monkeypatch.setenv("GPURPC_THREADS", "3")
    graph = scattered(20, 35)
    cover, oracle = build(graph, 2, 8), Oracle(build(graph, 1))

    def work(seed):
        sets = np.random.default_rng(seed).integers(0, graph.m, (3000, 2))
        found = oracle.distances(sets[:, 0] % 20, 3, sets), oracle.impact(sets).added
        return (
            cover.query(sets).indices.tobytes(),
            np.array(found).tobytes(),
            build(graph, 1).fingerprint,
        )

    with ThreadPoolExecutor(6) as callers:
        assert list(callers.map(work, range(12))) == list(map(work, range(12)))


_FORK = """
import multiprocessing, gpurpc
from tests.graphs import scattered
def work(_):
    return gpurpc.build(scattered(500, 2000), 2, 16).removed([5]).sum()
first = work(0)
with multiprocessing.get_context("fork").Pool(2) as children:
    print(children.map_async(work, range(4)).get(120) == [first] * 4)
"""


@posix
def test_a_forked_child_can_go_on():
    assert output_of("-c", _FORK, GPURPC_THREADS="2") == "True\n"


_INTERRUPTED = """
import signal, threading, os, numpy as np, gpurpc
from tests.graphs import scattered
signal.signal(signal.SIGINT, signal.default_int_handler)
gpurpc.Oracle(scattered(5, 6)).impact([[0]])
oracle = gpurpc.Oracle(scattered(1000, 1200))
threading.Timer(0.5, print, ["running"], {"flush": True}).start()
try:
    oracle.impact(np.random.default_rng(0).integers(0, 1200, (3_000_000, 2)))
except KeyboardInterrupt:
    print(oracle.distance(0, 0))
"""


@posix
def test_ctrl_c_ends_work_that_would_take_an_hour():
    with started("-c", _INTERRUPTED) as child:
        assert child.stdout.readline() == "running\n"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60)[0] == "0.0\n"


_NO_CACHE = """
import numba.core.caching as caching, gpurpc
def unwritable(self):
    raise PermissionError
for locator in vars(caching).values():
    if hasattr(locator, "ensure_cache_path"):
        locator.ensure_cache_path = unwritable
print(len(gpurpc.build(gpurpc.Graph.from_edges([(0, 1)]), 1, 2, "flat", trees=3)))
"""


def test_kernels_work_where_no_cache_is_writable():
    assert output_of("-c", _NO_CACHE) == "3\n"
