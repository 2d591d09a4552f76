"""A piece of work that runs on either backend."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Throughput(NamedTuple):
    """What one kernel gets through in a job.

    Attributes:
        unit: what its `items` are.
        nbytes: the least that it must read and write for them.
    """

    kernel: str
    items: int
    unit: str
    nbytes: int


class Job(NamedTuple):
    """Work whose input is ready.

    Attributes:
        run: takes the name of a backend, and returns an array or a list of arrays to compare.
        sizes: what the log says of its input.
        throughput: given if only one kernel's time counts.
    """

    title: str
    run: Callable[[str], Any]
    sizes: dict[str, int]
    throughput: Throughput | None = None
