"""What a builder is given, and what it returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gpurpc.backends import memory_budget
from gpurpc.backends.base import Backend
from gpurpc.backends.cpu import CPU
from gpurpc.common.progress import Progress
from gpurpc.covering.builders.sizes import WALK_SHARE
from gpurpc.covering.methods.linked_trees import Levels
from gpurpc.covering.methods.scores import TreeScores
from gpurpc.storage.checkpoint import Checkpoint


@dataclass(frozen=True)
class BuildContext:
    """Where a build runs, and within which limits."""

    backend: Backend
    max_memory: float | None
    max_work: float | None
    progress: Progress
    client: Any
    checkpoint: Checkpoint

    @property
    def memory(self) -> int:
        """The bytes on the host, which holds whatever a device cannot."""
        return memory_budget(CPU, self.max_memory)

    @property
    def walk_memory(self) -> int:
        return int(WALK_SHARE * self.memory)


class TreeOptions(NamedTuple):
    objective: str
    height: int | None
    branching: int | None


class Built(NamedTuple):
    levels: Levels
    longest: int  # the most edges on a path
    tree: TreeScores | None = None  # the planned shape, if there are trees
