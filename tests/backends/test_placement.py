"""The choice between the CPU and a device, and fitting the device's costs."""

import json
import typing

import numpy as np
import pytest

from bench import fit
from gpurpc.backends import get_backend, placement
from gpurpc.backends.placement import DeviceCost, Task, place
from tests.emulator.model import modelled

WORKERS = 132 * 16
MODEL = {
    kind: DeviceCost(0.0007 * 3**number, 400 / 2.5**number, "a model")
    for number, kind in enumerate(typing.get_args(placement.Kind))
}


def test_each_kind_of_work_has_a_cost_and_its_source():
    costs = placement.device_costs()
    assert tuple(costs) == typing.get_args(placement.Kind)
    assert all(cost.source.startswith(("guessed", "measured on ")) for cost in costs.values())


def test_auto_weighs_the_size_of_the_work_and_the_cores_of_the_host(monkeypatch):
    monkeypatch.setattr(placement, "device_costs", lambda: {"repairs": DeviceCost(0.01, 25, "")})
    monkeypatch.setenv("GPURPC_BACKEND", "auto")
    with modelled(132):
        for cores, seconds, items, expected in [
            (2, 1, 1e6, "cuda"),
            (64, 1, 1e6, "cpu"),  # more cores than the device is worth
            (2, 0.01, 1e6, "cpu"),  # over before the device has started
            (2, 1, 50, "cpu"),  # too few items to fill it
        ]:
            monkeypatch.setenv("GPURPC_THREADS", str(cores))
            task = Task("repairs", seconds, items)
            assert place(get_backend("auto"), task).name == expected
            assert place(get_backend("cuda"), task).name == "cuda"


def modelled_log(noise, kinds=MODEL, sizes=((1e-3, 5e3), (0.5, 700), (30, 1e6), (900, 1e7))):
    """Return the log of a device that costs what `MODEL` says, beside some work on the host."""
    generator = np.random.default_rng(0)
    rows = [{"stage": "machine", "card": "a model", "gpu_ran": True}]
    for kind in kinds:
        start, speedup, _ = MODEL[kind]
        for seconds, items in sizes:
            on_host = seconds / 1000
            on_device = start + seconds / (speedup * min(1, items / WORKERS))
            rows.append(
                {
                    "stage": "use",
                    "same": True,
                    "task": Task(kind, 2 * seconds, items)._asdict(),
                    "workers": WORKERS,
                    "one_core_kernel_seconds": seconds,
                    "one_core_seconds": seconds + on_host,
                    "device_seconds": (on_device + on_host) * generator.normal(1, noise),
                }
            )
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0.01), (0.05, 0.2)])
def test_a_fit_finds_the_costs_of_a_model_device(write, tmp_path, monkeypatch, noise, tolerance):
    monkeypatch.setattr(fit, "COSTS_FILE", tmp_path / "costs.json")
    write("log", modelled_log(0.5) + modelled_log(noise) + '{"stage": "us')
    assert fit.main(["log", "--write"]) == 0
    for kind, row in json.loads((tmp_path / "costs.json").read_text()).items():
        found = DeviceCost(**row)
        assert found[:2] == pytest.approx(MODEL[kind][:2], rel=tolerance)
        assert found.source == "measured on a model"


def test_a_kind_with_too_few_sizes_keeps_its_cost(write, tmp_path):
    write("log", modelled_log(0, ["repairs"], [(1, 1e6), (2, 1e6)]))
    assert fit.fitted_costs(fit.last_check(tmp_path / "log")) == placement.device_costs()


@pytest.mark.parametrize("text", ["", "kernel,same\n", "[1]\n", '{"stage": "machine"}\n'])
def test_a_file_that_is_no_log_is_refused(write, text, capsys):
    with pytest.raises(SystemExit):
        fit.main([write("log", text)])
    assert "no usable log" in capsys.readouterr().err
