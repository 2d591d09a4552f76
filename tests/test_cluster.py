import contextlib
import gc
import os
import time

import numpy as np
import psutil
import pytest

from gpurpc import Covering, Oracle, build
from gpurpc.backends.cluster import Workers, _slots
from gpurpc.backends.cpu import CPU
from gpurpc.cli import main
from tests.graphs import RECIPES, scattered
from tests.optional import pd

pytestmark = pytest.mark.xdist_group("cluster")
GRAPH = scattered(100, 190)
SETS = np.random.default_rng(0).integers(0, GRAPH.m + GRAPH.n, (3000, 2))


@pytest.mark.parametrize("name", ["certified", "coverage", "randomized"])
def test_a_cluster_builds_and_verifies_the_same(cluster, name):
    cover = build(GRAPH, 1, client=cluster, **RECIPES[name])
    assert cover.fingerprint == build(GRAPH, 1, **RECIPES[name]).fingerprint
    assert cover.verify(client=cluster).ok


def test_a_cluster_finds_the_same_counterexample(cluster):
    damaged = Covering.from_removed(GRAPH, build(GRAPH, 1).removed(range(20)), 1, 20)
    assert damaged.verify(client=cluster).counterexample == damaged.verify().counterexample
    assert not damaged.verify().ok


@pytest.mark.parametrize("demands", [None, {(0, 50): 0.1, (7, 3): 2.7}])
def test_a_cluster_gives_the_same_impact(cluster, demands):
    for oracle in (Oracle(GRAPH), Oracle(build(GRAPH, 1), sources=[4, 2, 9])):
        remote, local = (oracle.impact(SETS, demands, client=one) for one in (cluster, None))
        assert pd.DataFrame(remote).equals(pd.DataFrame(local))


def test_a_cluster_gives_the_same_analyses(cluster):
    oracle = Oracle(GRAPH)
    for ask in (
        lambda **how: oracle.worst_failures(3, top=5, **how)[1],
        lambda **how: oracle.worst_case(1, "both", **how),
        lambda **how: oracle.availability(0.01, 1, 20, **how),
    ):
        remote, local = ask(client=cluster), ask()
        assert all(np.array_equal(remote[name], local[name]) for name in local)


@contextlib.contextmanager
def losing_a_worker(client):
    """Yield a progress function that kills one of our own workers at the first report."""
    client.wait_for_workers(2)
    victims = [psutil.Process(min(client.run(os.getpid).values()))]
    assert victims[0] in psutil.Process().children(recursive=True)

    def progress(*_):
        if victims:
            victims.pop().kill()

    yield progress
    assert not victims


def test_a_lost_worker_changes_nothing(cluster):
    graph = scattered(75, 140)
    with losing_a_worker(cluster) as progress:
        cover = build(graph, 2, 5, "certified", client=cluster, progress=progress)
    assert cover.fingerprint == build(graph, 2, 5, "certified").fingerprint
    with losing_a_worker(cluster) as progress:
        remote = Oracle(GRAPH).impact(SETS, client=cluster, progress=progress)
    assert pd.DataFrame(remote).equals(pd.DataFrame(Oracle(GRAPH).impact(SETS)))


class Stamped:
    def __init__(self, _):
        self.made = os.getpid(), time.perf_counter()

    def stamp(self, _):
        return self.made


def test_a_worker_keeps_its_job_until_the_work_is_over(cluster):
    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            cluster.amm.run_once()
            gc.collect()
            cluster.run(gc.collect)
            time.sleep(0.05)

    cluster.wait_for_workers(2)  # one that an earlier test killed may still be starting
    workers, stamps = Workers(cluster, CPU, Stamped), set()
    for _ in range(3):
        stamps |= set(workers.map("stamp", range(8)))
        wait_until(lambda: len(cluster.who_has([workers._job])[workers._job.key]) == 1)
    assert len(stamps) == len(dict(stamps))
    name, workers = workers._job.result()._slot.name, None
    wait_until(lambda: not any(cluster.run(is_kept, name).values()))


def is_kept(name):
    return name in _slots


def test_commands_take_a_scheduler(cluster, write, capsys):
    for command in (
        "build topohub:sndlib/geant -o g.rpc",
        "verify g.rpc",
        "impact topohub:sndlib/geant -f 2",
    ):
        assert main(command.split()) == 0
        local = capsys.readouterr().out
        assert main([*command.split(), "--scheduler", cluster.scheduler.address]) == 0
        assert capsys.readouterr().out == local
