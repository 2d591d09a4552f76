"""`python -m bench [NAME ...]` prints Markdown tables.

A missed target is marked beside its figure. The exit status is 1 only if an answer is wrong.
"""

import argparse
import importlib
from pathlib import Path

import gpurpc
from bench.harness import Bench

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
    "scale",
    "reading",
    "lines",
    "rasters",
    "cluster",
    "access",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--backend", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument(
        "--network",
        action="append",
        default=[],
        metavar="FILE",
        help=f"in place of the generated ones, for {', '.join(WITH_FILES)}; can be repeated",
    )
    parser.add_argument("--sites", type=int, help="for large: so many random nodes of FILE")
    parser.add_argument(
        "-f", type=int, default=1, help="for large and transfers: the failures in FILE"
    )
    parser.add_argument(
        "--beira", type=Path, metavar="FOLDER", help="for protect: the files of ra2ce's example"
    )
    arguments = parser.parse_args()
    known = WITH_FILES if arguments.network else NAMES
    if unknown := set(arguments.names) - set(known):
        parser.error(f"{unknown.pop()} is none of {', '.join(known)}")
    try:
        bench = Bench(
            arguments.backend, arguments.network, arguments.sites, arguments.f, arguments.beira
        )
    except gpurpc.Error as error:
        parser.error(str(error))
    print(bench.describe())
    for name in arguments.names or known:
        importlib.import_module(f"bench.{name}").run(bench)
    print(f"\nMissed: {'; '.join(bench.missed)}" if bench.missed else "\nEvery target is met.")


if __name__ == "__main__":
    main()
