"""Upgrades of state that earlier releases stored. Importing this package registers them."""

from . import adaptive, runs

__all__ = ["adaptive", "runs"]
