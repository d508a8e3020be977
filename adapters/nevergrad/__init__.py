"""Nevergrad: every algorithm as a native optimiser (docs/nevergrad.md)."""

from .family import RavenFamily
from .family import register_all as _register_all
from .whole_batches import minimize_in_batches

__all__ = ["RavenFamily", "minimize_in_batches"]

_register_all()
