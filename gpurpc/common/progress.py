"""Progress reports: silent, a bar on stderr, or the caller's function."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gpurpc.errors import count_text, log

Progress = bool | Callable[[str, int, int], None] | None

_WORTH_AN_ESTIMATE = 3.0  # seconds
_BETWEEN_LINES = 10.0  # seconds, where stderr is no terminal
_bars: list[Any] = []  # that are open


def clear_bars(*_: object) -> bool:
    """Make room for a line on the terminal. A bar comes back with its next report."""
    for bar in list(_bars):
        bar.clear()
    return True


log.addFilter(clear_bars)


def _in_lines(name: str, total: int) -> Callable[[int], None]:
    last = time.monotonic()

    def report(done: int) -> None:
        nonlocal last
        if time.monotonic() > last + _BETWEEN_LINES:
            last = time.monotonic()
            print(f"{name}: {done:,} of {total:,}", file=sys.stderr)

    return report


@contextmanager
def stage(progress: Progress, name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done so far."""
    if callable(progress):
        yield lambda done: progress(name, done, total)
    elif progress and not sys.stderr.isatty():
        yield _in_lines(name, total)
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
        ) as bar:
            _bars.append(bar)
            try:
                yield lambda done: bar.update(done - bar.n)
            finally:
                _bars[:] = [other for other in _bars if other is not bar]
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
        rest = ", and a GPU should take less" if cores is None else ""
        taken = seconds / (cores or 1)
        log.info(
            f"{work}: estimated at {duration_text(taken)} on {where}{rest}",
            extra={"seconds": taken},
        )
