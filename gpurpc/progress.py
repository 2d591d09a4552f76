"""Progress reports: silent, a bar on stderr, or the caller's function."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[str, int, int], None] | None


@contextmanager
def stage(progress: Progress, name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done so far."""
    if callable(progress):
        yield lambda done: progress(name, done, total)
    elif progress:
        from tqdm import tqdm

        with tqdm(
            desc=name,
            total=total,
            file=sys.stderr,
            delay=1,
            leave=False,
            unit="",
            unit_scale=total > 9999,
            mininterval=0.1 if sys.stderr.isatty() else 5,
        ) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        yield lambda done: None
