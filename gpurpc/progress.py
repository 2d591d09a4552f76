"""Progress reports: silent, a bar on stderr, or the caller's function."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpurpc.errors import count_text, log

Progress = bool | Callable[[str, int, int], None] | None

_WORTH_AN_ESTIMATE = 3.0  # seconds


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


def duration_text(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.2f} s" if seconds >= 0.01 else "under 0.01 s"
    for unit, size, most in (("s", 1, 200), ("min", 60, 200), ("h", 3600, 100)):
        if seconds < size * most:
            return f"{seconds / size:.0f} {unit}"
    return f"{count_text(seconds / 86400)} days"


def announce(work: str, seconds: float, cores: int | None) -> None:
    """Log an estimate for long work of `seconds` on one core. `cores` is None on a GPU."""
    if seconds / (cores or 1) >= _WORTH_AN_ESTIMATE:
        where = "one CPU core" if cores in (None, 1) else f"{cores} cores"
        rest = ", and a GPU should take less" * (cores is None)
        log.info(f"{work}: estimated at {duration_text(seconds / (cores or 1))} on {where}{rest}")
