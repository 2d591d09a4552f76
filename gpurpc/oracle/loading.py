"""Opening saved coverings and oracles."""

import os

import numpy as np

from gpurpc.backends import get_backend, memory_budget
from gpurpc.backends.cpu import CPU
from gpurpc.common.aliases import PathLike
from gpurpc.covering.covering import Covering, restored_covering
from gpurpc.covering.validation import check_covering
from gpurpc.errors import InputError, explains_errors
from gpurpc.oracle.engines import ENGINES
from gpurpc.oracle.oracle import Oracle, restored_oracle
from gpurpc.storage import container
from gpurpc.storage.checks import reading, require, tensor
from gpurpc.storage.saved_graph import graph_from


@explains_errors
def load(
    path: PathLike, backend: str = "auto", *, max_memory: float | None = None, engine: str = "auto"
) -> Covering | Oracle:
    """Open a file that `Covering.save` or `Oracle.save` wrote, on any backend.

    Args:
        path: the file.
        backend: "auto", "cpu" or "cuda".
        max_memory: in bytes. A sampled covering is made again from its seed, and keeps its rows if
            they fit.
        engine: for an oracle. With "auto", it keeps the one that it was saved with.

    Returns:
        The covering or the oracle, with its graph.

    Raises:
        InputError: the file is missing, truncated, altered, impossible, not gpurpc's, or of a
            newer format.

    >>> import tempfile, gpurpc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gpurpc.build(gpurpc.Graph.from_edges([(0, 1)]), f=1).save(f"{folder}/saved")
    ...     load(f"{folder}/saved").f
    1
    """
    description, tensors = container.read(path)
    if "checkpoint" in description:
        raise InputError(
            f"{os.fspath(path)} is the checkpoint of a build, not its result: run that build again"
        )
    get_backend(backend)
    memory_budget(CPU, max_memory)  # so that a bad argument is not blamed on the file
    with reading(path):
        graph = graph_from(tensors)
        if "covering" in description:
            check_covering(graph, description["covering"], tensors)
        if "oracle" not in description:
            return restored_covering(graph, description["covering"], tensors, backend, max_memory)
        for end in ("sources", "targets"):
            tensor(tensors, f"oracle.{end}", np.int64, None)
        require(
            "covering" in description or "oracle.values" not in tensors, "tables lack a covering"
        )
        oracle = restored_oracle(graph, description, tensors, backend, max_memory)
        saved = description["oracle"].get("engine", "auto")
        require(saved in ENGINES, f"there is no engine {saved!r}")
    oracle.engine = saved if engine == "auto" else engine
    return oracle
