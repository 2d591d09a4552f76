"""Notes on stderr: one line for each file that was read, and the warnings after all else."""

import contextlib
import logging
import sys
from collections.abc import Iterator

from gpurpc.common.progress import clear_bars
from gpurpc.errors import log

_WORTH_STOPPING = 60  # seconds; warnings come before work that is announced at more, too
_of_files: dict[str, list[str]] = {}


def _show(message: str) -> None:
    from gpurpc.common.spelling import visible

    clear_bars()
    print(f"gpurpc: {visible(message)}", file=sys.stderr)


def show_files() -> None:
    for name in list(_of_files):
        _show(f"{name}: {'; '.join(dict.fromkeys(_of_files.pop(name)))}")


def note(message: str) -> None:
    show_files()
    _show(message)


class _Notes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._warnings: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            self._warnings[message] = None
        elif hasattr(record, "fact"):
            _of_files.setdefault(vars(record)["file"], []).append(record.fact)
        else:
            note(message)
            if getattr(record, "seconds", 0) > _WORTH_STOPPING:
                self.show_warnings()

    def flush(self) -> None:
        show_files()

    def show_warnings(self) -> None:
        show_files()
        for message in self._warnings:
            _show(f"warning: {message}")


@contextlib.contextmanager
def showing_notes() -> Iterator[None]:
    handler, level = _Notes(), log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
        sys.stdout.flush()
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.show_warnings()
