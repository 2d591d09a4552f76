"""The questions `loads` and `bottlenecks`, with capacities from where each format keeps them."""

import itertools
import math
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest

import gpurpc
from gpurpc import InputError
from tests.cli.browser import title_after
from tests.layers import lines
from tests.optional import pd

pytestmark = pytest.mark.usefixtures("write")

# Two ways of one length from a to d, and a long one.
LINKS = pd.DataFrame(
    {"from": [*"abaca"], "to": [*"bdcdd"], "length": [1, 1, 1, 1, 5], "capacity": [8, 8, 8, 5, 2]}
)
DEMANDS = {("a", "d"): 6}


def by_ends(table, column):
    rows = table.to_pylist()
    return {f"{row['source']}{row['target']}": row[column] for row in rows if row[column]}


def test_traffic_splits_equally_and_moves_when_a_link_fails():
    cut = pd.DataFrame({"scenario": ["cut"], "from": ["b"], "to": ["d"]})
    found = gpurpc.loads(LINKS, demands=DEMANDS, scenarios=cut)
    assert by_ends(found, "load_before") == {"ab": 3, "bd": 3, "ac": 3, "cd": 3}
    assert by_ends(found, "utilization") == {"cd": 1.2, "ac": 0.75}


def test_the_worst_double_failure_is_named(caplog):
    caplog.set_level("INFO", "gpurpc")
    worst = gpurpc.bottlenecks(LINKS, demands=DEMANDS, f=2).to_pylist()[0]
    assert (worst["source"], worst["target"], worst["worst_utilization"]) == ("a", "d", 3)
    assert worst["failures"] == "a -- b + a -- c"
    assert "capacities from 'capacity'" in caplog.text
    assert "run only one way" in caplog.text
    assert "no demand is cut off" in caplog.text
    gpurpc.bottlenecks(LINKS, demands=DEMANDS, f=3)
    assert "up to 6 is cut off" in caplog.text


@pytest.mark.parametrize("seed", range(8))
def test_bottlenecks_of_shared_risks_are_the_largest_loads_under_their_unions(seed):
    generator = np.random.default_rng(seed)
    links = pd.DataFrame(generator.integers(0, 5, (9, 2)), columns=["from", "to"])
    links = links.assign(length=generator.integers(1, 3, 9), link=[*"ABCDEFGHI"])
    risks = {name: generator.choice(links["link"], 2).tolist() for name in "xyz"}
    unions = {
        "+".join(names): [link for name in names for link in risks[name]]
        for size in (1, 2)
        for names in itertools.combinations(risks, size)
    }

    def table(scenarios):
        rows = [(name, link) for name, failed in scenarios.items() for link in failed]
        return pd.DataFrame(rows, columns=["scenario", "link"])

    every = gpurpc.loads(links, scenarios=table(unions)).to_pandas()
    largest = every.groupby(["row", "source"])[["load_before", "load"]].max().max(axis=1)
    found = gpurpc.bottlenecks(links, scenarios=table(risks), f=2).to_pandas()
    assert found.set_index(["row", "source"])["worst_load"].to_dict() == largest.to_dict()


def test_a_spared_link_is_in_no_failure_set():
    found = gpurpc.bottlenecks(LINKS, demands=DEMANDS, f=2, spare="capacity=8")
    assert "ad" not in by_ends(found, "worst_load")
    assert by_ends(found, "worst_load")["ab"] == 6


def test_a_slowed_link_is_one_row_with_its_own_load():
    water = LINKS[["from", "to"]][:3].assign(scenario="rain", factor=[2, 1.5, 3])
    found = gpurpc.loads(LINKS, demands=DEMANDS, scenarios=water)
    assert len(found) == 2 * len(LINKS)
    assert by_ends(found, "load") == {"ab": 6, "bd": 6}


FILES = {
    "n.graph": "NODES 2\nlabel x y\na 0 0\nb 1 1\n\nEDGES 2\nlabel src dest weight bw delay\n"
    "e0 0 1 1 40 1\ne1 1 0 1 40 1\n",
    "n_net.tntp": "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 2\n<FIRST THRU NODE> 1\n"
    "<NUMBER OF LINKS> 2\n<END OF METADATA>\n"
    "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\t;\n"
    "\t1\t2\t40\t1\t1\t;\n\t2\t1\t40\t1\t1\t;\n",
    "n.txt": "?SNDlib native format; type: network; version: 1.0\n"
    "NODES (\n a ( 1 1 )\n b ( 2 2 )\n)\nLINKS (\n L ( a b ) 40.00 0.00 1.00 0.00 ( 10 3 )\n)\n"
    "DEMANDS (\n)\n",
    "link.csv": "link_id,from_node_id,to_node_id,directed,length,lanes,capacity\n"
    "1,1,2,false,1,2,20\n",
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_has_its_capacities_read(write, caplog, name):
    caplog.set_level("INFO", "gpurpc")
    assert gpurpc.loads(write(name, FILES[name]))["capacity"].to_pylist() == [40, 40]
    assert "capacities from" in caplog.text


def test_a_capacity_that_is_missing_or_zero_gives_a_blank_utilization(run, write):
    write("n.csv", "from,to,capacity\na,b,4\nb,c,\nc,a,0\n")
    header, *rows = run("loads n.csv")
    assert [row[header.index("utilization")] for row in rows] == ["0.25"] * 2 + [""] * 4
    found = gpurpc.loads("n.csv")["utilization"].to_pylist()
    assert all(value is None or math.isnan(value) for value in found[2:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"capacity": 0}, "above 0"),
        ({"capacity": -3}, "above 0"),
        ({"capacity": "debt"}, "row 1.*capacity -2"),
        ({"capacity": "nothing"}, "no link has a capacity"),
    ],
)
def test_a_bad_capacity_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gpurpc.loads(LINKS.assign(debt=[1, -2, 1, 1, 1], nothing=0), **options)


def test_each_direction_has_its_own_line():
    roads = lines([(7, 50), (7.1, 50.1), (7.2, 50)], u=["a"], v=["b"])
    found = gpd.GeoDataFrame.from_arrow(gpurpc.loads(roads))
    starts = found.geometry.get_coordinates().groupby(level=0).first()["x"]
    assert dict(zip(found["source"], starts, strict=True)) == {"a": 7, "b": 7.2}


_CHOOSE_A_LINK = """<script>
document.querySelector('#choosable path[data-row="0"]').dispatchEvent(new MouseEvent("click"));
document.title = JSON.stringify({
  shown: [...layers].findIndex(layer => layer.style.display !== "none"),
  failed: layers[0].querySelector(".failed").getAttribute("d").split("l").length - 1,
  colours: document.querySelectorAll("#harm path").length,
});
</script>"""


@pytest.mark.browser
def test_choosing_a_link_shows_the_failures_that_load_it():
    gpurpc.bottlenecks(LINKS, demands=DEMANDS, f=2, report="r.html", plot="p.svg")
    assert "no model of congestion" in Path("r.html").read_text()
    assert "worst utilization" in Path("p.svg").read_text()
    seen = title_after("r.html", _CHOOSE_A_LINK)
    assert (seen["shown"], seen["failed"]) == (0, 2)
    assert seen["colours"] > 1
