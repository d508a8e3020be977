"""IOHprofiler: every algorithm as a solver, and logged campaigns (docs/guides/campaigns.md)."""

from .solver import Solver

__all__ = ["Solver"]
