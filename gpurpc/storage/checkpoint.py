"""Keeping the state of a long build in a file, from which the same build goes on."""

import os
import time
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import Any, TypeVar

from gpurpc.common import release
from gpurpc.common.aliases import PathLike
from gpurpc.errors import InputError
from gpurpc.storage import container
from gpurpc.storage.checks import reading
from gpurpc.storage.files import require_writable

T = TypeVar("T")
Snapshot = tuple[dict[str, Any], container.Tensors]

_LEAST_SECONDS = 1.0
_WORK_PER_WRITE = 20  # so writing takes at most a twentieth of the time


class Checkpoint:
    """A context in which a build reports each state from which it could go on.

    The latest one is written now and then, and when the context is left, even by Ctrl-C. Without
    a path, nothing is kept.

    A state that was `found` but is not `is_marked` comes from before release 0.5.0. Its subgraphs
    are good, but its list of open pairs may lack some.
    """

    def __init__(self, path: PathLike | None, identity: dict[str, Any]) -> None:
        self._path = path
        self._identity = identity
        self._latest: Callable[[], Snapshot] | None = None
        self._due = 0.0
        self.found: Snapshot | None = None
        self.is_marked = True
        if path is None:
            return
        require_writable(path)
        if os.path.exists(path) and os.path.getsize(path):
            description, tensors = container.read(path)
            with reading(path):
                stored = dict(description["checkpoint"]) if "checkpoint" in description else None
                self.found = description["state"] if stored else {}, tensors
            self.is_marked = "release" in description
            self._check_identity(stored)

    def restored(self, restore: Callable[[Snapshot], T]) -> T:
        """Return what a function, which checks it, makes of the state that was found."""
        assert self._path is not None and self.found is not None  # noqa: PT018
        with reading(self._path):
            return restore(self.found)

    def _check_identity(self, stored: dict[str, Any] | None) -> None:
        """Raise unless the checkpoint was made for this very work, and name what differs."""
        if stored is None:
            raise InputError(f"{self._path} is a saved result, not a checkpoint: use another path")
        for name, value in self._identity.items():
            if stored.get(name) == value:
                continue
            if name == "graph":
                other = "another graph"
            elif " " in name:  # it stands for a digest, which would tell a reader nothing
                other = f"other {name}"
            else:
                other = f"{name}={stored.get(name)!r}, not {value!r}"
            raise InputError(
                f"the checkpoint {self._path} was made for {other}: use another path, or "
                "delete it to start over"
            )

    def reached(self, snapshot: Callable[[], Snapshot]) -> None:
        """Note a state. `snapshot` may be called later, so it must not see later changes."""
        self._latest = snapshot
        if time.monotonic() >= self._due:
            self._write()

    def _write(self) -> None:
        if self._path is None or self._latest is None:
            return
        started = time.monotonic()
        state, tensors = self._latest()
        description = {"checkpoint": self._identity, "state": state, "release": release.VERSION}
        container.write(self._path, description, tensors)
        self._latest = None
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, _WORK_PER_WRITE * (now - started))

    def __enter__(self) -> "Checkpoint":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if not isinstance(error, OSError):
            self._write()


def tensors_of(prefix: str, arrays: Iterable[Any], names: Iterable[str]) -> container.Tensors:
    return {f"{prefix}.{name}": array for name, array in zip(names, arrays, strict=True)}
