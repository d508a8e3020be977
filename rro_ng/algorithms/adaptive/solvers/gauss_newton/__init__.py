"""Least squares without derivatives: a trust-region descent, and the Jacobian at its answer."""
