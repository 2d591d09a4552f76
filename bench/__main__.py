"""`python -m bench [NAME ...] [--backend cuda]` prints Markdown tables.

The exit status is 1 if a target is missed or any answer is wrong.
"""

import argparse
import importlib
import sys

from bench.harness import Bench

NAMES = (
    "largest",  # first, as it reports the peak memory of the process
    "large",
    "sampling",
    "query",
    "constructions",
    "release",
    "device_share",
    "access",
    "shrinking",
    "oracle",
    "analyses",
    "reading",
    "scale",
    "cluster",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--backend", choices=("cpu", "cuda"), default="cpu")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {unknown.pop()}")
    try:
        bench = Bench(arguments.backend)
    except RuntimeError as error:
        parser.error(str(error))
    print(bench.describe())
    for name in arguments.names or NAMES:
        importlib.import_module(f"bench.{name}").run(bench)
    print(f"\nMissed: {'; '.join(bench.missed)}" if bench.missed else "\nEvery target is met.")
    return int(bool(bench.missed))


if __name__ == "__main__":
    sys.exit(main())
