"""Opening saved coverings and oracles."""

import os

from gpurpc.covering.covering import Covering, restored_covering
from gpurpc.errors import Error, InputError, explains_memory_errors
from gpurpc.files import PathLike
from gpurpc.oracle.oracle import Oracle, restored_oracle
from gpurpc.storage import container
from gpurpc.storage.saved_graph import graph_from


@explains_memory_errors
def load(
    path: PathLike, backend: str = "auto", *, max_memory: float | None = None
) -> Covering | Oracle:
    """Open a file that `Covering.save` or `Oracle.save` wrote, on any backend.

    A sampled covering is made again from its seed, and keeps its rows if they fit `max_memory`.

    Raises:
        InputError: the file is missing, truncated, altered, not gpurpc's, or of a newer format.
    """
    description, tensors = container.read(path)
    if "checkpoint" in description:
        raise InputError(
            f"{os.fspath(path)} is the checkpoint of a build, not its result: run that build again"
        )
    try:
        graph = graph_from(tensors)
        if "oracle" in description:
            return restored_oracle(graph, description, tensors, backend, max_memory)
        return restored_covering(graph, description["covering"], tensors, backend, max_memory)
    except Error:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{os.fspath(path)} has unexpected contents: {error!r}") from error
