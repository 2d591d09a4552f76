"""How often does each district of a city lose its hospitals? 10,000 floods give the answer.

The city is a grid of streets, with a river that a few bridges cross. A flood closes each street
with a chance that falls with its height above the water. Run: python examples/floods.py [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import gpurpc

SIDE = 60  # crossings along each edge of the city
BLOCK = 100  # metres between them
DISTRICT = 5  # blocks along the edge of a district
HOSPITALS = [(10, 48), (33, 52), (50, 44)]
TOO_FAR = 8000  # metres


def above_river(points: np.ndarray) -> np.ndarray:
    """Return how many blocks north of the river each point lies."""
    return points[..., 1] - 24 - 7 * np.sin(points[..., 0] / 9)


def city(generator: np.random.Generator) -> tuple[gpurpc.Graph, np.ndarray]:
    """Return the streets, and the two ends of each."""
    grid = np.moveaxis(np.indices((SIDE, SIDE)), 0, -1)
    ends = np.vstack(
        [np.stack([g[:-1], g[1:]], 2).reshape(-1, 2, 2) for g in (grid, grid.swapaxes(0, 1))]
    )
    crosses = np.diff(above_river(ends) > 0)[:, 0]
    is_bridge = (ends[:, :, 0] % 20 == 10).all(axis=1)
    ends = ends[np.where(crosses, is_bridge, generator.random(len(ends)) < 0.9)]
    streets = [(tuple(start), tuple(end)) for start, end in ends.tolist()]
    lengths = generator.integers(BLOCK, 1.2 * BLOCK, len(streets))
    return gpurpc.Graph.from_edges(streets, lengths), ends


def draw_floods(ends: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Return a mask with a row for each flood, in which True is a closed street."""
    heights = np.abs(above_river(ends.mean(axis=1))).astype(np.float32)
    levels = generator.exponential(2, (count, 1)).astype(np.float32)
    draws = generator.random((count, len(ends)), np.float32)
    return draws < 0.5 * np.exp(-heights / levels)


def shares_lost(graph: gpurpc.Graph, districts: list, floods: np.ndarray) -> np.ndarray:
    """Return for each district the share of floods that leave it no hospital within reach."""
    oracle = gpurpc.Oracle(graph, sources=districts, targets=HOSPITALS)
    return (oracle.nearest(floods) > TOO_FAR).mean(axis=0)


def plot(ends: np.ndarray, shares: np.ndarray, path: str) -> None:
    figure = Figure((6.4, 5.2), layout="constrained")
    axes = figure.subplots()
    percent = 100 * shares.reshape(SIDE // DISTRICT, -1).T
    image = axes.imshow(percent, "Reds", origin="lower", extent=(-0.5, SIDE - 0.5) * 2)
    lines = np.insert(ends.astype(float), 2, np.nan, axis=1).reshape(-1, 2)
    axes.plot(*lines.T, color="0.4", linewidth=0.3)
    across = np.column_stack([np.arange(SIDE), np.zeros(SIDE)])
    axes.plot(-above_river(across), linewidth=3, label="river")
    axes.plot(*np.transpose(HOSPITALS), "kP", markersize=10, label="hospital")
    axes.legend(loc="upper left", ncols=2)
    axes.set_axis_off()
    figure.colorbar(image, label=f"% of floods with no hospital within {TOO_FAR / 1000:g} km")
    figure.savefig(path, dpi=110)


def main(picture: str = "floods.png") -> None:
    generator = np.random.default_rng(0)
    graph, ends = city(generator)
    floods = draw_floods(ends, 10_000, generator)
    middles = range(DISTRICT // 2, SIDE, DISTRICT)
    districts = [(x, y) for x in middles for y in middles]
    shares = shares_lost(graph, districts, floods)
    print(f"A flood closes {floods.sum() / len(floods):.0f} of {graph.m:,} streets on average.")
    print(
        f"The district at {districts[shares.argmax()]} loses its hospitals in {shares.max():.0%}."
    )
    plot(ends, shares, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
