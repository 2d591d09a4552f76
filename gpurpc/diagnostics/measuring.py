"""Taking one step of the check. Its result is a row of the log, whose keys docs/gpu.md lists."""

from collections.abc import Callable, Collection
from typing import Any

from gpurpc.backends import get_backend
from gpurpc.backends.cpu import CPU
from gpurpc.backends.cpu.pool import single_thread
from gpurpc.backends.placement import suits_a_device
from gpurpc.diagnostics import machine
from gpurpc.diagnostics.comparisons import struct_arrives
from gpurpc.diagnostics.jobs import Job, Throughput
from gpurpc.diagnostics.steps import Step
from gpurpc.diagnostics.watch import IRREPLACEABLE, NeedsBrokenKernel, Run, Variant, watched_run

Row = dict[str, Any]

_MOST_RUNS = 3
_ENOUGH_SECONDS = 1.0  # a run that takes longer has little noise, and is not repeated


class Measurer:
    """Holds a device against the CPU.

    Args:
        device: "cuda", or "cpu" in a rehearsal.
        announce: as for `watched_run`. It hears only of the device's kernels.
    """

    def __init__(self, device: str, announce: Callable[[str], None]) -> None:
        self._device = device
        self._announce = announce
        self._compiled: set[tuple[str, Variant]] = set()
        self._bandwidth: float | None = None

    def take(self, step: Step, broken: Collection[str]) -> Row:
        """Return the row of a step, which must do without the `broken` kernels."""
        backend = get_backend(self._device)
        if step.stage == "machine":
            return machine.describe(backend)
        if step.stage == "bandwidth":
            return {"bytes_per_second": self._measured_bandwidth()}
        if step.stage == "probe":
            return self._probe()
        assert step.make is not None
        job = step.make()
        if step.stage == "bits":
            return self._compare(job, broken, is_timed=step.round > 0)
        return self._time(job, broken)

    def _measured_bandwidth(self) -> float:
        if self._bandwidth is None:
            self._bandwidth = machine.bandwidth(get_backend(self._device))
        return self._bandwidth

    def _probe(self) -> Row:
        self._announce("echo_struct")
        is_intact = struct_arrives(self._device)
        self._announce("")
        kernels = [{"kernel": "echo_struct", "type": None}]
        return {"same": is_intact, "kernels": kernels}

    def _on_device(self, job: Job, replaced: Collection[str]) -> Run:
        return watched_run(job, self._device, replaced, self._announce)

    def _warm(self, backend: str, run: Callable[[], Run]) -> Run:
        """Return a run whose time holds no compiling."""
        result = run()
        used = {(backend, variant) for variant in result.kernel_seconds}
        if used <= self._compiled:
            return result
        self._compiled |= used
        return run()

    def _best(self, backend: str, run: Callable[[], Run], kernel: str | None) -> Run:
        """Return the quickest of a few runs, as a whole or in one kernel."""
        runs = [self._warm(backend, run)]
        while len(runs) < _MOST_RUNS and sum(run.seconds for run in runs) < _ENOUGH_SECONDS:
            runs.append(run())
        return min(runs, key=lambda run: _seconds(run, kernel))

    def _compare(self, job: Job, broken: Collection[str], is_timed: bool) -> Row:
        if is_timed:
            cpu = self._warm("cpu", lambda: watched_run(job, "cpu"))
            device = self._warm(self._device, lambda: self._on_device(job, broken))
        else:
            cpu = watched_run(job, "cpu")
            device = self._on_device(job, broken)
            self._compiled |= {("cpu", variant) for variant in cpu.kernel_seconds}
            self._compiled |= {(self._device, variant) for variant in device.kernel_seconds}
        row = _comparison_row(job, cpu, device, is_timed)
        if not row["same"]:
            row["culprit"] = self._culprit(job, broken, cpu, device)
        return row

    def _culprit(self, job: Job, broken: Collection[str], cpu: Run, device: Run) -> str | None:
        """Return the kernel whose twin alone mends a mismatch, if there is one."""
        for kernel in dict.fromkeys(variant.kernel for variant in device.kernel_seconds):
            if kernel in IRREPLACEABLE:
                continue
            if self._on_device(job, {*broken, kernel}).digest == cpu.digest:
                return kernel
        return None

    def _time(self, job: Job, broken: Collection[str]) -> Row:
        """Return the row of a job, with its best seconds on the device, all cores and one core."""
        kernel = job.throughput.kernel if job.throughput else None
        device = self._best(self._device, lambda: self._on_device(job, broken), kernel)
        if device.traffic["replaced"] and (kernel is None or kernel in broken):
            raise NeedsBrokenKernel(kernel or " or ".join(sorted(broken)))
        all_cores = self._best("cpu", lambda: watched_run(job, "cpu"), kernel)
        with single_thread():
            one_core = self._best("cpu", lambda: watched_run(job, "cpu"), kernel)
        row = _comparison_row(job, all_cores, device, is_timed=True) | {
            "device_seconds": _seconds(device, kernel),
            "all_cores_seconds": _seconds(all_cores, kernel),
            "one_core_seconds": _seconds(one_core, kernel),
        }
        if job.throughput:
            return row | self._rates(job.throughput, row["device_seconds"])
        return row | self._placement(one_core, device)

    def _rates(self, throughput: Throughput, seconds: float) -> Row:
        return throughput._asdict() | {
            "items_per_second": throughput.items / seconds,
            "bytes_per_second": throughput.nbytes / seconds,
            "share_of_bandwidth": throughput.nbytes / seconds / self._measured_bandwidth(),
        }

    def _placement(self, one_core: Run, device: Run) -> Row:
        """Return what `auto` would make of a use's longest task, and what a fit needs to know."""
        task = max(device.tasks, key=lambda task: task.seconds)
        workers = get_backend(self._device).workers()
        return {
            "task": task._asdict(),
            "workers": workers,
            "one_core_kernel_seconds": sum(one_core.kernel_seconds.values()),
            "auto": "cuda" if suits_a_device(task, CPU.workers(), workers) else "cpu",
        }


def _seconds(run: Run, kernel: str | None) -> float:
    if kernel is None:
        return run.seconds
    return sum(spent for variant, spent in run.kernel_seconds.items() if variant.kernel == kernel)


def _comparison_row(job: Job, cpu: Run, device: Run, is_timed: bool) -> Row:
    kernels = []
    for variant, seconds in device.kernel_seconds.items():
        entry: Row = {"kernel": variant.kernel, "type": variant.type_name}
        if is_timed and variant in cpu.kernel_seconds:
            entry |= {"cpu_seconds": cpu.kernel_seconds[variant], "device_seconds": seconds}
        kernels.append(entry)
    counted = "launches", "reads", "bytes_read", "uploads", "bytes_uploaded"
    return {
        "title": job.title,
        "sizes": job.sizes,
        "same": cpu.digest == device.digest,
        **{name: device.traffic[name] for name in counted},
        "kernels": kernels,
    }
