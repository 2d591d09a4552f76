"""impact, worst and availability."""

from pathlib import Path

import pytest

import gpurpc

LINKS = """name,source,target,km,down,srlg
north,P,Q,2,0.1,bay
south,P,Q,9,0.2,
inland,Q,R,1,0.01,bay;pass
coast,P,R,4,0,pass
"""


@pytest.fixture
def ask(run, write):
    write("links.csv", LINKS)
    return lambda command, status=0: run(f"{command} --weight km", status)


def test_names_come_in_a_last_column(ask):
    header, first, *_ = ask("impact links.csv -f 1 --by added")
    assert (header[-2:], first[0], first[-1]) == (["worst_target", "links"], "Q -- R", "inland")
    assert ask("impact links.csv -f 1 --by worst_stretch")[2][::7] == ["P -- Q [0]", "north"]


def test_scenarios_are_combined(ask):
    assert [row[0] for row in ask("impact links.csv --scenarios links.csv")[1:]] == ["pass", "bay"]
    assert ask("impact links.csv --scenarios links.csv -f 2")[1][:4] == [
        "bay + pass",
        "2",
        "1",
        "7",
    ]
    ask("impact links.csv --scenarios links.csv -f 3", 2)


def test_both_ways_pairs_arcs_with_their_reverses(run, write):
    write("arcs.txt", "P Q 1\nQ P 1\nQ R 1\nR Q 2\n")
    for direction in ("--directed", ""):
        rows = run(f"impact arcs.txt -f 1 --both-ways {direction}")[1:]
        assert [row[:2] for row in rows] == [["P -- Q", "4"], ["Q -- R", "4"]]
    assert len(run("impact arcs.txt -f 1 --directed")) == 5


def test_worst(ask, write):
    rows = ask("worst links.csv -f 2 --json")
    assert [(row["source"], row["target"], row["longest"]) for row in rows] == [
        ("Q", "R", 13),
        ("P", "R", 10),
        ("P", "Q", 9),
    ]
    assert (rows[0]["longest_links"], rows[0]["cut_failures"], rows[2]["cut_links"]) == (
        "north + inland",
        "Q -- R + P -- R",
        "",
    )
    write("p.csv", "R,P\n")
    assert ask("worst links.csv -f 1 --pairs p.csv --terminals Q")[1][:4] == ["R", "P", "4", "4"]


@pytest.mark.parametrize(
    ("limit", "chance"),
    [("--limit 2", 0.9), ("--stretch 2.5", 0.999), ("--limit most", 0.9998), ("", 0.9998)],
)
def test_availability(ask, write, limit, chance):
    write("p.csv", "from,to,most\nP,Q,9\n")
    (row,) = ask(f"availability links.csv -p down -f 3 --pairs p.csv {limit} --json")
    assert row["low"] == row["high"] == chance


def test_five_nines_are_told_from_six(run, write):
    write("one.csv", "P,Q\n")
    assert [run(f"availability one.csv -p {p}")[1][3:] for p in ("0.001%", "1e-6")] == [
        ["0.99999"] * 2,
        ["0.999999"] * 2,
    ]
    for bad in ("-p 2", "-p nope", "-p 0.1 --limit far", "-p 0.1 --limit 1 --stretch 2"):
        run(f"availability one.csv {bad}", 2)


def test_a_failed_command_leaves_its_destination(run):
    run("build net.csv -o keep.rpc --tables")
    before = Path("keep.rpc").read_bytes()
    assert sorted(path.name for path in Path().iterdir()) == ["keep.rpc", "net.csv", "s.csv"]
    for aside in ("keep.rpc.covering", "keep.rpc.covering1"):
        run("build topohub:sndlib/geant -L 9 --tables --max-memory 1MiB -o keep.rpc", 2)
        assert f"{aside} holds the covering" in run.notes
        assert (Path("keep.rpc").read_bytes(), gpurpc.load(aside).L) == (before, 9)


def test_limits_shrinking_and_growth_curves(run):
    name = "topohub:sndlib/abilene"
    facts = run(f"build {name} --sources ATLAng,CHINng --shrink --effort 0.01 -o c.rpc --json")
    assert (facts["sources"], facts["targets"], facts["trees"]) == (2, 12, facts["subgraphs"])
    assert run("info c.rpc --json") == facts
    assert len(run("worst c.rpc -f 1")) == 1 + 21
    assert len(run(f"plan {name} -L 4,8 -f 1,2,3")) == 1 + 6 * 6
    run(f"compare {name} -L 4,512 -f 1,4 --methods flat,certified --max-memory 1MB --plot c.svg")
    assert "planned, not built" in Path("c.svg").read_text()


def test_detours_go_round_each_link(run, write):
    write("n.csv", "source,target,weight,name\na,b,1,x\nb,a,5,y\nb,c,2,z\nc,a,4,\nc,d,0.5,w\n")
    assert run("detours n.csv --names name") == [
        ["source", "target", "length", "detour", "stretch", "link"],
        ["a", "b", "1", "5", "5", "x"],
        ["b", "a", "5", "1", "0.2", "y"],
        ["b", "c", "2", "5", "2.5", "z"],
        ["c", "a", "4", "3", "0.75", ""],
        ["c", "d", "0.5", "inf", "inf", "w"],
    ]
    assert run("detours net.csv --routes --json")[0]["route"] == ["a", "c", "b"]


def test_a_two_way_link_has_one_detour(run, write):
    write("n.csv", "source,target,weight\na,b,1\nb,a,1\na,c,2\nc,b,3\n")
    assert [row[3] for row in run("detours n.csv --directed")[1:]] == ["5", "inf", "inf", "inf"]
    worse = run("detours n.csv --directed --both-ways")[1:]
    assert [(*row[:2], row[3]) for row in worse] == [
        ("b", "a", "inf"),
        ("a", "c", "inf"),
        ("c", "b", "inf"),
    ]


def test_harmless_links_are_not_in_series_with_a_bridge(run, write):
    write("n.csv", "source,target\na,b\nb,d\nd,c\nc,x\nc,y\n")
    (row,) = run("impact n.csv -f 2 --sources a --targets c --group-series --top 1 --json")
    assert row["series"] == "a -- b + b -- d + d -- c"
