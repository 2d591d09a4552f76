"""The exceptions of gpurpc, and the argument checks that every layer shares."""

import functools
import logging
import numbers
from collections.abc import Callable, Collection
from typing import ParamSpec, SupportsInt, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# Volumes, costs and lengths are multiplied and summed. Up to this size, that cannot overflow.
LARGEST_AMOUNT = 1e140

log = logging.getLogger("gpurpc")  # what was done at INFO, and what is doubtful at WARNING


class Error(Exception):
    """Base of every error that gpurpc raises."""


class InputError(Error, ValueError):
    """An argument or the contents of a file cannot be used."""


class FileError(InputError, OSError):
    """A file cannot be opened or written."""


class TooLargeError(InputError, MemoryError):
    """The work does not fit the memory, or another stated limit."""


class AvoidableLimit(TooLargeError):
    """A limit that the caller may have a way round. `problem` is the message without its advice."""

    def __init__(self, problem: str, advice: str) -> None:
        super().__init__(f"{problem}: {advice}")
        self.problem = problem

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return TooLargeError, self.args


class BackendError(Error, RuntimeError):
    """A backend, cluster or optional package cannot run here."""


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, or raise if it is not an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} is not allowed: give an integer of at least {least}")
    return int(value)


def one_of(name: str, value: str, choices: Collection[str]) -> str:
    """Return `value`, or raise if it is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown: choose from {', '.join(choices)}")
    return value


def count_text(count: float) -> str:
    """Spell a count of any magnitude for a message."""
    if count < 1e12:
        return f"{round(count):,}"
    return f"{count:.2g}" if count < 1e300 else "more than 1e+300"


def counted(count: SupportsInt, noun: str) -> str:
    """Spell so many of something, as in 1 link or 1,200 links."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def size_text(size: float) -> str:
    """Spell a number of bytes for a message."""
    for power, unit in enumerate(("bytes", "KiB", "MiB", "GiB", "TiB")):
        if size < 1024 ** (power + 1):
            return f"{size / 1024**power:.{1 if power else 0}f} {unit}"
    return f"{count_text(size)} bytes"


def explains_errors(function: Callable[P, R]) -> Callable[P, R]:
    """Turn a failed allocation, NumPy's or CuPy's, into a `TooLargeError`.

    What CuPy passes on from the driver becomes a `BackendError`.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return function(*args, **kwargs)
        except TooLargeError:
            raise
        except MemoryError as error:
            raise TooLargeError(
                f"out of memory ({error}): use a smaller batch or max_memory, free some memory, "
                "or, if it is the GPU's, use backend='cpu'"
            ) from error
        except RuntimeError as error:
            if type(error).__name__ not in ("CUDARuntimeError", "CUDADriverError"):
                raise
            raise BackendError(
                f"the GPU failed ({error}). After a timeout, as on a card that drives a display, "
                "it is lost to this process: start again, and choose another card with "
                "CUDA_VISIBLE_DEVICES, or use backend='cpu' (--backend cpu). For any other cause, "
                "`gpurpc backends --check` tests the card"
            ) from error

    return wrapper
