"""Optuna: every algorithm as a sampler (docs/guides/optuna.md)."""

import importlib.util as _importlib_util

if _importlib_util.find_spec("optuna") is None:
    raise ModuleNotFoundError("the Optuna sampler needs Optuna: pip install optuna", name="optuna")

from .sampler import RavenSampler

__all__ = ["RavenSampler"]
