"""AdaptiveRRO: a portfolio of solvers that share one archive (docs/methods/adaptive-method.md)."""

from .optimizer import AdaptiveRavens

__all__ = ["AdaptiveRavens"]
