"""`python -m bench [NAME ...]` prints Markdown tables, and `python -m bench fit LOG` fits costs.

A missed target is marked beside its figure. A benchmark that lacks a package or git is skipped.
The exit status is 1 only if one gives a wrong answer or fails.
"""

import argparse
import importlib
import multiprocessing
import traceback
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import gpurpc
from bench import fit
from bench.harness import Bench, Settings, Unavailable, WrongAnswer
from gpurpc.backends import BACKENDS
from gpurpc.backends.cpu import CPU

PACKAGE = "bench"
WITH_FILES = (
    "repair",
    "choice",
    "towns",
    "city",
    "detours",
    "homes",
    "protect",
    "large",
    "transfers",
    "arrays",
    "loads",
)
NAMES = (
    *WITH_FILES,
    "oracle",
    "analyses",
    "constructions",
    "largest",
    "shrinking",
    "sampling",
    "query",
    "descent",
    "scale",
    "reading",
    "lines",
    "rasters",
    "slowdowns",
    "regression",
    "cluster",
    "access",
)


class Outcome(NamedTuple):
    """The targets that a benchmark missed, and why it was skipped or failed, if it did."""

    missed: list[str]
    skipped: str | None = None
    failed: str | None = None


def _run(module: str, settings: Settings) -> Outcome:
    bench = Bench(settings)
    try:
        importlib.import_module(module).run(bench)
    except WrongAnswer as error:
        return Outcome(bench.missed, failed=str(error))
    except Exception as error:
        if isinstance(error, Unavailable | ImportError) or isinstance(error.__cause__, ImportError):
            return Outcome(bench.missed, skipped=str(error))
        traceback.print_exc()
        return Outcome(bench.missed, failed=repr(error))
    return Outcome(bench.missed)


def _run_apart(name: str, settings: Settings) -> Outcome:
    """Run a benchmark in a process of its own, as a fault of the GPU spoils the whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        try:
            return process.submit(_run, f"{PACKAGE}.{name}", settings).result()
        except BrokenExecutor:
            return Outcome([], failed="its process died")


def _thread_count(text: str) -> int:
    count = CPU.workers() if text == "all" else int(text)
    if count < 1:
        raise ValueError(text)
    return count


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--backend", choices=BACKENDS, default="cpu")
    parser.add_argument(
        "--threads",
        type=_thread_count,
        default=2,
        metavar="N|all",
        help="for the rows that take more than one; 2 by default",
    )
    parser.add_argument(
        "--network",
        action="append",
        default=[],
        metavar="FILE",
        help=f"in place of the generated ones, for {', '.join(WITH_FILES)}; can be repeated",
    )
    parser.add_argument("--sites", type=int, help="for large: so many random nodes of FILE")
    parser.add_argument(
        "-f", type=int, default=1, help="for large, transfers and loads: the failures in FILE"
    )
    parser.add_argument(
        "--beira", type=Path, metavar="FOLDER", help="for protect: the files of ra2ce's example"
    )
    return parser


def _summarize(outcomes: dict[str, Outcome]) -> int:
    skipped = [f"{name} ({one.skipped})" for name, one in outcomes.items() if one.skipped]
    failed = [f"{name} ({one.failed})" for name, one in outcomes.items() if one.failed]
    missed = [target for one in outcomes.values() for target in one.missed]
    print()
    for title, items in (("Skipped", skipped), ("Failed", failed), ("Missed", missed)):
        if items:
            print(f"{title}: {'; '.join(items)}")
    if not missed:
        print("No target that was measured is missed.")
    return 1 if failed else 0


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["fit"]:
        return fit.main(arguments[1:])
    parser = _parser()
    given = parser.parse_args(arguments)
    known = WITH_FILES if given.network else NAMES
    if unknown := set(given.names) - set(known):
        parser.error(f"{unknown.pop()} is none of {', '.join(known)}")
    settings = Settings(
        given.backend, given.threads, given.network, given.sites, given.f, given.beira
    )
    try:
        print(Bench(settings).describe(), flush=True)
    except gpurpc.Error as error:
        parser.error(str(error))
    return _summarize({name: _run_apart(name, settings) for name in given.names or known})
