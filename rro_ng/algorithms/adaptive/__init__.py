"""AdaptiveRRO: a model-assisted evolution strategy with two local searches (docs/adaptive.md)."""

from .machine import AdaptiveRavens

__all__ = ["AdaptiveRavens"]
