import itertools
from pathlib import Path

import numpy as np
import pytest

import gpurpc
from gpurpc.planning.questions import distances
from tests.cli.conftest import NETWORK
from tests.processes import output_of, started


def test_help_loads_no_heavy_package():
    code = (
        "import sys; from gpurpc.cli import main, gpurpc\n"
        "for name in [[], *([name] for name in gpurpc.commands)]: main([*name, '--help'])\n"
        "print({'numba', 'numpy'} & set(sys.modules))"
    )
    assert output_of("-c", code).endswith("set()\n")


def test_demo(run):
    facts = run("demo --json")
    assert (facts["failure_sets"], facts["backend"]) == (100_000, "cpu")
    assert facts["example_distance"] > facts["example_distance_before"]
    run("demo")
    assert "Madrid - " in run.output
    assert run.output.endswith(f"{facts['worst'][-1][0]}\n")


def test_build_info_query_and_verify(run, backend):
    built = run(f"build net.csv -o c.rpc --json --backend {backend}")
    assert "net.csv: 4 nodes, 4 edges, undirected, weight from weight" in run.notes
    cover = gpurpc.load("c.rpc")
    assert (built["fingerprint"], built["method"]) == (cover.fingerprint, "certified")
    assert run("info c.rpc --json") == built
    assert dict(run("info c.rpc"))["subgraphs"] == str(len(cover))
    expected = [hits.tolist() for hits in cover.query([[0], [2, 3]])]
    query = f"query c.rpc --scenarios s.csv --backend {backend}"
    assert [row["subgraphs"] for row in run(f"{query} --json")] == expected
    assert run(query)[2] == ["two", str(len(expected[1])), " ".join(map(str, expected[1]))]
    assert run("verify c.rpc")[1] == ["ok", "true"]


def test_info_gives_the_memory_of_a_sampled_covering(run):
    assert run("build net.csv -L 3 -o c.rpc --json") == run("info c.rpc --json")


def test_a_failed_verification_gives_a_counterexample(run):
    family = np.eye(4, dtype=bool)[1:]
    gpurpc.Covering.from_removed(gpurpc.read_graph("net.csv"), family, 1, 3).save("c.rpc")
    assert run("verify c.rpc --json", 1)["edges"] == [["a", "b"]]
    assert dict(run("verify c.rpc", 1))["failures"] == "a -- b"


def test_plan_compare_and_backends(run):
    planned = {row["method"]: row for row in run("plan topohub:sndlib/geant --json")}
    measured = {
        row["method"]: row for row in run("compare topohub:sndlib/geant --plot c.png --json")
    }
    assert planned["flat"]["subgraphs"] == measured["flat"]["subgraphs"]
    assert measured["certified"]["subgraphs"] < measured["deterministic"]["subgraphs"]
    assert measured["one per failure set"]["subgraphs"] == 1 + 36 + 630
    assert measured["paper's bound"]["subgraphs"] > 10**6
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert "max_memory" in run("compare net.csv --methods flat --max-memory 10 --json")[0]["note"]
    assert not run("plan topohub:backbone/europe -f 6 --json")[-1]["fits"]
    assert run("backends")[1][:3] == ["cpu", "true", "true"]


@pytest.mark.parametrize("network", ["net.csv", "net.csv --engine tables", "c.rpc", "o.rpc"])
def test_distances_and_impact(run, write, network):
    run("build net.csv -o c.rpc")
    run("build net.csv -o o.rpc --tables")
    write("p.csv", "from,to\nd,a\nb,b\n")
    assert run(f"distances {network} --scenarios s.csv --pairs p.csv") == [
        ["scenario", "source", "target", "distance"],
        *(["one", "d", "a", "4.5"], ["one", "b", "b", "0"]),
        *(["two", "d", "a", "inf"], ["two", "b", "b", "0"]),
    ]
    assert ("using tables" if network[0] == "o" or " " in network else "using search") in run.notes
    rows = run(f"distances {network} --scenarios s.csv --json")
    assert [row["distance"] for row in rows] == [6, 4, 4.5, 2, 2.5, 0.5, 1, 3, None, 2, None, None]
    assert run(f"impact {network} --scenarios s.csv")[1:] == [
        ["two", "3", "0", "0", "1", "", ""],
        ["one", "0", "3", "7", "6", "a", "b"],
    ]
    assert [row[0] for row in run(f"impact {network} -f 1 --top 2")] == [
        "scenario",
        "c -- d",
        "b -- c",
    ]


