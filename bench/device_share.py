"""How much of a build a device would take over, and how often the host would talk to it."""

import functools

import gpurpc
from bench.harness import BUILDS, CAIDA, Bench, check, duration, kernel_seconds, network
from gpurpc.errors import size_text
from tests import emulator

_EMULATED = ("sndlib/abilene", "sndlib/polska")


def _shares(bench: Bench) -> None:
    bench.table("The share of a build inside kernels: f=2, one CPU thread")
    cases = [("sndlib/germany50", kind) for kind in BUILDS] + [(CAIDA[0], "certified")]
    for name, kind in cases:
        build = functools.partial(gpurpc.build, network(name), 2, backend="cpu", **BUILDS[kind])
        whole, inside = min((kernel_seconds(bench, build) for _ in range(3)), key=lambda x: x[0])
        total = sum(inside.values())
        against = f"the whole build, {duration(whole)}"
        bench.row(f"{name}, {kind}", duration(total), against, total / whole, least=0.9)


def _transfers() -> None:
    print("\n### Launches and copies of a build: f=2, on the emulator, which is no GPU\n")
    print("| work | trees | subgraphs | launches | reads | to the host | to the device |")
    print("|---" * 7 + "|")
    for name in _EMULATED:
        for kind, options in BUILDS.items():
            with emulator.installed() as device:
                cover = gpurpc.build(network(name), 2, backend="cuda", **options)
                counts = cover.trees, len(cover), device.launches.total(), device.reads
                cells = [f"{count:,}" for count in counts]
                cells += map(size_text, (device.to_host, device.to_device))
                own = gpurpc.build(network(name), 2, backend="cpu", **options)
                check(cover.fingerprint == own.fingerprint, "the emulated build")
            print(f"| {name}, {kind} | {' | '.join(cells)} |", flush=True)


def run(bench: Bench) -> None:
    _shares(bench)
    _transfers()
