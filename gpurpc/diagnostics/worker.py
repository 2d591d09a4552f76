"""The process that takes the steps. A fault spoils a process's use of its GPU, and a kernel that
hangs cannot be stopped, so the supervisor touches no GPU, and starts a new worker after either.
"""

import multiprocessing
import signal
import time
from collections.abc import Collection
from multiprocessing.connection import Connection
from typing import Any

from gpurpc.diagnostics.measuring import Measurer, Row
from gpurpc.diagnostics.steps import Step
from gpurpc.diagnostics.watch import NeedsBrokenKernel
from gpurpc.errors import TooLargeError

_POLL_SECONDS = 0.1
_NAME_BYTES = 64


def _serve(connection: Connection, device: str, kernel: Any, since: Any) -> None:
    """Answer each step with a row. `kernel` and `since` are shared, and say what is running."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the supervisor ends this process

    def announce(name: str) -> None:
        since.value = time.time()
        kernel.value = name.encode()

    measurer = Measurer(device, announce)
    while True:
        try:
            step, broken = connection.recv()
        except EOFError:
            return
        try:
            row = measurer.take(step, broken)
        except NeedsBrokenKernel as error:
            row = {"skipped": f"it needs {error}"}
        except TooLargeError as error:
            announce("")
            row = {"skipped": str(error)}
        except Exception as error:
            row = {"failure": "error", "cause": str(error), "error": type(error).__name__}
        connection.send(row)


class Worker:
    """Takes steps on a `device`, in a process that is started when it is needed."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._process: Any = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._kernel = context.RawArray("c", _NAME_BYTES)
        self._since = context.RawValue("d")
        self._connection, theirs = context.Pipe()
        shared = theirs, self._device, self._kernel, self._since
        process = context.Process(target=_serve, args=shared, daemon=True)
        process.start()
        self._process = process
        theirs.close()

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join(timeout=0.5)  # the driver may hold it for longer
            self._connection.close()
            self._process = None

    def take(self, step: Step, broken: Collection[str], seconds: float, patience: float) -> Row:
        """Return a step's row, or one with its `failure` and the `culprit` that was running.

        The step may take so many `seconds`. A kernel that runs past the `patience` has hung.
        """
        deadline = time.monotonic() + seconds
        if self._process is None:
            self._start()
        try:
            self._connection.send((step, broken))
            row = self._answer(deadline, patience)
        except (EOFError, OSError):
            self._process.join(timeout=0.5)
            row = {"failure": "crash", "cause": f"its process ended with {self._process.exitcode}"}
        if "failure" in row:
            if row["failure"] != "timeout":
                row["culprit"] = self._kernel.value.decode() or None
            self.stop()
        return row

    def _answer(self, deadline: float, patience: float) -> Row:
        while not self._connection.poll(_POLL_SECONDS):
            if self._kernel.value and time.time() - self._since.value > patience:
                return {"failure": "hang", "cause": f"no end after {patience:g} s"}
            if time.monotonic() > deadline:
                running = self._kernel.value.decode() or "the CPU"
                return {"failure": "timeout", "cause": f"its time is up, in {running}"}
        return self._connection.recv()
