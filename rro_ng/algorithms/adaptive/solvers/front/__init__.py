"""The solvers for several objectives."""
