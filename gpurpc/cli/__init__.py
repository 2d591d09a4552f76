"""The command line: its commands, and how it reports errors."""

import contextlib
import errno
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from gpurpc import __version__
from gpurpc.cli.commands import analyses, backends, coverings, demo, methods
from gpurpc.cli.notes import note, showing_notes
from gpurpc.common.messages import collected_warnings, warn
from gpurpc.errors import Error, explains_errors
from gpurpc.readers.registry import FORMATS, SHEETS

_KINDS_OF_FILE = ", ".join(entry.title for entry in (*FORMATS[::-1], *SHEETS))


def _warn_of_repeats(command: click.Command, arguments: list[str]) -> None:
    """Point out an option that is given twice, of which click keeps only the last."""
    typed = [argument.partition("=")[0] for argument in arguments]
    for option in command.params:
        if not isinstance(option, click.Option) or option.multiple:
            continue
        spellings = [*option.opts, *option.secondary_opts]
        shorts = tuple(spelling for spelling in spellings if not spelling.startswith("--"))
        uses = [word for word in typed if word in spellings or word.startswith(shorts)]
        if len(uses) > 1 and not (option.is_flag and len(set(uses)) == 1):
            problem = f"{'/'.join(spellings)} is given {len(uses)} times, and only the last counts"
            warn("repeated-option", None, problem, "give it once")


class _Commands(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None:
            _warn_of_repeats(command, rest)
        return name, command, rest


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=f"GRAPH is topohub:NAME or a file: {_KINDS_OF_FILE}.",
)
@click.version_option(__version__, prog_name="gpurpc")
def gpurpc() -> None:
    """Replacement path coverings, and exact distances under link and node failures.

    Results go to stdout as CSV, and notes to stderr. Start with `gpurpc demo`.
    """


for _command in (
    demo.demo,
    *coverings.COMMANDS,
    *methods.COMMANDS,
    backends.backends,
    *analyses.COMMANDS,
):
    gpurpc.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, 1 for a failed verification, 2 for bad input, 130 for Ctrl-C."""
    if hasattr(sys.stdout, "reconfigure"):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with showing_notes(), collected_warnings():
            status = explains_errors(gpurpc.main)(arguments, "gpurpc", standalone_mode=False)
        return status or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        note(f"error: {' '.join(error.format_message().split())}")
    except Error as error:
        note(f"error: {error}")
    except (click.Abort, KeyboardInterrupt):
        note("interrupted")
        return 130
    except OSError as error:
        with contextlib.suppress(OSError):  # or Python would fail to flush once more as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return 141
        is_full = error.filename is None and error.errno in (
            errno.ENOSPC,
            errno.EFBIG,
            errno.EDQUOT,
        )
        note(f"error: cannot write standard output: {error}" if is_full else f"error: {error}")
    return 2
