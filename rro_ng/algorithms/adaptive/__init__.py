"""AdaptiveRRO: a portfolio of population methods and local searches (docs/methods/adaptive.md)."""

from .machine import AdaptiveRavens

__all__ = ["AdaptiveRavens"]
