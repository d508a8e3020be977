"""The configurable family, and the registration of its named members."""

from typing import Any

import nevergrad as ng
from nevergrad.optimization import base

from rro_ng.registry import algorithm_names, lookup

from . import private
from .optimizer import RavenOptimizer


class RavenFamily(base.ConfiguredOptimizer):
    """Any rro-ng algorithm with custom settings, like `ng.families.DifferentialEvolution`. ::

        BigFlock = RavenFamily("RRO", population=100).set_name("BigFlock", register=True)

    Args:
        algorithm: One of `rro_ng.algorithm_names()`.
        **params: Changes to its parameters (docs/methods/algorithms.md).
    """

    def __init__(self, algorithm: str = "RRO", **params: Any) -> None:
        lookup(algorithm).parameters(params)
        super().__init__(RavenOptimizer, {"algorithm": algorithm, "params": params}, as_config=True)
        private.show_config(self, {"algorithm": algorithm, **params})
        listing = ", ".join(f"{name}={value!r}" for name, value in self.config().items())
        self.name = f"RavenFamily({listing})"


def register_all() -> None:
    """Add our names where Nevergrad keeps its own. A name that is taken is left alone."""
    for name in algorithm_names():
        if name not in ng.optimizers.registry:
            vars(ng.optimizers).setdefault(name, RavenFamily(name).set_name(name, register=True))
    vars(ng.families).setdefault("RavenFamily", RavenFamily)
