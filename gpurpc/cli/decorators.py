"""The options that commands share."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import click

from gpurpc.common.flags import Flag, flags_of, spellings_of
from gpurpc.planning.request import Request
from gpurpc.readers.options import OF_ANY_FILE, ReadOptions

Command = Callable[..., Any]


class Integers(click.ParamType):
    name = "n,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        return [click.INT(part, param, ctx) for part in str(value).split(",")]


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(
        lambda inner, add: add(inner), decorators[::-1], command
    )


def _declared(name: str, flag: Flag) -> Callable[[Command], Command]:
    kind = click.Choice(flag.kind) if isinstance(flag.kind, list | tuple) else flag.kind
    return click.option(
        *spellings_of(name, flag),
        name,
        type=None if kind is bool else kind,  # click 8.2 would ignore a flag that has a type
        is_flag=kind is bool,
        metavar=flag.metavar,
        multiple=flag.repeats,
        default=flag.default,
        show_default=bool(flag.default),
        help=f"{flag.help} Can be repeated." if flag.repeats else flag.help,
    )


def declared(flags: Mapping[str, Flag]) -> Callable[[Command], Command]:
    return together(*(_declared(name, flag) for name, flag in flags.items()))


def shared(*names: str) -> Callable[[Command], Command]:
    """Return some flags that the questions have too."""
    return declared({name: flags_of(Request)[name] for name in names})


faults = shared("faults")
as_json = click.option("--json", "as_json", is_flag=True, help="Write JSON instead of CSV.")
output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write the rows here, as .csv, .json, .parquet or .feather.",
)
shaped_output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write the rows here, as .csv, .json, .parquet, .feather, .geojson or .gpkg.",
)
seed = click.option("--seed", type=int, default=0, show_default=True)
failures = click.option(
    "-f", "f", type=int, default=2, show_default=True, help="Most failures at once."
)
_L_HELP = "Most edges on a path{}.  [default: the longest replacement path]"
problem = together(failures, click.option("-L", "L", type=int, help=_L_HELP.format("")), faults)
problems = together(
    click.option(
        "-f",
        "f",
        type=Integers(),
        default="2",
        show_default=True,
        help="Most failures, as in 1,2,3.",
    ),
    click.option("-L", "L", type=Integers(), help=_L_HELP.format(", as in 4,8,16")),
    faults,
)


def plot(what: str) -> Callable[[Command], Command]:
    return click.option("--plot", metavar="FILE", help=f"Draw {what} as PNG, SVG or PDF.")


def _gathered(command: Command) -> Command:
    @functools.wraps(command)
    def run(**given: Any) -> Any:
        reading = ReadOptions(
            **{name: given.pop(name) for name in flags_of(ReadOptions) if name in given}
        )
        return command(reading=reading, **given)

    return run


# Both hand the command one argument, `reading`.
text_reading = together(
    declared({name: flags_of(ReadOptions)[name] for name in OF_ANY_FILE}), _gathered
)
graph_reading = together(declared(flags_of(ReadOptions)), _gathered)
