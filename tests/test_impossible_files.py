"""Saved files whose checksum matches, but whose contents no release could have written."""

import copy
import functools

import numpy as np
import pytest

import gpurpc
from gpurpc import Covering, Graph, InputError, Oracle, build
from gpurpc.storage import container
from tests.graphs import RECIPES, scattered

ODD_VALUES = [
    0,
    -1,
    1,
    2,
    63,
    64,
    10**6,
    2**31,
    2**63,
    10**30,
    0.5,
    float("nan"),
    "1",
    None,
    True,
    [],
    {},
    [0],
]


def places(value, path=()):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    return [found for key in keys for found in [(*path, key), *places(value[key], (*path, key))]]


def altered(generator, description, tensors):
    description, tensors = copy.deepcopy((description, tensors))
    if generator.random() < 0.5:
        *path, key = (choices := places(description))[generator.integers(len(choices))]
        owner = functools.reduce(lambda inner, step: inner[step], path, description)
        owner[key] = ODD_VALUES[generator.integers(len(ODD_VALUES))]
        return description, tensors
    name = generator.choice(sorted(tensors))
    array, how = tensors.pop(name), generator.integers(8)
    if how > 3 and array.size:
        odd = np.array(generator.choice([-2, -1, 0, 7, 49, 2**30])).astype(array.dtype)
        array.flat[generator.integers(array.size)] = odd
    if how:
        tensors[name] = [array, array[:-1], array.astype("f4"), array.reshape(-1, 1)][
            how if how < 4 else 0
        ]
    return description, tensors


def use(saved):
    cover, graph = saved if isinstance(saved, Covering) else saved.cover, saved.graph
    faults = [graph.m] if cover and cover.faults == "nodes" else [0]
    for hits in cover.query([faults, []]) if cover else ():
        assert ((hits >= 0) & (hits < len(cover))).all()
    oracle = saved if isinstance(saved, Oracle) else Oracle(graph)
    assert (
        oracle.distances(
            graph.node_ids(graph.nodes[:1]), graph.node_ids(graph.nodes[-1:]), [faults]
        )
        >= 0
    ).all()


@pytest.mark.parametrize("name", [*RECIPES, "oracle"])
def test_an_altered_file_is_refused_or_safe_to_use(name, tmp_path):
    ring = scattered(5, 7).edges.tolist()
    graph = Graph.from_edges(
        [*ring, ring[0][::-1]], np.arange(8), True, names=[*"abcdefg", "a"], terminals=[3]
    )
    saved = (
        Oracle(build(graph, 2, targets=[4, 1]))
        if name == "oracle"
        else build(graph, 2, 3, **RECIPES[name])
    )
    saved.save(path := tmp_path / "file")
    original, generator, refusals = container.read(path), np.random.default_rng(0), []
    for _ in range(150):
        container.write(path, *altered(generator, *original))
        try:
            loaded = gpurpc.load(path)
        except InputError as error:
            refusals.append(str(error))
        else:
            use(loaded)
    assert len(refusals) > 90
    assert all(str(path) in refusal for refusal in refusals)


@pytest.mark.parametrize("name", ["certified", "coverage"])
def test_an_altered_checkpoint_is_refused_or_safe_to_resume(name, tmp_path):
    def interrupt(stage, *_):
        if stage in ("serving pairs", "growing trees"):
            raise KeyboardInterrupt

    resume = functools.partial(
        build, scattered(6, 9), 2, checkpoint=tmp_path / "state", **RECIPES[name]
    )
    with pytest.raises(KeyboardInterrupt):
        resume(progress=interrupt)
    original, generator, refused = container.read(tmp_path / "state"), np.random.default_rng(0), 0
    for _ in range(80):
        container.write(tmp_path / "state", *altered(generator, *original))
        try:
            resume().query([[0]])
        except InputError:
            refused += 1
    assert refused > 40


@pytest.mark.parametrize(
    ("key", "value"), [("branching", 0), ("height", 10**6), ("digits", 0), ("trees", 10**7)]
)
def test_the_impossible_number_is_found_at_once(key, value, tmp_path):
    build(scattered(5, 7), 2, 5).save(path := tmp_path / "file")
    description, tensors = container.read(path)
    description["covering"]["forest"][key] = value
    container.write(path, description, tensors)
    with pytest.raises(InputError, match="impossible contents"):
        gpurpc.load(path)
