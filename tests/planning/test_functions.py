"""Each question as a function: the rows of its command, from a path and from any frame."""

import inspect
import pickle

import geopandas as gpd
import networkx as nx
import polars as pl
import pyarrow as pa
import pytest
import shapely

import gpurpc
from gpurpc.cli import gpurpc as command_line
from gpurpc.graph import inside, lines_of
from gpurpc.planning.answering import IN_PYTHON
from gpurpc.planning.catalog import QUESTIONS
from gpurpc.planning.output.cell_text import for_csv
from tests.optional import pd

PLACES = {
    1: (9.0, 52.0),
    2: (9.01, 52.0),
    3: (9.01, 52.01),
    4: (9.0, 52.01),
    5: (9.1, 52),
    6: (9.2, 52),
}
ENDS = [(1, 2), (2, 1), (2, 3), (3, 4), (4, 1), (5, 6)]
LINES = [shapely.LineString([PLACES[u], PLACES[v]]) for u, v in ENDS]
TABLES = {
    "links": pd.DataFrame(ENDS, columns=["u", "v"]).assign(
        key=[0, 1, 0, 0, 0, 0], length=[1, 2.5, 3, 4, 5, 6], depth=[0.5, 0, 0.7, 0, 0, 0]
    ),
    "scenarios": pd.DataFrame(
        {"scenario": ["x", "y", "y"], "source": [2, 3, 1], "target": [3, 4, None]}
    ),
    "demands": pd.DataFrame({"from": [1, 2], "to": [3, 4], "volume": [2, 0.5]}),
    "sources": pd.DataFrame({"node": [1, 2], "people": [10, 20]}),
}
ASKED = [
    ("distances", {"scenarios": None, "sources": None, "routes": True}),
    ("distances", {"scenarios": None, "pairs": "demands"}),
    ("impact", {"f": 1, "top": 0}),
    ("impact", {"scenarios": None, "demands": None, "by": "added"}),
    ("impact", {"f": 2, "nearest": True, "demands": "sources", "targets": "3,4"}),
    ("detours", {}),
    ("worst", {"f": 1, "pairs": "demands"}),
    ("availability", {"probability": 0.1, "stretch": 2, "sources": None}),
    ("unreachable", {}),
    ("access", {"scenarios": None, "sources": None, "targets": "3,4", "limit": 4}),
    ("impact", {"hazard": "depth", "above": 0.3, "return-periods": "10", "cut-off-cost": 9}),
    ("protect", {"scenarios": None, "demands": None, "budget": 2, "cut-off-cost": 20}),
    ("loads", {"scenarios": None, "demands": None, "capacity": 4}),
    ("bottlenecks", {"f": 2, "demands": None, "capacity": "length"}),
]
KINDS = {
    "path": lambda name: f"{name}.csv",
    "pandas": TABLES.get,
    "polars": lambda name: pl.from_pandas(TABLES[name]),
    "arrow": lambda name: pa.Table.from_pandas(TABLES[name]),
    "geopandas": lambda name: drawn() if name == "links" else TABLES[name],
    "geoarrow": lambda name: (
        pa.table(drawn().to_arrow(geometry_encoding="geoarrow"))
        if name == "links"
        else TABLES[name]
    ),
}


def drawn():
    return gpd.GeoDataFrame(TABLES["links"], geometry=LINES, crs=4326).to_crs(25832)


def with_tables(options, table):
    named = {
        name: value or name for name, value in options.items() if value is None or value in TABLES
    }
    return options | {name: table(own) for name, own in named.items()}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "options"), ASKED)
def test_a_function_gives_the_rows_of_its_command(run, caplog, name, options, kind):
    for own, table in TABLES.items():
        table.to_csv(f"{own}.csv", index=False)
    flags = (
        f"{'-' if own == 'f' else '--'}{own} {'' if value is True else value}"
        for own, value in with_tables(options, KINDS["path"]).items()
    )
    header, *rows = run(f"{name} links.csv {' '.join(flags)}")
    caplog.clear()
    given = with_tables(options, KINDS[kind]).items()
    keywords = {own.replace("-", "_"): value for own, value in given}
    found = getattr(gpurpc, name)(KINDS[kind]("links"), **keywords)
    assert found.column_names[: len(header)] == header
    cells = (row.values() for row in found.select(header).to_pylist())
    spelled = [[" > ".join(x) if isinstance(x, list) else for_csv(x) for x in row] for row in cells]
    assert spelled == rows != []
    assert len(caplog.get_records("call")) == run.notes.count("warning")
    if kind.startswith("geo"):
        assert gpd.GeoDataFrame.from_arrow(found).crs == "EPSG:4326"


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_flag_is_a_keyword(name):
    assert name in dict(ASKED)
    flags = {flag.name for flag in command_line.commands[name].params}
    keywords = inspect.signature(getattr(gpurpc, name)).parameters
    assert flags - keywords.keys() <= {"graph", "output", "as_json"}
    assert keywords.keys() - flags <= {"network", *IN_PYTHON}
    for keyword, flag in QUESTIONS[name].flags.items():
        assert keywords[keyword].default == flag.default, keyword
    with pytest.raises(TypeError, match="sauces"):
        getattr(gpurpc, name)(TABLES["links"], sauces=1)
    with pytest.raises(gpurpc.InputError, match="join=-1"):
        getattr(gpurpc, name)(TABLES["links"], join=-1)


