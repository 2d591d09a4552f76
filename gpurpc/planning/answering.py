"""Making the public function of a question from what answers it."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from gpurpc.common.flags import Flag
from gpurpc.errors import explains_errors
from gpurpc.planning.output.arrow_tables import as_table
from gpurpc.planning.request import QUESTIONS
from gpurpc.planning.study.study import Answer, Study

_NETWORK = "a file, a table of any kind, a `Graph` or a networkx graph."
_IN_PYTHON = {
    "layer": Flag("Another name for `sheet`."),
    "geometry": Flag(
        "False leaves out the shapes, which for routes take a search each.", default=True
    ),
    "progress": Flag("True for bars on stderr, or a function of (stage, done, total)."),
    "client": Flag("A Dask client, in place of a scheduler's address."),
}


def _described(name: str, own: Flag) -> str:
    choices = (
        f" One of {', '.join(map(repr, own.kind))}." if isinstance(own.kind, list | tuple) else ""
    )
    text = f"{name}: {own.help}{choices}{' One, or a list.' * own.repeats}"
    return textwrap.fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)


def question(answer: Callable[[Study], Answer]) -> Callable[..., Any]:
    """Return the function that takes the question's options as keywords, and gives a table.

    The docstring of `answer` says what is returned. The command calls `answer` itself, to stream.
    """
    about = QUESTIONS[answer.__name__]
    flags = about.flags | _IN_PYTHON
    if "scheduler" not in flags:
        del flags["client"]
    Parameter = inspect.Parameter
    keywords = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=own.default) for name, own in flags.items()
    ]
    first = Parameter("network", Parameter.POSITIONAL_OR_KEYWORD)
    signature = inspect.Signature([first, *keywords], return_annotation="pyarrow.Table")

    @functools.wraps(answer)
    def ask(*network: Any, **keywords: Any) -> Any:
        given = signature.bind(*network, **keywords).arguments
        given.setdefault("sheet", given.get("layer"))
        how: dict[str, Any] = {name: given.get(name) for name in ("progress", "client")}
        shapes = "any" if given.get("geometry", True) else None
        request, reading = about.split(given)
        study = Study(given["network"], request, reading, joins=True, shapes=shapes, **how)
        return as_table(*answer(study)[:2], study.tracer)

    arguments = "\n".join(_described(name, own) for name, own in flags.items())
    returns = inspect.cleandoc(answer.__doc__ or "")
    ask.__doc__ = (
        f"{about.about}\n\nArgs:\n    network: {_NETWORK}\n{arguments}\n\nReturns:\n    {returns}"
    )
    vars(ask).update(__signature__=signature, answer=answer)
    return explains_errors(ask)
