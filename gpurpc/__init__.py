"""Replacement path coverings, and exact distances under link and node failures."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from gpurpc.common import release
from gpurpc.common.moved import MovedModules
from gpurpc.errors import BackendError, Error, InputError, TooLargeError

if TYPE_CHECKING:
    from gpurpc.covering.build import build
    from gpurpc.covering.comparison import compare
    from gpurpc.covering.covering import Covering
    from gpurpc.covering.lower_bound import lower_bound, lower_bound_graph
    from gpurpc.covering.pairs import pairs
    from gpurpc.covering.plan import plan
    from gpurpc.graph import Graph
    from gpurpc.oracle.loading import load
    from gpurpc.oracle.oracle import Oracle
    from gpurpc.planning.questions.access import access
    from gpurpc.planning.questions.availability import availability
    from gpurpc.planning.questions.bottlenecks import bottlenecks
    from gpurpc.planning.questions.detours import detours
    from gpurpc.planning.questions.distances import distances
    from gpurpc.planning.questions.impact import impact
    from gpurpc.planning.questions.loads import loads
    from gpurpc.planning.questions.protect import protect
    from gpurpc.planning.questions.unreachable import unreachable
    from gpurpc.planning.questions.worst import worst
    from gpurpc.readers.inputs.demand_files import read_demands
    from gpurpc.readers.inputs.scenarios import read_scenarios
    from gpurpc.readers.networks import read_graph

__version__ = release.VERSION
__all__ = [
    "BackendError",
    "Covering",
    "Error",
    "Graph",
    "InputError",
    "Oracle",
    "TooLargeError",
    "access",
    "availability",
    "bottlenecks",
    "build",
    "compare",
    "detours",
    "distances",
    "impact",
    "load",
    "loads",
    "lower_bound",
    "lower_bound_graph",
    "pairs",
    "plan",
    "protect",
    "read_demands",
    "read_graph",
    "read_scenarios",
    "unreachable",
    "worst",
]

# Imported on first use, so that `gpurpc --help` loads not even NumPy.
_QUESTIONS = (
    "access availability bottlenecks detours distances impact loads protect unreachable worst"
)
_MODULES = {
    "Covering": "covering.covering",
    "Graph": "graph",
    "Oracle": "oracle.oracle",
    "build": "covering.build",
    "compare": "covering.comparison",
    "pairs": "covering.pairs",
    "plan": "covering.plan",
    "load": "oracle.loading",
    "lower_bound": "covering.lower_bound",
    "lower_bound_graph": "covering.lower_bound",
    **{name: f"planning.questions.{name}" for name in _QUESTIONS.split()},
    "read_demands": "readers.inputs.demand_files",
    "read_graph": "readers.networks",
    "read_scenarios": "readers.inputs.scenarios",
}


# First, or a module below a moved package would be found on disk and loaded a second time.
sys.meta_path.insert(0, MovedModules())


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'gpurpc' has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(f"gpurpc.{_MODULES[name]}"), name)
        return value
