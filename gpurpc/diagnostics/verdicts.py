"""What the rows of a check say about each kernel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpurpc.backends.source import has_type_variable, kernel_signatures, types_of
from gpurpc.diagnostics.measuring import Row

_CULPRIT_WORDS = {"error": "faulted", "crash": "faulted", "hang": "hung", None: "gave other bits"}
_DEVICE_ONLY = ("count_dirty",)  # a CPU has room for all arcs, and does not count them


class Verdict(NamedTuple):
    """A line of the final table. Its times are from the step that gave its twin the most work.

    Attributes:
        same: whether it gave the CPU's bits, in every type and all work that was done. A
            rehearsal says None of a kernel that only a device launches.
        problem: why not.
    """

    kernel: str
    same: bool | None
    cpu_seconds: float
    cuda_seconds: float
    ratio: float | None
    problem: str | None


def _problem(kernel: str, rows: Sequence[Row]) -> str | None:
    """Say why a kernel cannot be called sound in each of its types, or return None."""
    family = kernel_signatures()[kernel].family
    missing = set(types_of(family)) if has_type_variable(kernel) else {None}
    for row in rows:
        if row.get("culprit") == kernel:
            return _CULPRIT_WORDS[row.get("failure")]
    for row in rows:
        types = {entry["type"] for entry in row.get("kernels", ()) if entry["kernel"] == kernel}
        if types and not row["same"] and not row.get("culprit"):
            return "took part in a mismatch"
        missing -= types
    if missing == {None}:
        return "was not reached"
    if missing:
        return f"was not reached in {' and '.join(sorted(map(str, missing)))}"
    return None


def verdicts(rows: Sequence[Row]) -> Iterator[Verdict]:
    """Judge each kernel. Its times are those of the step in which the CPU took longest."""
    timed = [entry for row in rows for entry in row.get("kernels", ()) if "cpu_seconds" in entry]
    is_rehearsal = not any(row["gpu_ran"] for row in rows)
    for kernel in kernel_signatures():
        if is_rehearsal and kernel in _DEVICE_ONLY:
            yield Verdict(kernel, None, 0.0, 0.0, None, "only a device launches it")
            continue
        times = [
            (timing["cpu_seconds"], timing["device_seconds"])
            for timing in timed
            if timing["kernel"] == kernel
        ]
        cpu, device = max(times, default=(0.0, 0.0))
        ratio = float(f"{cpu / device:.3g}") if device else None
        problem = _problem(kernel, rows)
        yield Verdict(kernel, problem is None, round(cpu, 6), round(device, 6), ratio, problem)


def has_passed(rows: Sequence[Row]) -> bool:
    """Tell whether all kernels are sound. A step that merely ran out of time is no failure."""
    has_failure = any(row.get("failure", "timeout") != "timeout" for row in rows)
    return not has_failure and all(verdict.same is not False for verdict in verdicts(rows))
