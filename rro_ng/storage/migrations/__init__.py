"""Upgrades of state that earlier releases stored. Importing this package registers them."""

from . import adaptive

__all__ = ["adaptive"]
