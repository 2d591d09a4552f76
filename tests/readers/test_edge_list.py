import csv
import gzip
import io
import logging
import unicodedata

import networkx as nx
import numpy as np
import pytest

from gpurpc import InputError, Oracle, read_graph
from gpurpc.readers.tables import table
from tests.optional import given, settings, st

CLEAN = "source,target,weight\nKöln,Bonn,1.5\nBonn,São Paulo,1200.25\nSão Paulo,Köln,0\n"
EDGES = [("Köln", "Bonn", 1.5), ("Bonn", "São Paulo", 1200.25), ("São Paulo", "Köln", 0)]
BODY = CLEAN.partition("\n")[2]


@pytest.fixture(autouse=True, params=["csv module", "pyarrow"])
def reader(request, monkeypatch):
    if request.param == "pyarrow":
        monkeypatch.setattr(table, "ARROW_FROM", 0)


def edges_of(graph):
    ends = [tuple(graph.nodes[end] for end in edge) for edge in graph.edges]
    return [(*pair, weight) for pair, weight in zip(ends, graph.weights.tolist(), strict=True)]


def assert_readers_agree(path, delimiter, monkeypatch):
    outcomes = []
    for threshold in (0, 10**9):
        monkeypatch.setattr(table, "ARROW_FROM", threshold)
        try:
            outcomes.append(edges_of(read_graph(path, delimiter=delimiter)))
        except InputError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


def rows(pattern):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in CLEAN.splitlines())


