"""The benchmarks' driver. No benchmark is run here."""

from bench import driver

BENCHMARKS = {
    "lacking": "import no_such_peer",
    "gitless": "from bench import release\ndef run(bench): release._unpacked('0' * 7)",
    "wrong": "from bench.harness import check\ndef run(bench): check(False, 'the sum')",
    "crashing": "import os\ndef run(bench): os._exit(3)",
    "sound": "def run(bench): bench.row(f'{bench.name} on {bench.threads}', '', '', 1, least=2)",
}


def test_no_benchmark_ends_the_rest(write, tmp_path, monkeypatch, capfd):
    (tmp_path / "others").mkdir()
    for name, code in BENCHMARKS.items():
        write(f"others/{name}.py", code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(driver, "PACKAGE", "others")
    monkeypatch.setattr(driver, "NAMES", tuple(BENCHMARKS))
    assert driver.main(["--backend", "auto", "--threads", "5"]) == 1
    summary = capfd.readouterr().out.splitlines()[-3:]
    assert summary[0].startswith("Skipped: lacking (No module named 'no_such_peer'); gitless (")
    assert summary[1].startswith("Failed: wrong (wrong answers: the sum); crashing (")
    assert summary[2] == "Missed: auto on 5"
