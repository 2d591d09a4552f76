"""Certifying on one Dask worker and on two, on this machine."""

import functools
import os
from typing import NamedTuple
from unittest import mock

from distributed import Client, LocalCluster, get_task_stream

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import CAIDA, network, road_like

_ROUNDS = 2


class _Run(NamedTuple):
    seconds: float
    in_tasks: float
    fingerprint: str


def _certify(bench: Bench, graph: gpurpc.Graph, f: int, workers: int) -> _Run:
    build = functools.partial(gpurpc.build, backend=bench.name)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        mock.patch.dict(os.environ, GPURPC_BACKEND=bench.name),
        LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        build(network(CAIDA[0]), f, client=client)  # every worker loads its kernels
        work = functools.partial(build, graph, f, client=client)
        with get_task_stream(client) as stream:
            cover, seconds = bench.once(work)
    spans = [span for task in stream.data for span in task["startstops"]]
    return _Run(seconds, sum(span["stop"] - span["start"] for span in spans), cover.fingerprint)


def _compare(bench: Bench, name: str, graph: gpurpc.Graph, f: int) -> None:
    bench.table(f"Dask: certifying {name}, f={f}, on workers of one thread")
    runs = [_certify(bench, graph, f, workers) for workers in (1, 2) * _ROUNDS]
    check(len({run.fingerprint for run in runs}) == 1, "two workers")
    one = min(runs[::2])
    two = min(runs[1::2])
    against = f"one worker, {duration(one.seconds)}"
    bench.row("two workers", duration(two.seconds), against, one.seconds / two.seconds, least=1.6)
    against = f"one worker, {duration(one.in_tasks)}"
    bench.row("their time in tasks, summed", duration(two.in_tasks), against)


def run(bench: Bench) -> None:
    _compare(bench, "a generated town", road_like(2000), 1)
    _compare(bench, CAIDA[1], network(CAIDA[1]), 2)
