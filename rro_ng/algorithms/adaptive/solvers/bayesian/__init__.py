"""Bayesian optimisation in a trust region, for runs with few evaluations."""
