"""Reading an edge list, against pandas.read_csv and factorize."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gpurpc
from bench.harness import Bench, check, duration

_EDGES = 1_000_000


def _write(path: Path, m: int, prefix: str, digits: int | None) -> None:
    generator = np.random.default_rng(m)
    frame = pd.DataFrame(generator.integers(0, m // 5, (m, 2)), columns=["source", "target"])
    frame = prefix + frame.astype(str) if prefix else frame
    weights = 1000 * generator.random(m)
    frame.assign(weight=weights if digits is None else weights.round(digits)).to_csv(
        path, index=False
    )


def with_pandas(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """pandas may parse names as integers, which is faster, though it would merge 007 and 7."""
    frame = pd.read_csv(path)
    codes = pd.factorize(frame[["source", "target"]].to_numpy().ravel())[0]
    return codes.reshape(-1, 2), frame["weight"].to_numpy()


def run(bench: Bench) -> None:
    bench.table("Reading a CSV edge list, one thread")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        read = functools.partial(gpurpc.read_graph, path)
        for work, prefix, digits in (
            ("names such as router-123", "router-", 2),
            ("integer names, weights of 17 digits", "", None),
            ("integer names", "", 2),
        ):
            _write(path, _EDGES, prefix, digits)
            graph = read()
            edges, weights = with_pandas(path)
            check(np.array_equal(graph.edges, edges) and np.allclose(graph.weights, weights), work)
            ours = bench.seconds(read)
            peer = bench.seconds(lambda: with_pandas(path))
            against = f"pandas, {duration(peer)}"
            bench.row(f"time for 1M edges, {work}", duration(ours), against, ours / peer, most=3)
        _write(path, 10 * _EDGES, prefix, digits)
        larger = bench.seconds(read, repeats=3)
        also = bench.seconds(lambda: with_pandas(path), repeats=3)
        against = f"1M edges (pandas grows {also / peer:.1f}x)"
        bench.row("time for 10M edges", duration(larger), against, larger / ours, most=13)
