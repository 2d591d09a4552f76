"""Arguments that could be misread, and answers at the edge of what floats and names can tell."""

import numpy as np
import pytest

from gpurpc import Graph, InputError, Oracle

TRIANGLE = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])


@pytest.mark.parametrize("form", [list, np.array])
@pytest.mark.parametrize("width", [3, 6])
def test_a_mask_of_integers_gets_a_warning(caplog, form, width):
    Oracle(TRIANGLE).impact(form(np.eye(3, width, dtype=int).tolist()))
    assert "mask" in caplog.text


def test_a_boolean_row_among_ids_is_refused():
    with pytest.raises(InputError, match=r"(?i)bool|True"):
        Oracle(TRIANGLE).impact([[2], [True, False, False]])


def test_nearest_adds_huge_lengths_exactly():
    graph = Graph.from_edges([("a", "b")] * 2, [5 * 10**15, 5 * 10**15 + 1])
    assert Oracle(graph, targets=["b"]).impact([[0]], nearest=True).added.tolist() == [1]


def test_many_runs_of_equal_harm_are_all_found():
    spokes = [edge for at in range(60) for edge in (("hub", f"m{at}"), (f"m{at}", f"t{at}"))]
    demands = {("hub", f"t{at}"): 1 for at in range(60)}
    firsts = Oracle(Graph.from_edges(spokes)).series(np.arange(120)[:, None], demands)
    assert firsts.tolist() == [place // 2 * 2 for place in range(120)]


def test_an_error_names_the_source_and_no_hub():
    with pytest.raises(InputError, match="from 'a' ") as error:
        Oracle(TRIANGLE, targets=["b"]).impact([[0]], {"a": -1}, nearest=True)
    assert "3" not in str(error.value)


def test_series_reports_each_of_its_passes():
    ended = []
    oracle = Oracle(Graph.from_edges([("a", "b"), ("b", "c"), ("c", "d")]))
    oracle.series([[0], [1], [2]], {("a", "c"): 1}, progress=lambda _, *step: ended.append(step))
    assert [total for done, total in ended if done == total] == [3, 2, 2]
