"""The commands on what failures do. Each asks its question, and writes or draws the answer."""

import importlib
from typing import Any

import click

from gpurpc.cli import options
from gpurpc.cli.output import WITH_SHAPES, Destination, check_outputs
from gpurpc.questions.options import QUESTIONS


def _run(name: str, graph: str, as_json: bool, given: dict[str, Any]) -> None:
    from gpurpc.cli import geopackage
    from gpurpc.cli.pictures import maps, plots, report, studies
    from gpurpc.cli.writers import write_blocks
    from gpurpc.questions.study import Study, short_name

    destination = Destination.of(given["output"], as_json, has_shapes=True)
    check_outputs(graph, given)
    pictures = {kind: given[kind] for kind in ("plot", "report") if given.get(kind)}
    if "plot" in pictures:
        plots.require(pictures["plot"])
    if destination.kind == "gpkg":
        geopackage.require(given["output"])
    shapes = destination.kind if destination.kind in WITH_SHAPES else None
    study = Study(
        graph, *QUESTIONS[name].split(given), shapes=shapes, pictures=pictures, progress=True
    )
    answer = getattr(importlib.import_module(f"gpurpc.questions.{name}"), name).answer(study)
    if pictures:
        view = answer.view()
        view = view._replace(
            title=f"{short_name(graph)}: {view.title}", facts=study.facts(view.facts)
        )
        drawing = maps.Map(study.graph, *study.marked_nodes(), view.homes)
        for kind, path in pictures.items():
            draw = studies.draw if kind == "plot" else report.write_report
            draw(path, view, drawing)
    write_blocks(
        destination, answer.columns, answer.blocks, bool(study.tracer and study.tracer.is_on_earth)
    )


def _command(name: str) -> click.Command:
    question = QUESTIONS[name]
    drawn = {"report": options.report, "plot": options.plot("the network and its harm")}

    @click.command(name, help=question.about)
    @click.argument("graph", metavar="GRAPH|FILE")
    @options.declared(question.flags)
    @options.together(*(drawn[kind] for kind in question.pictures.split()))
    @options.shaped_output
    @options.as_json
    def command(graph: str, as_json: bool, **given: Any) -> None:
        _run(name, graph, as_json, given)

    return command


COMMANDS = list(map(_command, QUESTIONS))
