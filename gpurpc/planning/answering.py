"""Asking a question, from Python or from the command line, and drawing its answer."""

import dataclasses
import inspect
import json
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from gpurpc.common.flags import Flag
from gpurpc.common.messages import WarningRecord, collected_warnings, warn
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, explains_errors
from gpurpc.planning.catalog import QUESTIONS
from gpurpc.planning.output.arrow_tables import as_table
from gpurpc.planning.output.destination import check_outputs
from gpurpc.planning.results.view import Answer, Provenance
from gpurpc.planning.study.network_source import short_name
from gpurpc.planning.study.provenance import provenance_of
from gpurpc.planning.study.study import Study

P = ParamSpec("P")
R = TypeVar("R")

WARNINGS_KEY = "gpurpc.warnings"  # in the metadata of a function's table

_NETWORK = "a file, a table of any kind, a `Graph` or a networkx graph."
IN_PYTHON = {
    "layer": Flag("Another name for `sheet`."),
    "geometry": Flag("False leaves out the shapes, which for routes take a search each."),
    "progress": Flag("True for bars on stderr, or a function of (stage, done, total)."),
    "client": Flag("A Dask client, in place of a scheduler's address."),
}


def _draw(study: Study, answer: Answer, provenance: Callable[[], Provenance]) -> None:
    from gpurpc.planning.pictures import maps, report, scenario_plots

    request = study.request
    assert answer.view is not None
    view = answer.view()
    usual_title = f"{short_name(study.source.given, 'network')}: {view.title}"
    view = view._replace(title=usual_title if request.title is None else str(request.title))
    names, targets = study.marked_nodes()
    drawing = maps.Map(study.graph, names, targets, view.origins)
    if request.plot is not None:
        scenario_plots.draw(request.plot, view, drawing)
    if request.report is not None:
        report.write_report(request.report, view, drawing, provenance())


def answered(
    name: str,
    answer: Callable[[Study], Answer],
    network: Any,
    given: Mapping[str, Any],
    *,
    joins: bool = False,
    shapes: str | None = None,
    progress: Progress = None,
    client: Any = None,
) -> tuple[Study, Answer]:
    """Answer a question with the `given` options, and write any report and plot.

    The other arguments are those of `Study`.
    """
    question = QUESTIONS[name]
    request, reading = question.split(given)
    check_outputs(network, given)
    if request.title is not None and not request.has_pictures:
        raise InputError("--title is that of a --report or a --plot, but neither is asked for")
    if request.plot is not None:
        from gpurpc.planning.pictures import plots

        plots.require(request.plot)
    with collected_warnings() as warnings:
        study = Study(
            network, request, reading, joins=joins, shapes=shapes, progress=progress, client=client
        )
        found = answer(study)
        if request.has_pictures:
            _draw(study, found, lambda: provenance_of(study, name, question.flags, given, warnings))
    return study, found


def _with_warnings(table: Any, warnings: list[WarningRecord]) -> Any:
    records = json.dumps(list(map(dataclasses.asdict, warnings)))
    return table.replace_schema_metadata({WARNINGS_KEY: records})


def ask(name: str, answer: Callable[[Study], Answer], arguments: Mapping[str, Any]) -> Any:
    """Return the table of a question's function, which was called with these arguments."""
    given = dict(arguments)
    with collected_warnings() as warnings:
        if given["sheet"] is None:
            given["sheet"] = given["layer"]
        elif given["layer"] is not None:
            warn(
                "repeated-option", None, "layer is another name for sheet, and is ignored beside it"
            )
        study, found = answered(
            name,
            answer,
            given["network"],
            given,
            joins=True,
            shapes="any" if given["geometry"] else None,
            progress=given["progress"],
            client=given.get("client"),
        )
        table = as_table(found.columns, found.blocks, study.tracer)
    return _with_warnings(table, warnings)


def _described(name: str, flag: Flag) -> str:
    text = f"{name}: {flag.help}"
    if isinstance(flag.kind, list | tuple):
        text += f" One of {', '.join(map(repr, flag.kind))}."
    if flag.repeats:
        text += " One, or a list."
    return textwrap.fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)


def question(function: Callable[P, R]) -> Callable[P, R]:
    """Complete the docstring of a question's function, which says what it returns.

    Its arguments are described by the same words as the command's flags.
    """
    about = QUESTIONS[function.__name__]
    flags = about.flags | IN_PYTHON
    keywords = list(inspect.signature(function).parameters)[1:]
    arguments = "\n".join(_described(name, flags[name]) for name in keywords)
    returns = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = (
        f"{about.about}\n\nArgs:\n    network: {_NETWORK}\n{arguments}\n\nReturns:\n    {returns}"
    )
    return explains_errors(function)
