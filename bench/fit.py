"""`python -m bench fit LOG [--write]` computes the device's costs from the log of a check.

Each use in the log has one longest task, whose kind it stands for. What the use does outside its
kernels takes as long with a device as without, so that part is taken off. The rest is modelled as
in gpurpc/backends/placement.py: a fixed start, and one core's time over the device's speed-up.
"""

import argparse
import collections
import json
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from gpurpc.backends.placement import COSTS_FILE, DeviceCost, Task, device_costs

_LEAST_SPREAD = 10  # between the sizes of a kind, to tell its start from its speed
_MOST_SPEEDUP = 10_000  # if even the largest size shows nothing but the start


def last_check(log: Path) -> list[dict]:
    """Return the rows of the last check that timed any use. A log may hold several."""
    checks: list[list[dict]] = [[]]
    for line in log.read_text(encoding="utf-8").splitlines(keepends=True):
        if not line.endswith("\n") or not line.strip():  # the machine was lost in mid-line
            continue
        row = json.loads(line)
        if row["stage"] == "machine":
            checks.append([])
        checks[-1].append(row)
    timed = [rows for rows in checks if any("task" in row for row in rows)]
    if not timed:
        raise ValueError("it has the time of no use")
    return timed[-1]


def _fit(uses: list[dict]) -> tuple[float, float] | None:
    """Return the start and the speed-up with the least relative errors, if the sizes tell them."""
    in_kernels = np.array([use["one_core_kernel_seconds"] for use in uses])
    on_host = np.array([use["one_core_seconds"] for use in uses]) - in_kernels
    total = np.array([use["device_seconds"] for use in uses])
    occupancy = np.array([Task(**use["task"]).occupancy(use["workers"]) for use in uses])
    work = in_kernels / occupancy
    if work.max() < _LEAST_SPREAD * work.min():
        return None
    terms = np.column_stack([np.ones(len(uses)), work])
    (start, slowness), _ = nnls(terms / total[:, None], (total - on_host) / total)
    return start, 1 / max(slowness, 1 / _MOST_SPEEDUP)


def fitted_costs(rows: list[dict]) -> dict[str, DeviceCost]:
    """Return the whole table. A kind of which the log tells too little keeps its present row."""
    uses = collections.defaultdict(list)
    for row in rows:
        if "task" in row and row["same"]:
            uses[row["task"]["kind"]].append(row)
    source = f"measured on {rows[0]['card']}" if rows[0]["gpu_ran"] else "a rehearsal, no GPU ran"
    costs = dict(device_costs())
    for kind, of_kind in uses.items():
        if found := _fit(of_kind):
            start, speedup = (float(f"{value:.3g}") for value in found)
            costs[kind] = DeviceCost(start, speedup, source)
    return costs


def _as_json(costs: dict[str, DeviceCost]) -> str:
    lines = [f"  {json.dumps(kind)}: {json.dumps(cost._asdict())}" for kind, cost in costs.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench fit", description=__doc__)
    parser.add_argument("log", type=Path, help="from `gpurpc backends --check --log`")
    parser.add_argument("--write", action="store_true", help=f"replace {COSTS_FILE.name}")
    given = parser.parse_args(arguments)
    try:
        rows = last_check(given.log)
    except (OSError, ValueError, KeyError, TypeError) as error:
        parser.error(f"{given.log} is no usable log of a check: {error}")
    table = _as_json(fitted_costs(rows))
    print(table, end="")
    if given.write and not rows[0]["gpu_ran"]:
        print("no GPU ran in this log, so the table stays as it is", file=sys.stderr)
    elif given.write:
        COSTS_FILE.write_text(table, encoding="utf-8")
    return 0
