"""Every covering is a forest whose leaves are its subgraphs. Three kinds differ in storage."""

from collections.abc import Callable

from gpurpc.covering.forests.algebraic import AlgebraicForest
from gpurpc.covering.forests.forest import Forest
from gpurpc.covering.forests.sampled import SampledForest
from gpurpc.covering.forests.stored import StoredForest

KINDS: dict[str, Callable[..., Forest]] = {
    kind.kind: kind for kind in (AlgebraicForest, SampledForest, StoredForest)
}

__all__ = ["KINDS", "AlgebraicForest", "Forest", "SampledForest", "StoredForest"]