ORDINARY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, no header": BODY.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands spaces": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "synonyms": "From,To,Cost\n" + BODY,
    "longer names": "SRC_NODE,dst_node,Length (km)\n" + BODY,
    "unknown names": "left,right,weight\n" + BODY,
    "header in a comment": "# source,target,weight\n" + BODY,
    "other order": rows("{2},{1},{0}"),
    "extra columns": rows("x,{0},y,{1},{2},z"),
    "trailing separators": rows("{0},{1},{2},,") + ",,,,\n",
    "quotes": rows('"{0}","{1}","{2}"'),
    "padding": rows(' {0} , "{1}" ,\t{2}\xa0'),
    "quoted words": rows('"{0}"  "{1}"\t{2}'),
    "comments": "# it's a \"net\n" + CLEAN.replace("\nBonn", "\n  # later, perhaps\nBonn"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "title": "Our backbone, as planned\n\n" + CLEAN,
    "padded title": "Links,,\nExported,2020-01-01,\n" + CLEAN,
    "title, no header": "Links\n" + BODY,
    "no header": BODY,
    "no header, a column of text": BODY.replace("\n", ",fibre\n"),
    "joined files": CLEAN.replace("\nBonn", "\nsource,target,weight\nBonn"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(write, name):
    graph = read_graph(write("net.csv", ORDINARY[name]))
    assert (edges_of(graph), graph.directed) == (EDGES, False)


@pytest.mark.parametrize(
    ("contents", "edges"),
    [
        (
            "Darwin,+Australia1837 Perth,+Australia4160 2",
            [("Darwin,+Australia1837", "Perth,+Australia4160", 2)],
        ),
        ("Darwin,+A Perth,+B", [("Darwin,+A", "Perth,+B", 1)]),
        ("Node 1,Node 2\nNode 2,Node 3", [("Node 1", "Node 2", 1), ("Node 2", "Node 3", 1)]),
        ("Site 4,Site 5", [("Site 4", "Site 5", 1)]),
        ("New York,Boston", [("New York", "Boston", 1)]),
        ("a b 1,5", [("a", "b", 1.5)]),
        ("a, b, 3", [("a", "b", 3)]),
        ("a b 3 # slow", [("a", "b", 3)]),
        ("a\t\tb\t3\nlonger\tb\t4", [("a", "b", 3), ("longer", "b", 4)]),
        ("a\tb 3\nb c\t4", [("a", "b", 3), ("b", "c", 4)]),
        ("a,b\tc,1\nd,a,2", [("a", "b\tc", 1), ("d", "a", 2)]),
        ("a,b\nb,c", [("a", "b", 1), ("b", "c", 1)]),
        ("u,v,1\nv,w,2", [("u", "v", 1), ("v", "w", 2)]),
        ("source,a,1\nsource,target,2", [("source", "a", 1), ("source", "target", 2)]),
        ("source,target,9\ntarget,a,2", [("source", "target", 9), ("target", "a", 2)]),
        ("u,v,key,length\n1,2,0,7", [("1", "2", 7)]),
        ("x,y\n1,2\n2,3\n3,1", [("1", "2", 1), ("2", "3", 1), ("3", "1", 1)]),
        ("from,to,source\na,b,survey", [("a", "b", 1)]),
        ("source,target,cost,weight\na,b,1,2", [("a", "b", 2)]),
        ("source,target,capacity\na,b,40", [("a", "b", 1)]),
        ('source,target,note\na,b,"two\n# lines"', [("a", "b", 1)]),
        ('"#1",b,2', [("#1", "b", 2)]),
        ("source,target\n", []),
    ],
)
def test_tables_that_invite_a_misreading(write, contents, edges):
    assert edges_of(read_graph(write("net.txt", contents))) == edges


def test_names_stay_as_they_were_typed(write):
    graph = read_graph(write("n.csv", "007,7\nNA,1e3\n1347793,7\n"))
    assert graph.nodes == ["007", "7", "NA", "1e3", "1347793"]
    assert Oracle(graph).distance("007", 1347793) == 2


def test_parallel_links_stay_apart(write):
    oracle = Oracle(read_graph(write("n.csv", "a,b,1\nb,a,5\n")))
    assert (oracle.distance("a", "b"), oracle.distance("a", "b", [("a", "b", 0)])) == (1, 5)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("source,target,weight\na,b,1\nb,c,\n", r"line 3: the edge \('b', 'c'\) has no weight"),
        ("a b\nb c 1\nc d 2\n", r"line 1: the edge \('a', 'b'\) has no weight"),
        ("a b\nb c\nc d 2\n", "line 3: this row has 3 fields"),
        ("a,b,n/a\nc,d,1\n", "line 1.*'n/a', which is not a number"),
        ("a,b,1\nb,c,-2\n", r"line 2: the edge \('b', 'c'\) has the weight -2"),
        ("a,b,nan\n", "line 1.*weight nan"),
        ("a,b,1\n\n# c\nb,c,inf\n", "line 4.*weight inf"),
        ("a,b,9007199254740993\n", r"2\^53"),
        ("source,target,cost,length\na,b,1,2\n", "'cost' or 'length'.*--weight"),
        ("a b 1 1200\n", "'3' or '4'.*--weight"),
        ('source,target,weight\na,b,"1,234"\n', "line 2.*decimals or thousands.*--decimal"),
        ("source;target;weight\na;b;1.200\nb;c;900\n", "line 2.*--decimal"),
        ("a;b;1,5\nb;c;2.5\n", "line 2.*decimal mark"),
        ("source,target,weight\na,b,1,5\n", "line 2: this row has 4 fields.*--delimiter"),
        ("id,left,right,weight\n1,a,b,2\n", "line 1: cannot tell.*--columns"),
        ("source,weight\na,1\n", "line 1: cannot tell"),
        ("source,target\na,b\nTotal,\nb,c\n", "line 3: this row has no target"),
        ('source,target\na,"b\nc,d\n', "line 2: a quote is opened"),
        ('source,target\na,"b\nc,d"\n', "line 2: a quote"),
        ("a,#1\n#1,b\n", "line 2: this is a comment, but '#1' is a name"),
        ("a\nb\n", "line 1: expected the columns"),
        ("# nothing\n", "only comments"),
        (" \n", "is empty"),
        ("1,2\nМосква,b\n".encode("cp1251"), "line 2.*--encoding"),
        ("a,b\nŁódź,b\n".encode("cp1250"), "line 2.*--encoding"),
        ("Köln,a\n".encode() + "Köln,b\n".encode("cp1252"), "line 2.*mixes encodings"),
        (b"PK\x03\x04....", "workbook"),
        (gzip.compress(b"a,b\n" * 99, mtime=0)[:-9], "truncated"),
        ("*Vertices 2\n1 a\n2 b\n", "Pajek"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(write, contents, message):
    with pytest.raises(InputError, match=rf"^net\.csv.*{message}"):
        read_graph(write("net.csv", contents))


@pytest.mark.parametrize(
    ("contents", "options", "edge"),
    [
        ("source,target,cost,length\na,b,1,2\n", {"weight": "Length"}, ("a", "b", 2)),
        ("a b 1 1200\n", {"weight": 4}, ("a", "b", 1200)),
        ("a,b,7\n", {"weight": False}, ("a", "b", 1)),
        ('a,b,"1,234"\n', {"decimal": "."}, ("a", "b", 1234)),
        ("a;b;1.200\n", {"decimal": ","}, ("a", "b", 1200)),
        ("a;b;1.200\n", {"decimal": "."}, ("a", "b", 1.2)),
        ("id,left,right,weight\n1,a,b,2\n", {"columns": ["right", "left"]}, ("b", "a", 2)),
        ("x,a,b\n", {"columns": [2, 3]}, ("a", "b", 1)),
        ("one,two\na,b\n", {"header": True}, ("a", "b", 1)),
        ("from,to\n", {"header": False}, ("from", "to", 1)),
        ("a,1:b,2\n", {"delimiter": ":"}, ("a,1", "b,2", 1)),
        ("Москва,b\n".encode("cp1251"), {"encoding": "cp1251"}, ("Москва", "b", 1)),
    ],
)
def test_an_option_settles_it(write, contents, options, edge):
    assert edges_of(read_graph(write("net.csv", contents), **options)) == [edge]


def test_a_misspelt_weight_lists_what_there_is(write):
    with pytest.raises(InputError, match="no attribute 'lenght'; there are: 'length', 'owner'"):
        read_graph(write("n.csv", "source,target,length,owner\na,b,1,us\n"), weight="lenght")


@pytest.mark.parametrize(
    ("start", "directed"),
    [
        ("# Directed graph: x.txt\n# Nodes: 2 Edges: 1\n# FromNodeId\tToNodeId\n", True),
        ("# Undirected graph: x.txt\n", False),
        ("% asym unweighted\n", True),
        ("# directed: no\n", False),
    ],
)
def test_a_comment_can_give_the_direction(write, start, directed):
    assert read_graph(write("n.txt", start + "1\t2\r\n")).directed == directed
    assert read_graph("n.txt", directed=not directed).directed != directed


def test_what_was_read_and_what_is_doubtful_is_logged(write, caplog):
    caplog.set_level(logging.INFO, "gpurpc")
    assert read_graph(write("n.txt", "a b 1\nb a 2\n")).m == 2
    assert caplog.messages[0] == "n.txt: 2 nodes, 2 edges, undirected, weight from column 3"
    assert "also appears reversed" in caplog.messages[1]
    assert "--directed" in caplog.messages[1]
    read_graph("n.txt", directed=True)
    assert len(caplog.messages) == 3
    read_graph(write("n.txt", "one,two\na,b\nb,c\nc,a\n"))
    assert "if it is a header" in caplog.text


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_what_networkx_writes(write, delimiter):
    G = nx.Graph(
        [("a,1" if delimiter != "," else "a", "b", {"weight": np.float64(2.5), "c": "x y"})]
    )
    nx.write_edgelist(G, write("n.edgelist", ""), delimiter=delimiter)
    assert edges_of(read_graph("n.edgelist")) == list(G.edges(data="weight"))


names = st.text('ab 07,;|"\t\n#%=é字', min_size=1, max_size=20).filter(lambda s: s == s.strip())
weights = st.floats(0, 1e9) | st.integers(0, 10**9)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(names, names, weights), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_what_the_csv_module_writes_comes_back(write, edges, delimiter, encoding, quoting):
    edges = [(u, v, w) for u, v, w in edges if not {"\n", delimiter} <= set(u + v)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [("from", "to", "cost"), *edges]
    )
    path = write("n.csv", text.getvalue().encode(encoding))
    assert edges_of(read_graph(path, decimal=".")) == edges


@settings(max_examples=300)
@given(
    st.sampled_from(",\t "), st.lists(st.sampled_from([*'ab1 ,\t\n\n"#/\xa0é\x0b', "a-long-name"]))
)
def test_pyarrow_agrees_with_the_csv_module(write, monkeypatch, delimiter, pieces):
    path = write("n.txt", f"from{delimiter}to{delimiter}x\n{''.join(pieces)}")
    assert_readers_agree(path, delimiter, monkeypatch)


@given(st.sampled_from(";\t"), st.lists(st.text("0019.,eE+-", max_size=6), min_size=1, max_size=3))
def test_both_readers_take_the_same_numbers(write, monkeypatch, delimiter, cells):
    lines = ["from to weight", *(f"a b {cell}" for cell in cells)]
    path = write("n.txt", "\n".join(lines).replace(" ", delimiter))
    assert_readers_agree(path, delimiter, monkeypatch)


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,"])
def test_weights_are_rounded_as_python_rounds_them(write, delimiter, mark):
    generator = np.random.default_rng(0)
    floats = (generator.random(9000) * 10.0 ** generator.integers(-12, 20, 9000)).tolist()
    # These lie exactly between two floats, or next to that point.
    ties = [f"{2**52 + k}.{tail}" for k in range(50) for tail in ("5", "49", "51", "500000001")]
    texts = [*map(repr, floats), *(f"{x:.17e}" for x in floats), *ties, "5.", ".5", "00", "1E2"]
    body = "".join(f"a{delimiter}b{delimiter}{text.replace('.', mark)}\n" for text in texts)
    graph = read_graph(write("n.csv", f"from{delimiter}to{delimiter}weight\n{body}"))
    assert graph.weights.tolist() == list(map(float, texts))


@pytest.mark.parametrize("pattern", ["{}", "a rather long name, number {}"])
def test_many_names(write, pattern):
    numbers = np.random.default_rng(0).integers(0, 30_000, (20_000, 3)).tolist()
    edges = [(pattern.format(u), pattern.format(v), w) for u, v, w in numbers]
    text = "".join(f'"{u}",\t{v.replace(",", "")} ,{w}\n' for u, v, w in edges)
    assert edges_of(read_graph(write("n.csv", text))) == [
        (u, v.replace(",", ""), w) for u, v, w in edges
    ]
