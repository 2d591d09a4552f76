"""The command that shows the backends, and checks a GPU."""

import contextlib
import json
import math
from collections.abc import Iterator
from typing import Any, TextIO

import click

from gpurpc.cli import decorators
from gpurpc.cli.notes import note
from gpurpc.errors import FileError, InputError, counted, size_text
from gpurpc.planning.output.destination import Destination

_DEFAULT_SECONDS = 480


@contextlib.contextmanager
def _opened_log(path: str | None) -> Iterator[TextIO | None]:
    """Open the log for appending, so that a second check never costs the figures of the first."""
    if path is None:
        yield None
        return
    try:
        file = open(path, "a", encoding="utf-8")  # noqa: SIM115
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from error
    with file:
        yield file


def _check(seconds: float, log: str | None, rehearse: bool, small: bool, as_json: bool) -> int:
    """Run the self-check, with a note after each step, and return the exit status."""
    from gpurpc.diagnostics.log_lines import REHEARSAL, line_of
    from gpurpc.diagnostics.selfcheck import Supervisor
    from gpurpc.diagnostics.steps import all_steps
    from gpurpc.diagnostics.verdicts import Verdict, has_passed, verdicts
    from gpurpc.planning.output.writers import write_rows

    prefix = f"({REHEARSAL}) " if rehearse else ""
    supervisor = Supervisor("cpu" if rehearse else "cuda", seconds)
    rows: list[dict[str, Any]] = []
    with _opened_log(log) as file, contextlib.closing(supervisor.rows(all_steps(small))) as results:
        for row in results:
            rows.append(row)
            note(prefix + line_of(row))
            if file:
                print(json.dumps(row), file=file, flush=True)
    device = REHEARSAL if rehearse else rows[0].get("card")
    table = list(verdicts(rows))
    columns = *Verdict._fields, "device"
    write_rows(Destination.of(None, as_json), columns, [(*line, device) for line in table])
    left_out = sum("skipped" in row or row.get("failure") == "timeout" for row in rows)
    if left_out:
        note(f"{prefix}{counted(left_out, 'step')} gave no figure; more --seconds may help")
    if has_passed(rows):
        note(f"{prefix}every kernel gave the CPU's bits, in every type")
        return 0
    unsound = counted(sum(line.same is False for line in table), "kernel")
    note(f"{prefix}the check has FAILED: {unsound} differed, failed or could not be compared")
    return 1


def _show(as_json: bool) -> None:
    """Print a row for each backend: whether it can run here, and on what."""
    from gpurpc.backends import get_backend, probe_cuda
    from gpurpc.backends.cpu import CPU
    from gpurpc.planning.output.writers import write_rows

    cuda = probe_cuda()
    if isinstance(cuda, str):
        device = cuda
    else:
        number = cuda.xp.cuda.Device().id
        name = cuda.xp.cuda.runtime.getDeviceProperties(number)["name"].decode()
        device = f"GPU {number} ({name}) with {size_text(cuda.free_memory())} free"
    host = f"{CPU.workers()} threads with {size_text(CPU.free_memory())} free"
    try:
        default = get_backend().name
    except RuntimeError as error:
        default = "none"
        note(f"GPURPC_BACKEND cannot be obeyed: {error}")
    rows = [
        ("cpu", True, default == "cpu", host),
        ("cuda", not isinstance(cuda, str), default == "cuda", device),
    ]
    write_rows(Destination.of(None, as_json), ("backend", "usable", "default", "detail"), rows)


@click.command()
@click.option("--check", is_flag=True, help="Compare every kernel's bits and speed on CPU and GPU.")
@click.option(
    "--seconds", type=float, help=f"End the check by then.  [default: {_DEFAULT_SECONDS}]"
)
@click.option("--log", metavar="FILE.jsonl", help="Append each result of the check, as it comes.")
@click.option("--rehearse", is_flag=True, help="Check with the CPU in the GPU's place.")
@click.option("--small", is_flag=True, help="Take every step of the check on tiny input.")
@decorators.as_json
def backends(
    check: bool, seconds: float | None, log: str | None, rehearse: bool, small: bool, as_json: bool
) -> int:
    """Show which backends are usable, and why not.

    With --check, exit with status 1 unless every kernel gives the CPU's bits on the GPU.
    """
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"--seconds {seconds:g} is not allowed: give a time above 0")
    if check:
        return _check(seconds or _DEFAULT_SECONDS, log, rehearse, small, as_json)
    if seconds or log or rehearse or small:
        raise InputError("--seconds, --log, --rehearse and --small go with --check")
    _show(as_json)
    return 0