@pytest.mark.parametrize(
    "ask", [gpurpc.detours, lambda *one, **more: gpurpc.impact(*one, f=1, **more)]
)
@pytest.mark.parametrize("kind", [int, str])
def test_results_join_back(ask, kind):
    links = drawn().astype({"u": kind, "v": kind}).assign(oneway=[0, 1, -1, 0, 0, 1])
    links.loc[3, "geometry"] = shapely.Point(0, 0)  # which is no link
    found = gpd.GeoDataFrame.from_arrow(ask(links.set_index(["u", "v", "key"]), where="length>1"))
    assert sorted(found.row) == [1, 2, 4, 5]
    joined = found.merge(links.reset_index(), on=["u", "v", "key"])
    assert joined["index"].tolist() == found.row.tolist()
    apart = shapely.hausdorff_distance(found.geometry.array, [LINES[row] for row in found.row])
    assert apart.max() < 2e-5  # a long line bends as it changes its system


def test_a_frame_may_be_its_own_scenario_and_errors_name_its_row():
    links = TABLES["links"]
    found = gpurpc.distances(
        links, scenarios=links, scenarios_where="depth>0.3", sources=1, targets=[3]
    )
    assert found["distance"].to_pylist() == [9]
    with pytest.raises(gpurpc.InputError, match=r"<network>, row 2: .* the weight -3"):
        gpurpc.read_graph(links.assign(length=[1, 2, -3, 4, 5, 6]))


def test_python_values_serve_in_place_of_tables():
    graph = gpurpc.Graph.from_networkx(nx.grid_2d_graph(2, 2))
    scenarios = {"cut": graph.failure_set([((0, 0), (0, 1))])}
    for demands in (
        {((0, 0), (0, 1)): 3},
        pd.DataFrame({"from": [(0, 0)], "to": [(0, 1)], "load": [3]}),
    ):
        assert gpurpc.impact(graph, scenarios=scenarios, demands=demands)["added"].to_pylist() == [
            6
        ]
    assert gpurpc.worst(graph, f=1, pairs=[((0, 0), (0, 1))])["longest"].to_pylist() == [3]


@pytest.mark.parametrize("oneway", ["T", "yes", True, "F", False])
def test_networkx_is_read_as_its_file_is(write, oneway):
    G = nx.MultiDiGraph()
    G.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in PLACES.items())
    bent = shapely.LineString([PLACES[1], (9.005, 52.005), PLACES[2]])
    G.add_edges_from([(1, 2), (2, 1)], oneway=oneway, osmid=[7, 8], length=3, geometry=bent)
    G.add_edge(2, 3, oneway=True, osmid=9, length=1)
    graphs = [gpurpc.Graph.from_networkx(G, "length"), gpurpc.read_graph(G)]
    for *_, own in G.edges(data=True):
        own.update({name: str(value) for name, value in own.items()})
    nx.write_graphml(G, "n.graphml")
    for graph in (*graphs, gpurpc.read_graph("n.graphml")):
        assert (inside(graph).links.partners is None) == (oneway not in ("F", False))
        assert lines_of(graph).sizes.tolist() == [3, 3, 2]
        assert (lines_of(graph).ends() == graph.positions[graph.edges]).all()


def test_an_oracle_keeps_its_engine(write):
    oracle = gpurpc.Oracle(gpurpc.read_graph(TABLES["links"]), engine="search")
    oracle.save("saved")
    assert gpurpc.load("saved").engine == pickle.loads(pickle.dumps(oracle)).engine == "search"
    assert gpurpc.load("saved", engine="elimination").engine == "elimination"


def test_each_file_has_one_line_and_warnings_come_last(run, write):
    write("n.csv", "A title\n\nfrom,to,length,lanes\na,b,1,1\nb,a,1,2\nb,c,1,2\nc,b,1,2\nd,e,1,2\n")
    write("s2.csv", "scenario,from,to\nx,a,b\n")
    run("impact n.csv --where lanes<3 --scenarios s2.csv")
    assert [line.split(": ")[1] for line in run.notes.splitlines()] == [
        "n.csv",
        "s2.csv",
        "ranked 1 failure set",
        "warning",
    ]
