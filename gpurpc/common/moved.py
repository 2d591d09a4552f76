"""Modules under the names that they had in a release, which pickles and programs still use."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_QUESTIONS = "access availability detours distances impact protect unreachable worst"
_MOVED = {
    "gpurpc.aliases": "gpurpc.common.aliases",
    "gpurpc.cluster": "gpurpc.backends.cluster",
    "gpurpc.costs": "gpurpc.paths.costs",
    "gpurpc.failures": "gpurpc.graph.failures",
    "gpurpc.files": "gpurpc.storage.files",
    "gpurpc.frozen": "gpurpc.graph.frozen",
    "gpurpc.headings": "gpurpc.common.headings",
    "gpurpc.interop": "gpurpc.graph.conversions",
    "gpurpc.labels": "gpurpc.graph.labels",
    "gpurpc.links": "gpurpc.graph.links",
    "gpurpc.loading": "gpurpc.oracle.loading",
    "gpurpc.progress": "gpurpc.common.progress",
    "gpurpc.questions": "gpurpc.planning.questions",
    **{
        f"gpurpc.questions.{name}": f"gpurpc.planning.questions.{name}"
        for name in _QUESTIONS.split()
    },
    "gpurpc.readers.demands": "gpurpc.readers.inputs.demand_files",
    "gpurpc.readers.layout": "gpurpc.readers.tables.layout",
    "gpurpc.readers.scenarios": "gpurpc.readers.inputs.scenarios",
    "gpurpc.readers.table": "gpurpc.readers.tables.table",
    "gpurpc.record": "gpurpc.common.record",
    "gpurpc.selfcheck": "gpurpc.diagnostics.selfcheck",
    "gpurpc.uses": "gpurpc.diagnostics.uses",
    "gpurpc.weights": "gpurpc.graph.weights",
}


class MovedModules:
    """Finds and loads an old name when it is first imported, so that it costs nothing before."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name in _MOVED else None

    def create_module(self, _: ModuleSpec) -> None:
        """Let Python make the placeholder that `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])
