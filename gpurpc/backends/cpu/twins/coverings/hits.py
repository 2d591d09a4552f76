"""Closing the gaps between lists of subgraphs. The twin is kernels/coverings/hits.cu."""

from gpurpc.backends.cpu.compiler import kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, copy_values


@kernel
def gather_hits(
    begin: int,
    end: int,
    reached: Pointer,
    room: int,
    counts: Pointer,
    starts: Pointer,
    indices: Pointer,
) -> None:
    """Copy `reached[i, :counts[i]]`, from rows of `room` ids, to `indices[starts[i]:]`."""
    for item in range(begin, end):
        copy_values(at(indices, starts[item]), at(reached, item * room), counts[item])
