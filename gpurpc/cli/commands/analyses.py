"""The commands on what failures do. Each asks its question, and writes or draws the answer."""

import importlib
from typing import Any

import click

from gpurpc.cli import decorators
from gpurpc.planning.output.destination import WITH_SHAPES, Destination, check_outputs
from gpurpc.planning.request import QUESTIONS


def _run(name: str, graph: str, as_json: bool, given: dict[str, Any]) -> None:
    from gpurpc.planning.output import geopackage
    from gpurpc.planning.output.writers import write_blocks
    from gpurpc.planning.pictures import maps, plots, report, scenario_plots
    from gpurpc.planning.study.study import Study, short_name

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
    answer = getattr(importlib.import_module(f"gpurpc.planning.questions.{name}"), name).answer(
        study
    )
    if pictures:
        view = answer.view()
        view = view._replace(
            title=f"{short_name(graph)}: {view.title}", facts=study.facts(view.facts)
        )
        drawing = maps.Map(study.graph, *study.marked_nodes(), view.origins)
        for kind, path in pictures.items():
            draw = scenario_plots.draw if kind == "plot" else report.write_report
            draw(path, view, drawing)
    write_blocks(
        destination, answer.columns, answer.blocks, bool(study.tracer and study.tracer.is_on_earth)
    )


def _command(name: str) -> click.Command:
    question = QUESTIONS[name]
    drawn = {"report": decorators.report, "plot": decorators.plot("the network and its harm")}

    @click.command(name, help=question.about)
    @click.argument("graph", metavar="GRAPH|FILE")
    @decorators.declared(question.flags)
    @decorators.together(*(drawn[kind] for kind in question.pictures.split()))
    @decorators.shaped_output
    @decorators.as_json
    def command(graph: str, as_json: bool, **given: Any) -> None:
        _run(name, graph, as_json, given)

    return command


COMMANDS = list(map(_command, QUESTIONS))
