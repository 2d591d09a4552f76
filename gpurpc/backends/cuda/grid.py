"""How a CUDA kernel's items are spread over blocks and launches."""

from collections.abc import Mapping
from typing import NamedTuple

# Threads that share an item, and the most in a block, as common.cuh bounds them.
_SHAPES = {"PER_THREAD": (1, 128), "PER_WARP": (32, 128), "PER_BLOCK": (256, 256)}
THREADS_PER_MULTIPROCESSOR = 2048
# Past this much scratch, a multiprocessor gets only the workers that it needs to hide latency.
_AMPLE_SCRATCH = 1 << 30
_FEW_WORKERS = 16
# A display's watchdog allows a launch 2 s. If one worker is a hundred times slower than a CPU core,
# and a whole device no more than twenty times faster, these amounts of CPU work take half of that.
_NANOSECONDS_PER_WORKER = 1e7
_NANOSECONDS_PER_LAUNCH = 2e10


def resident_warps(registers: int, device: Mapping[str, int]) -> int:
    """Return how many warps of a kernel a multiprocessor runs at once, given CuPy's `attributes`.

    A multiprocessor has four register files, and each deals out 256 registers at a time to a warp.
    """
    per_warp = 256 * -(-32 * max(registers, 1) // 256)
    by_registers = 4 * (device["MaxRegistersPerMultiprocessor"] // 4 // per_warp)
    return min(by_registers, device["MaxThreadsPerMultiProcessor"] // 32)


class Grid(NamedTuple):
    blocks: int
    threads: int
    workers: int

    @classmethod
    def of(cls, shape: str, count: int, multiprocessors: int, scratch: int, room: int) -> "Grid":
        """Give each item a worker if `room` holds their `scratch`, on all the multiprocessors."""
        width, most_threads = _SHAPES[shape]
        most = multiprocessors * THREADS_PER_MULTIPROCESSOR // width
        if scratch:
            ample = max(_AMPLE_SCRATCH // scratch, _FEW_WORKERS * multiprocessors)
            most = max(1, min(most, ample, room // scratch))
        wanted = min(count, most)
        per_block = max(1, min(most_threads // width, wanted // multiprocessors))
        if width == 1 and not scratch:
            per_block = -(-per_block // 32) * 32
        blocks = -(-wanted // per_block)
        if scratch and blocks * per_block * scratch > room:
            blocks = wanted
            per_block = 1
        return cls(blocks, per_block * width, blocks * per_block)

    def items_per_launch(self, cost: float, warps: int, multiprocessors: int) -> int:
        """Return a whole number of rounds, for items that take a CPU core `cost` nanoseconds.

        A round is what runs at once: the whole blocks in the resident `warps` of each.
        """
        per_multiprocessor = max(1, warps // -(-self.threads // 32))
        at_once = (
            min(self.blocks, per_multiprocessor * multiprocessors) * self.workers // self.blocks
        )
        each = min(_NANOSECONDS_PER_WORKER, _NANOSECONDS_PER_LAUNCH / at_once)
        return at_once * max(1, int(each / max(cost, 1)))
