"""`gpurpc backends --check`, on the emulator and in rehearsal. Neither is a GPU."""

import csv
import io
import json
import time

import pytest

from bench import fit
from gpurpc.backends.placement import device_costs
from gpurpc.backends.source import kernel_signatures
from gpurpc.cli import main
from gpurpc.diagnostics import comparisons, steps
from gpurpc.diagnostics.log_lines import line_of
from gpurpc.diagnostics.selfcheck import Supervisor
from gpurpc.diagnostics.verdicts import has_passed, verdicts
from gpurpc.diagnostics.watch import watched_run
from tests.emulator import modules
from tests.processes import started

emulated = pytest.mark.emulated

# The check's worker is a process of its own, and finds this file under the name of CuPy.
_EMULATOR_AS_CUPY = """
import os, sys, time
from tests.emulator import fake_cupy, modules

launch = modules.launch

def planted(code, kernel, *rest):
    {fault}
    return launch(code, kernel, *rest)

modules.launch = planted
sys.modules["cupy"] = fake_cupy
"""
# Each Python that starts with this file on its path lacks all that a bare machine does.
_BARE = """
import sys
hidden = "topohub python_calamine xlrd pymetis pandas matplotlib shapely pyogrio pyproj rasterio"
sys.modules.update(dict.fromkeys([*hidden.split(), "distributed", "hypothesis", "cupy"]))
"""


@pytest.fixture
def plant(write, monkeypatch):
    """Return a function that gives workers an emulated device, with a line run before launches."""
    if not modules.available:
        pytest.skip("the emulator needs Linux and g++")

    def plant(fault="pass"):
        write("cupy.py", _EMULATOR_AS_CUPY.format(fault=fault))
        monkeypatch.syspath_prepend(".")

    return plant


def first_round(*names):
    return [
        step
        for step in steps.all_steps(is_small=True)
        if step.stage in ("machine", "probe")
        or (step.stage == "bits" and step.round == 0 and (not names or step.name in names))
    ]


def problems(rows):
    found = {verdict.kernel: verdict.problem for verdict in verdicts(rows)}
    return {kernel: problem for kernel, problem in found.items() if "reached" not in str(problem)}


def test_a_rehearsal_takes_every_step_on_a_bare_machine(write, tmp_path, capsys):
    write("sitecustomize.py", _BARE)
    command = "-m gpurpc backends --check --rehearse --small --log log.jsonl"
    with started(*command.split(), folders=[tmp_path]) as child:
        table, notes = child.communicate(timeout=500)
    assert child.returncode == 0, notes
    assert all("no GPU ran" in line for line in [*notes.splitlines(), *table.splitlines()[1:]])
    assert "pymetis is missing" in notes
    assert table.startswith("kernel,same,cpu_seconds,cuda_seconds,ratio,")
    rows = list(map(json.loads, (tmp_path / "log.jsonl").read_text().splitlines()))
    taken = [(row["stage"], row["name"], row["round"]) for row in rows]
    assert taken == [step[:3] for step in steps.all_steps()]
    assert not any(row["gpu_ran"] or "skipped" in row or "failure" in row for row in rows)
    assert {row["task"]["kind"] for row in rows if row["stage"] == "use"} == set(device_costs())
    timed = {row["kernel"] for row in rows if row["stage"] == "kernel"}
    assert timed >= {"sample_rows", "descend", "decide_elements"}
    before = fit.COSTS_FILE.read_bytes()
    assert fit.main(["log.jsonl", "--write"]) == 0
    assert "measured" not in capsys.readouterr().out or b"measured" in before
    assert fit.COSTS_FILE.read_bytes() == before


@emulated
def test_the_first_round_compares_every_kernel_in_every_type(plant, monkeypatch, capsys):
    plant()
    chosen = first_round()
    monkeypatch.setattr(steps, "all_steps", lambda _: chosen)
    status = main(["backends", "--check"])
    table, notes = capsys.readouterr()
    assert status == 0, notes
    same = {row["kernel"]: row["same"] for row in csv.DictReader(io.StringIO(table))}
    assert same == dict.fromkeys(kernel_signatures(), "true")
    assert "an emulator, not a GPU" in notes
    assert "its driver is" in notes


@emulated
@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        ("raise fake_cupy.CUDADriverError('CUDA_ERROR_ILLEGAL_ADDRESS')", "faulted"),
        ("os._exit(9)", "faulted"),
        ("time.sleep(600)", "hung"),
        ("code = code.replace('+ GOLDEN', '- GOLDEN')", "gave other bits"),
    ],
)
def test_a_broken_kernel_costs_only_its_own_row(plant, emulator, fault, problem):
    chosen = first_round("sampling")
    watched_run(chosen[-1].make(), "cuda")  # so that compiling takes none of the patience
    comparisons.struct_arrives("cuda")
    plant(f"if kernel == 'sample_rows': {fault}")
    patience = 3 if problem == "hung" else 60
    rows = list(Supervisor("cuda", 300, patience).rows(chosen))
    found = problems(rows)
    assert found.pop("sample_rows") == problem
    assert set(found.values()) == {None}
    assert {"descend", "pack_stored", "query_sampled"} <= set(found)
    assert "sample_rows" in line_of(rows[2])
    assert not has_passed(rows)


@emulated
def test_a_damaged_struct_ends_the_check_with_status_1(plant, capsys):
    plant("code = code.replace('row[1] = probe.integer', 'row[1] = (i32)probe.integer')")
    assert main(["backends", "--check", "--json"]) == 1
    table, notes = capsys.readouterr()
    assert "arrives DAMAGED" in notes
    assert not any(row["same"] for row in json.loads(table))


@emulated
def test_the_check_ends_in_time_and_then_fails(plant, write, capsys):
    plant("time.sleep(600)")
    write("log.jsonl", "{}\n")
    begun = time.monotonic()
    assert main(["backends", "--check", "--seconds", "3", "--log", "log.jsonl"]) == 1
    assert time.monotonic() - begun < 60  # the kernel would take ten times as long
    assert "time is up" in capsys.readouterr().err
    with open("log.jsonl") as log:
        assert [row.get("stage") for row in map(json.loads, log)] == [None, "machine", "probe"]


def test_without_a_gpu_the_check_says_why(write, monkeypatch, capsys):
    write("cupy.py", "raise ImportError('no such library')")
    monkeypatch.syspath_prepend(".")
    assert main(["backends", "--check"]) == 2
    assert "CuPy cannot be imported (no such library)" in capsys.readouterr().err
    for flags in ("--rehearse", "--check --seconds 0", "--check --log none/log"):
        assert main(["backends", *flags.split()]) == 2


@emulated
@pytest.mark.parametrize("name", ["sampling", "verifying", "eliminating in u32", "ranking"])
def test_launches_and_reads_are_counted_as_the_device_sees_them(emulator, name):
    job = first_round(name)[-1].make()
    comparisons.struct_arrives("cuda")
    launches, reads = emulator.launches.total(), emulator.reads
    counted = watched_run(job, "cuda").traffic
    assert counted["launches"] == emulator.launches.total() - launches > 0
    assert counted["reads"] == emulator.reads - reads > 0


def test_a_struct_arrives_intact(backend):
    assert comparisons.struct_arrives(backend)
