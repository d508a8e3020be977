"""Optimisation of costly simulators, with Raven Roosting Optimisation and its relatives."""

import sys as _sys

import wrapt as _wrapt

from ._version import __version__
from .driving.any_order import AnyOrder
from .driving.least_squares import Fit, least_squares
from .driving.minimize import minimize
from .driving.pareto_front import Front, pareto_front
from .driving.result import Result
from .errors import EvaluationFailed, InputError, ObjectiveError, WorkerLost
from .evaluation.launcher import launcher_free_environment
from .evaluation.programs.program import Program
from .optimizer import Optimizer
from .registry import algorithm_names, create
from .spaces import incumbent as _incumbent
from .storage import migrations as _migrations  # noqa: F401 (the import registers them)

__all__ = [
    "AnyOrder",
    "EvaluationFailed",
    "Fit",
    "Front",
    "InputError",
    "ObjectiveError",
    "Optimizer",
    "Program",
    "Result",
    "WorkerLost",
    "__version__",
    "algorithm_names",
    "create",
    "launcher_free_environment",
    "least_squares",
    "minimize",
    "pareto_front",
]

# A result of `recommend()` that 0.2.0 pickled names its class by this module.
_sys.modules["rro_ng.incumbent"] = _incumbent

# Nevergrad takes seconds to import, so our names join its registry only once someone else has.
_wrapt.register_post_import_hook("rro_ng.adapters._hook:register_in_nevergrad", "nevergrad")
