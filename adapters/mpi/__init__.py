"""MPI: spread each batch over ranks, or give each rank its own ravens (docs/guides/clusters.md)."""

from . import launch as _launch
from . import runtime as _runtime
from .evaluator import MPIEvaluator
from .runtime import MPISetupError
from .sharded import minimize_sharded

__all__ = ["MPIEvaluator", "MPISetupError", "minimize_sharded"]

if _launch.launched():
    _runtime.abort_on_uncaught_errors()
