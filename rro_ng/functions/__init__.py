"""The papers' test functions, vectorised, with their boxes and optima."""

from .benchmark import Benchmark
from .catalogue import function_names, get_function

__all__ = ["Benchmark", "function_names", "get_function"]
