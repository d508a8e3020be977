"""Bridges to the outside world: Nevergrad, IOHprofiler, MPI and the command line."""
