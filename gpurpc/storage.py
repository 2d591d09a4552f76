"""Opening saved coverings and oracles."""

import os

from gpurpc.covering.covering import Covering
from gpurpc.errors import Error, InputError, explains_memory_errors
from gpurpc.formats import container
from gpurpc.formats.saved_graph import graph_from
from gpurpc.oracle.oracle import Oracle


@explains_memory_errors
def load(
    path: container.PathLike, backend: str = "auto", *, max_memory: float | None = None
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
            return Oracle._restore(graph, description, tensors, backend, max_memory)
        return Covering._restore(graph, description["covering"], tensors, backend, max_memory)
    except Error:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{os.fspath(path)} has unexpected contents: {error!r}") from error
