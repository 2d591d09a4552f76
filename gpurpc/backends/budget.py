"""One limit on memory, which everything that an oracle keeps or does draws on."""

from collections.abc import Hashable

from gpurpc.backends import memory_budget
from gpurpc.backends.cpu import CPU
from gpurpc.errors import AvoidableLimit, size_text

# Tables may fill the whole limit. Work still gets this part of it, or it would crawl.
_LEAST_FOR_WORK = 1 / 16
_NEVER_REFUSED = 1 << 20  # bytes, for which it is not worth asking the system what is free


class Budget:
    """What stays is *held*, by an owner. Work in progress takes shares of what is left.

    The shares of one call add up to less than 1: a quarter for its chunk of failure sets, and at
    most five eighths for its engine.

    Attributes:
        limit: in bytes, or None for most of what is free at the time.
    """

    def __init__(self, max_memory: float | None = None) -> None:
        self.limit = None if max_memory is None else memory_budget(CPU, max_memory)
        self._held: dict[Hashable, int] = {}

    @property
    def left(self) -> int:
        if self.limit is None:
            return memory_budget(CPU, None)
        return max(self.limit - sum(self._held.copy().values()), int(_LEAST_FOR_WORK * self.limit))

    def hold(self, owner: Hashable, size: float) -> None:
        """Set the bytes that an owner keeps."""
        self._held[owner] = int(size)

    def share(self, part: float, wanted: float) -> int:
        """Return the bytes that some work may take: those it wants, or its part of what is left."""
        return int(wanted if self.limit is None else min(wanted, part * self.left))

    def require(self, what: str, size: float, advice: str) -> None:
        """Raise unless `size` bytes are left. `what` ends in a verb, as in "the tables take"."""
        if (self.limit is not None or size > _NEVER_REFUSED) and size > (left := self.left):
            problem = f"{what} {size_text(size)}, but max_memory is {size_text(self.limit or left)}"
            if left < (self.limit or 0):
                problem += f", of which {size_text(left)} are left"
            raise AvoidableLimit(problem, advice)
