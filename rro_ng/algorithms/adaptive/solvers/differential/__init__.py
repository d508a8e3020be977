"""Differential evolution: a population that steps along the differences between its members."""
