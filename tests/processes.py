"""Running gpurpc in a process of its own."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


@contextlib.contextmanager
def started(*arguments, folders=(), **variables):
    """Yield a running Python with piped output and more `folders` on its path, and then end it."""
    path = os.pathsep.join(map(str, [*folders, ROOT]))
    environment = os.environ | {"PYTHONPATH": path} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=environment, **pipes
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def output_of(*arguments, **variables):
    with started(*arguments, **variables) as child:
        output, errors = child.communicate(timeout=300)
    assert child.returncode == 0, errors
    return output
