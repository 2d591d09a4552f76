"""Sampling a forest, against NumPy drawing the same number of bits."""

import functools

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import random_graph
from gpurpc.errors import size_text

_BLOCK = 1 << 16  # draws that stay in the cache, which is NumPy's fastest way
_PEER_BITS = 1 << 28


def numpy_bits(count: int, p: float) -> np.ndarray:
    generator = np.random.default_rng(0)
    draws = np.empty(_BLOCK, np.float32)
    marks = np.empty(_BLOCK, np.bool_)
    packed = np.empty((count // _BLOCK, _BLOCK // 8), np.uint8)
    for row in packed:
        generator.random(dtype=np.float32, out=draws)
        row[:] = np.packbits(np.less(draws, p, out=marks))
    return packed


def run(bench: Bench) -> None:
    bench.table("Sampling: randomized, f=2")
    graph = random_graph(100_000)
    for L in (32, 20):  # the time grows with the digits of p, and L=20 has as many as any
        sample = functools.partial(gpurpc.build, graph, 2, L, backend=bench.name)
        cover = sample()
        shape = cover._forest.state()[0]
        size = cover.nbytes
        p = shape["numerator"] / 2 ** shape["digits"]
        depths = range(1, shape["height"] + 1)
        bits = graph.m * sum(shape["trees"] * shape["branching"] ** depth for depth in depths)
        density = cover.removed(range(0, len(cover), len(cover) // 200)).mean()
        check(abs(density / p ** shape["height"] - 1) < 0.01, "the density of our bits")
        check(abs(np.bitwise_count(numpy_bits(1 << 24, p)).mean() / 8 / p - 1) < 0.01, "NumPy's")
        del cover
        draw = functools.partial(numpy_bits, _PEER_BITS, p)
        one, two, peer = bench.in_turns((sample, 1), (sample, bench.threads), (draw, 1), rounds=9)
        peer *= bits / _PEER_BITS
        work = f"100,000 edges, L={L} (p of {shape['digits']} binary digits), one thread"
        ours = f"{duration(one)}, {bits / one / 1e9:.1f} Gbit/s"
        theirs = f"`rng.random` with `packbits`, {bits / peer / 1e9:.2f} Gbit/s"
        bench.row(work, ours, theirs, peer / one, least=50)
        if not bench.has_gpu:
            bench.row(
                f"the same, {bench.threads} threads",
                duration(two),
                "one thread",
                one / two,
                least=1.6,
            )
        if L == 32:
            _against_limits(bench, graph, size, one)


def _against_limits(bench: Bench, graph: gpurpc.Graph, size: int, one: float) -> None:
    fill = bench.seconds(lambda: bench.backend.xp.full(size // 8, 1, np.uint64), repeats=7)
    speed = f"filling a new array of {size_text(size)}, {size / fill / 1e9:.1f} GB/s"
    bench.row("the same, as memory written", f"{size / one / 1e9:.1f} GB/s", speed, fill / one)
    smaller = random_graph(graph.m // 10)
    tenth = bench.seconds(lambda: gpurpc.build(smaller, 2, 32, backend=bench.name), repeats=7)
    growth = size / gpurpc.build(smaller, 2, 32, backend=bench.name).nbytes
    against = f"10,000 edges, whose forest is {growth:.1f}x smaller"
    bench.row("time at ten times the edges", duration(one), against, one / tenth)
