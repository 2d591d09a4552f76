"""The commands on what failures do. Each asks its question, and writes the answer."""

import importlib
from typing import Any

import click

from gpurpc.cli import decorators
from gpurpc.planning.catalog import QUESTIONS
from gpurpc.planning.output.destination import WITH_SHAPES, Destination


def _run(name: str, graph: str, as_json: bool, given: dict[str, Any]) -> None:
    from gpurpc.planning.answering import answered
    from gpurpc.planning.output import geopackage
    from gpurpc.planning.output.writers import write_blocks

    destination = Destination.of(given["output"], as_json, has_shapes=True)
    if destination.kind == "gpkg":
        geopackage.require(given["output"])
    shapes = destination.kind if destination.kind in WITH_SHAPES else None
    question = importlib.import_module(f"gpurpc.planning.questions.{name}")
    study, answer = answered(name, question.answer, graph, given, shapes=shapes, progress=True)
    is_on_earth = bool(study.tracer and study.tracer.is_on_earth)
    write_blocks(destination, answer.columns, answer.blocks, is_on_earth)


def _command(name: str) -> click.Command:
    @click.command(name, help=QUESTIONS[name].about)
    @click.argument("graph", metavar="GRAPH|FILE")
    @decorators.declared(QUESTIONS[name].flags)
    @decorators.shaped_output
    @decorators.as_json
    def command(graph: str, as_json: bool, **given: Any) -> None:
        _run(name, graph, as_json, given)

    return command


COMMANDS = list(map(_command, QUESTIONS))
