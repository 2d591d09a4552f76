"""Routes, the nearest target, links in series, and the files that commands write."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from gpurpc.oracle.engines.tables import Tables
from gpurpc.planning.output.cell_text import for_the_eye
from tests.optional import pd

ROADS = """name,source,target,length
A1,P,Q,1.001
=B2,P,Q,5.002
A3,Q,R,2.003
A4,R,S,0.1
"""
GERMANY = "topohub:sndlib/germany50"


@pytest.fixture(autouse=True)
def _roads(write):
    write("roads.csv", ROADS)
    write("cut.csv", "scenario,link\nfirst,A1\nlast,A4\n")


def test_routes_name_their_nodes_and_links(run):
    command = "distances roads.csv --scenarios cut.csv --sources P --targets S --routes"
    assert run(command) == [
        ["scenario", "source", "target", "distance", "route", "route_links"],
        ["first", "P", "S", "7.105", "P > Q > R > S", "'=B2 > A3 > A4"],
        ["last", "P", "S", "inf", "", ""],
    ]
    assert run(f"{command} --json")[0]["route_links"] == ["=B2", "A3", "A4"]


def test_worst_gives_the_usual_route_too(run):
    (row,) = run("worst roads.csv -f 1 --sources R --targets P --routes --json")
    assert (row["route"], row["usual_route"]) == (["R", "Q", "P"], ["R", "Q", "P"])
    assert (row["route_links"], row["usual_route_links"]) == (["A3", "=B2"], ["A3", "A1"])


@pytest.mark.parametrize("engine", ["auto", "search", "elimination", "tables"])
def test_the_nearest_target(run, write, engine):
    ends = f"--scenarios cut.csv --nearest --targets P,S --engine {engine}"
    rows = run(f"distances roads.csv --sources Q,R {ends} --routes")[1:]
    assert [row[:4] for row in rows] == [
        ["first", "Q", "2.103", "Q > R > S"],
        ["first", "R", "0.1", "R > S"],
        ["last", "Q", "1.001", "Q > P"],
        ["last", "R", "3.004", "R > Q > P"],
    ]
    write("people.csv", "node,population\nQ,100\nR,10\n")
    rows = run(f"impact roads.csv {ends} --demands people.csv --json")
    assert [(row["longer"], row["added"]) for row in rows] == [(100, 110.2), (10, 29.04)]


@pytest.mark.parametrize("command", ["worst", "availability -p 0.1"])
def test_sources_and_targets_limit_the_pairs(run, command):
    rows = run(f"{command} roads.csv --sources P --targets R,S")[1:]
    assert sorted(row[:2] for row in rows) == [["P", "R"], ["P", "S"]]


@pytest.mark.parametrize("command", ["impact -f 1", "distances --scenarios cut.csv"])
def test_no_table_is_built_that_nothing_reads(run, monkeypatch, command):
    expected = run(f"{command} roads.csv")
    monkeypatch.delattr(Tables, "fill")
    assert run(f"{command} roads.csv --engine tables") == expected
    assert "tables" not in run.notes


def test_links_in_series_are_one_row_only_when_asked(run):
    command = "impact roads.csv -f 1 --sources P --targets S"
    assert [row[0] for row in run(f"{command} --report r.html")[1:3]] == ["Q -- R", "R -- S"]
    assert Path("r.html").read_text().count("<tr") == 1 + 3
    first, *others = run(f"{command} --group-series --json")
    assert (first["series"], len(others)) == ("Q -- R (A3) + R -- S (A4)", 2)


@pytest.mark.parametrize(
    ("suffix", "read"),
    [(".parquet", pd.read_parquet), (".feather", pd.read_feather), (".csv", pd.read_csv)],
)
@pytest.mark.parametrize(
    "command", ["distances --scenarios s.csv", "impact -f 1", "worst", "availability -p 0.5"]
)
def test_rows_go_to_the_file_that_is_named(run, command, suffix, read):
    header, *rows = run(f"{command} net.csv")
    assert run(f"{command} net.csv -o out{suffix}") == []
    table = read(f"out{suffix}")
    assert (list(table), table.iloc[:, 0].tolist()) == (header, [row[0] for row in rows])
    assert table.iloc[:, 3].tolist() == [float(row[3]) for row in rows]


def test_geojson_has_links_and_routes(run):
    run(f"impact {GERMANY} -f 1 --top 2 -o i.geojson")
    link = json.loads(Path("i.geojson").read_text())["features"][0]
    assert link["geometry"]["type"] == "MultiLineString"
    assert link["properties"]["added"] > 0
    run(f"worst {GERMANY} -f 1 --sources Kiel --targets Passau --routes -o w.geojson")
    longest, usual = json.loads(Path("w.geojson").read_text())["features"]
    for feature, route in ((longest, "route"), (usual, "usual_route")):
        points = feature["geometry"]["coordinates"]
        assert len(points) == len(feature["properties"][route])
        assert points[0] == pytest.approx([10.1, 54.3], abs=0.1)
    run("impact net.csv -f 1 -o none.geojson", 2)
    assert "longitudes and latitudes" in run.notes


@pytest.mark.parametrize(
    "options",
    [
        "--terminals t.csv -o t.csv",
        "--terminals t.csv --report t.csv",
        "--sources t.csv -o ./t.csv",
        "--scenarios s.csv -o s.csv",
        "--plot x.svg --report x.svg",
        "--report x.csv -o x.csv",
    ],
)
def test_no_output_replaces_an_input_or_another_output(run, write, options):
    write("t.csv", "a\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run(f"impact net.csv -f 1 {options}", 2)
    assert re.search("is an input|two outputs", run.notes)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_names_are_no_formulas_and_break_no_picture(run, write):
    write("odd.csv", 'source,target\n"a;=1+1;",b\ufffe\n')
    run("impact odd.csv -f 1 --plot p.svg")
    assert not any(cell.startswith("=") for cell in re.split("[;\n]", run.output))
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("column", "cell", "flag"),
    [("uptime", "99.9%", "--up"), ("availability", "0.999", "--up"), ("outage", "0.1 %", "")],
)
def test_chances_of_being_up_are_told_from_those_of_being_down(run, write, column, cell, flag):
    write("up.csv", f"from,to,cost,{column}\n" + f"A,B,1,{cell}\n" * 2)
    assert run(f"availability up.csv -p {column} {flag}")[1][3] == "0.999999"
    run(f"availability up.csv -p {column}", 2 if flag else 0)
    assert ("chance of being down" in run.notes) == bool(flag)


def test_a_limit_in_percent_points_to_stretch(run):
    run("availability net.csv -p 0.1 --limit 150%", 2)
    assert "--stretch 1.5" in run.notes


def test_where_can_be_repeated_and_a_shared_column_names_links(run, write):
    rows = ["k1,X,Y,10,up,us", "k2,X,Y,95,up,us", "k3,X,Y,1,down,us", "k4,X,Y,2,up,them"]
    write("c.csv", "\n".join(["Cable Ref,from,to,length,status,owner", *rows]))
    write("s.csv", "scenario,Cable Ref\ncut,k1\n")
    found = run("distances c.csv --scenarios s.csv --where status=UP --where owner=us")
    assert found[1] == ["cut", "X", "Y", "95"]
    found = run("distances c.csv --scenarios s.csv --where owner=us --routes")
    assert found[1][-3:] == ["1", "X > Y", "k3"]


def test_unreachable_nodes_are_counted_and_listed(run, write):
    write("apart.csv", "a,b\nb,c\nx,y\n")
    run("impact apart.csv -f 1")
    assert "2 of the 5 nodes cannot be reached" in run.notes
    assert run("unreachable apart.csv") == [["node"], ["x"], ["y"]]


@pytest.mark.parametrize(
    ("column", "value", "shown"),
    [
        ("added", 132092.509675, 132093),
        ("distance", 614.7812, 614.78),
        ("stretch", 1.23456, 1.235),
        ("low", 0.99999912345, 0.9999991234),
        ("high", 0.99999912345, 0.9999991235),
    ],
)
def test_numbers_are_rounded_for_the_eye(column, value, shown):
    assert for_the_eye(column, value) == shown


@pytest.mark.parametrize(
    "command",
    [
        "availability -f 1 -p 0.01 --stretch 2",
        "availability -f 1 -p 0.01",
        "worst -f 1",
        "impact -f 2 --top 0",
    ],
)
def test_work_past_max_memory_is_refused_before_it_starts(run, write, command):
    write("path.csv", "".join(f"{node},{node + 1}\n" for node in range(40_000)))
    run(f"{command} path.csv --max-memory 1GiB", 2)
    assert "max_memory" in run.notes
