"""Nevergrad: every algorithm as a native optimiser (docs/guides/nevergrad.md)."""

from .drivers import minimize_asynchronously, minimize_in_batches
from .family import RavenFamily
from .family import register_all as _register_all

__all__ = ["RavenFamily", "minimize_asynchronously", "minimize_in_batches"]

_register_all()
