"""Notes on stderr: one line for each file that was read, and the warnings after all else."""

import contextlib
import logging
import os
import re
import sys
from collections.abc import Iterator

from gpurpc.common.progress import clear_bars
from gpurpc.errors import log

_ABOUT = re.compile(r"(?s)(.+?)(?:, (line \d+))?(?:: | (?=is a header))(.*)")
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


def _is_input(name: str) -> bool:
    is_file = os.path.exists(name) or os.path.exists(name.rpartition("#")[0])
    return is_file or name == "standard input" or name.startswith("topohub:")


class _Notes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._warnings: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        about = _ABOUT.fullmatch(message)
        if record.levelno >= logging.WARNING:
            self._warnings[message] = None
        elif about and _is_input(about[1]):
            _of_files.setdefault(about[1], []).append(" ".join(filter(None, about.groups()[1:])))
        else:
            note(message)
            if getattr(record, "seconds", 0) > _WORTH_STOPPING:
                self.show_warnings()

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
