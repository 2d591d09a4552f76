"""Supervising the check: which step comes next, how long it may take, and what a failure costs."""

import math
import time
from collections.abc import Generator, Iterable, Iterator

from gpurpc.diagnostics.measuring import Row
from gpurpc.diagnostics.steps import Step
from gpurpc.diagnostics.worker import Worker
from gpurpc.errors import BackendError

_TO_FINISH = 2.0  # seconds, to end the worker and print the table
_STEP_SHARE = 1 / 8  # of all the time, for a step that compiles nothing
_GROWTH = 5  # a job's next size takes at least so many times as long
PATIENCE = 40.0  # seconds for one kernel on small input, which includes compiling its file


class Supervisor:
    """Takes steps on a `device`, and ends within so many `seconds`."""

    def __init__(self, device: str, seconds: float, patience: float = PATIENCE) -> None:
        self._worker = Worker(device)
        self._has_gpu = device == "cuda"
        self._started = time.monotonic()
        self._seconds = seconds
        self._patience = patience
        self._broken: set[str] = set()
        self._too_slow: set[tuple[str, str]] = set()  # the stages and names of jobs

    def rows(self, steps: Iterable[Step]) -> Generator[Row, None, None]:
        """Yield the row of each step as it ends, and one more for each kernel that fails in it.

        Raises:
            BackendError: there is no usable GPU.
        """
        try:
            for step in steps:
                for row in self._attempts(step):
                    if step.stage == "machine" and row.get("failure", "timeout") != "timeout":
                        raise BackendError(row["cause"])
                    yield self._labelled(step, row)
                if step.stage == "probe" and not row.get("same"):
                    return  # nearly every kernel takes a struct
        finally:
            self._worker.stop()

    def _labelled(self, step: Step, row: Row) -> Row:
        about = {"stage": step.stage, "name": step.name, "round": step.round}
        return about | {"gpu_ran": self._has_gpu, "at": round(self._elapsed, 2)} | row

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    def _attempts(self, step: Step) -> Iterator[Row]:
        """Take a step. If a kernel fails in it, take it again with that kernel's twin."""
        if (step.stage, step.name) in self._too_slow:
            yield {"skipped": "its last size was too slow"}
            return
        while True:
            row = self._attempt(step)
            yield row
            culprit = row.get("culprit")
            if not culprit or culprit in self._broken:
                return
            self._broken.add(culprit)
            if step.stage != "bits" or "failure" not in row:
                return

    def _attempt(self, step: Step) -> Row:
        """Take a step within its share of the time that is left, or say why it is skipped."""
        left = self._seconds - _TO_FINISH - self._elapsed
        if left <= 0:
            return {"skipped": "the time is up"}
        is_essential = step.stage in ("machine", "probe", "bits") and step.round == 0
        if step.stage == "bits" and not is_essential and left < self._seconds / 2:
            return {"skipped": "half of the time is for the speeds"}
        share = _STEP_SHARE * self._seconds
        started = time.monotonic()
        if is_essential:
            return self._worker.take(step, self._broken, left, self._patience)
        # Timed work is large, and may rightly keep one kernel busy for long.
        patience = self._patience if step.stage == "bits" else math.inf
        row = self._worker.take(step, self._broken, min(share, left), patience)
        if _GROWTH * (time.monotonic() - started) > share:
            self._too_slow.add((step.stage, step.name))
        return row
