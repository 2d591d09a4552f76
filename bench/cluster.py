"""Certifying on one Dask worker and on two, on this machine."""

import functools
import os
from unittest import mock

from distributed import Client, LocalCluster

import gpurpc
from bench.harness import CAIDA, Bench, check, duration, network


def run(bench: Bench) -> None:
    bench.table(f"Dask: certifying {CAIDA[1]}, f=2, on workers of one thread")
    build = functools.partial(gpurpc.build, f=2, backend=bench.name)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    results = []
    for workers in (1, 2):
        with (
            mock.patch.dict(os.environ, GPURPC_BACKEND=bench.name),
            LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster,
            Client(cluster) as client,
        ):
            build(network(CAIDA[0]), f=1, client=client)  # every worker loads its kernels
            results.append(bench.once(functools.partial(build, network(CAIDA[1]), client=client)))
    (first, one), (second, two) = results
    check(first.fingerprint == second.fingerprint, "two workers")
    bench.row("two workers", duration(two), f"one worker, {duration(one)}", one / two, least=1.5)
