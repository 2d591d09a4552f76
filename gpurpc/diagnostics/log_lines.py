"""A row of the check's log, as a line for a person."""

from gpurpc.diagnostics.measuring import Row
from gpurpc.errors import size_text

REHEARSAL = "a rehearsal, no GPU ran"
# The first targets, which are guesses: how many times all cores a device should be.
_TARGETS = {"kernel": 5, "use": 3}
_MOST_LOST_BY_AUTO = 1.5


def _machine(row: Row) -> str:
    parts = []
    if row["card"]:
        parts.append(f"{row['card']} with {size_text(row['free_bytes'])} free")
        parts.append(f"its driver is {row['driver']}")
    parts.append(f"{row['cores']} cores of {row['cpu']}")
    parts.append(", ".join(f"{name} {version}" for name, version in row["versions"].items()))
    if not row["has_pymetis"]:
        parts.append("pymetis is missing, so elimination takes a slower order")
    return "; ".join(parts)


def _bits(row: Row) -> str:
    if row["same"]:
        return "the same bits"
    if row.get("culprit"):
        return f"DIFFERENT bits, from {row['culprit']}"
    kernels = dict.fromkeys(entry["kernel"] for entry in row["kernels"])
    return f"DIFFERENT bits, with the kernels {', '.join(kernels)}"


def _speed(row: Row) -> str:
    """Spell a timed step: its ratios to the CPU beside their targets, and its launches."""
    device = row["device_seconds"]
    cores = row["all_cores_seconds"]
    parts = [
        _bits(row),
        f"{device * 1e3:,.2f} ms, {row['one_core_seconds'] / device:.3g}x one core, "
        f"{cores / device:.3g}x all cores (target {_TARGETS[row['stage']]}x)",
    ]
    if row["stage"] == "kernel":
        parts.append(
            f"{row['items_per_second']:.3g} {row['unit']}/s, "
            f"{row['bytes_per_second'] / 1e9:.3g} GB/s, "
            f"{row['share_of_bandwidth']:.1%} of the bandwidth"
        )
    else:
        lost = (device if row["auto"] == "cuda" else cores) / min(device, cores)
        parts.append(
            f"auto would take {row['auto']}, at {lost:.2f}x the better time "
            f"(target {_MOST_LOST_BY_AUTO}x)"
        )
    parts.append(f"{row['launches']:,} launches, {row['reads']:,} reads")
    return "; ".join(parts)


def _result(row: Row) -> str:
    if "skipped" in row:
        return f"skipped, as {row['skipped']}"
    if row.get("failure") == "timeout":
        return f"stopped, as {row['cause']}"
    if "failure" in row:
        culprit = f" in {row['culprit']}" if row["culprit"] else ""
        return f"FAILED{culprit} ({row['failure']}): {' '.join(row['cause'].split())}"
    if row["stage"] == "machine":
        return _machine(row)
    if row["stage"] == "probe":
        return "arrives intact" if row["same"] else "arrives DAMAGED"
    if row["stage"] == "bandwidth":
        return f"{row['bytes_per_second'] / 1e9:,.1f} GB/s, read and written by a copy"
    return _bits(row) if row["stage"] == "bits" else _speed(row)


def line_of(row: Row) -> str:
    title = row.get("title") or row["name"]
    if "title" not in row and row["stage"] in ("bits", "kernel", "use"):
        title += f", round {row['round'] + 1}"
    return f"{title}: {_result(row)}"
