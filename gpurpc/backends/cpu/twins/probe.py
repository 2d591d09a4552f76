"""Shows that a struct which is passed by value arrives intact. The twin is kernels/probe.cu."""

from gpurpc.backends.cpu.compiler import kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at
from gpurpc.backends.structs import Probe


@kernel
def echo_struct(
    begin: int, end: int, before: int, probe: Probe, after: float, out: Pointer
) -> None:
    """Fill row i of `out` with six values: one from each argument, and one through each field."""
    for item in range(begin, end):
        probe.scratch[1] = probe.nested.ids[item * probe.nested.width + 1]
        row = at(out, 6 * item)
        row[0] = before
        row[1] = probe.integer
        row[2] = probe.real
        row[3] = probe.scratch[1]
        row[4] = probe.reals[item]
        row[5] = after
