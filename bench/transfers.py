"""How often the host would talk to a device during a build, counted on the emulator."""

import gpurpc
from bench.harness import Bench, check
from bench.networks import network
from gpurpc.errors import size_text
from tests import emulator

_EMULATED = ("sndlib/abilene", "sndlib/polska")
_BUILDS = {
    "separation": {"method": "deterministic", "objective": "separation"},
    "coverage": {"method": "deterministic", "objective": "coverage"},
    "certified": {"method": "certified"},
}


def run(bench: Bench) -> None:
    print("\n### Launches and copies of a build: f=2, on the emulator, which is no GPU\n")
    print("| work | trees | subgraphs | launches | reads | to the host | to the device |")
    print("|---" * 7 + "|")
    for name in _EMULATED:
        for kind, options in _BUILDS.items():
            with emulator.installed() as device:
                cover = gpurpc.build(network(name), 2, backend="cuda", **options)
                counts = cover.trees, len(cover), device.launches.total(), device.reads
                cells = [f"{count:,}" for count in counts]
                cells += map(size_text, (device.to_host, device.to_device))
                own = gpurpc.build(network(name), 2, backend="cpu", **options)
                check(cover.fingerprint == own.fingerprint, "the emulated build")
            print(f"| {name}, {kind} | {' | '.join(cells)} |", flush=True)