def test_impact_ranks_by_any_column(run):
    assert run("impact net.csv -f 1 --by worst_stretch")[1][0] == "a -- b"


def test_distances_stream_in_blocks(run, write, monkeypatch):
    write("p.csv", "d,a\nb,b\na,c\n")
    commands = [f"distances net.csv --scenarios s.csv {rest}" for rest in ("", "--pairs p.csv")]
    expected = list(map(run, commands))
    monkeypatch.setattr(distances, "ROWS_AT_ONCE", 2)
    assert list(map(run, commands)) == expected


def test_impact_on_demands_and_nodes(run, write):
    write("d.csv", "source,target,volume\na,b,10\nb,d,2.5\n")
    worst = run("impact net.csv -f 1 --faults nodes --demands d.csv --top 0 --json")
    assert [(row["scenario"], row["cut_off"]) for row in worst] == [
        *(("b", 12.5), ("a", 10), ("c", 2.5), ("d", 2.5))
    ]
    assert run("impact net.csv -f 1 --demands d.csv --json")[1]["added"] == 10 * 5


def test_names_stay_literal(run, write):
    names = ["=1+1", "$x^{$", "[red]\x1b[31m", "@a", "-5"]
    write("odd.csv", "".join(f"{u},{v}\n" for u, v in itertools.pairwise(names)))
    write("s.csv", "scenario,source,target\n+cmd,=1+1,$x^{$\n")
    cells = {cell for row in run("distances odd.csv --scenarios s.csv") for cell in row}
    assert {"'=1+1", "'+cmd", "$x^{$", "[red]\\x1b[31m", "'@a", "-5"} <= cells
    assert run("distances odd.csv --scenarios s.csv --json")[1]["target"] == names[2]
    run("impact odd.csv -f 1 --plot p.svg")
    assert "$x^{$ -- [red]\\x1b[31m" in Path("p.svg").read_text()
    write("s.csv", "x,[red]\x1b[32m,\n")
    run("impact odd.csv --scenarios s.csv", 2)
    assert "\x1b" not in run.notes


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("build missing.csv -o x", "cannot read missing.csv"),
        ("build net.csv -o net.csv", "is an input"),
        ("build net.csv -o nowhere/x", "folder does not exist"),
        ("build net.csv -o x -f 0", "f=0"),
        ("build net.csv -o x -f two", "'two' is not a valid integer"),
        ("build net.csv -o x --max-memory lots", "no size"),
        ("build net.csv", "Missing option"),
        ("plan net.csv -L 0", "L=0"),
        ("bild", "No such command"),
        ("info net.csv", "not a gpurpc file"),
        ("query c.rpc --scenarios s.csv", "scenario 'two' fails c -- a + c -- d, 2 failures"),
        ("query c.rpc --scenarios c.rpc", "saved covering"),
        ("impact c.rpc -f 1 --directed", "do not apply"),
        ("impact net.csv", "give -f, or --scenarios"),
        ("impact net.csv -f 9", "more than the 4 elements"),
        ("impact topohub:backbone/europe -f 6", "past the limit"),
        ("impact net.csv -f 1 --plot x.doc", "end its name in .png"),
        ("compare net.csv --methods best", "'best' is unknown"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, command, message):
    run("build net.csv -f 1 -o c.rpc")
    assert run(command, 2) == []
    *notes, error = run.notes.splitlines()
    assert error.startswith("gpurpc: error: ")
    assert message in error
    assert all("nodes" in note or "; used" in note for note in notes)
    assert Path("net.csv").read_text() == NETWORK


def test_output_is_unicode_in_any_locale_and_may_be_cut_short(write):
    write("net.csv", "".join(f"字{node},字{node + 1}\n" for node in range(300)))
    write("s.csv", "x,字0,\n")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with started(
        "-m", "gpurpc", "distances", "net.csv", "--scenarios", "s.csv", **ascii_only
    ) as child:
        assert [child.stdout.readline() for _ in range(2)][1] == "x,字0,字1,inf\n"
        child.stdout.close()
        assert "Error" not in child.stderr.read()
