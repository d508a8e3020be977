"""A function that the user names, and the bounds of `rro-ng minimize`."""

import functools
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rro_ng.arrays import Floats, check_size
from rro_ng.errors import InputError, unknown
from rro_ng.storage.files import user_path


class UserFunction:
    """`module:function` or `file.py:function`. A worker process loads it afresh by that name."""

    def __init__(self, name: str, base: Path) -> None:
        self._origin = name, base
        self.__wrapped__ = _load_function(name, base)  # `inspect.signature` looks here

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, self._origin

    def __call__(self, /, *args: Any, **settings: Any) -> Any:
        return self.__wrapped__(*args, **settings)


def _load_function(name: str, base: Path) -> Callable[..., Any]:
    """`module:function` or `file.py:function`, looked for under the folder `base`."""
    place, _, attribute = name.rpartition(":")
    is_file = place.endswith(".py") or "/" in place
    path = base / user_path(place)
    if is_file and not path.is_file():
        raise InputError(f"cannot load the objective {name}: there is no file {place}")
    try:
        module = _run_file(path.resolve()) if is_file else _import(place, base)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        where = f" (line {frames[-1].lineno} of {frames[-1].filename})" if frames else ""
        raise InputError(
            f"cannot load the objective {name}: {type(error).__name__}: {error}{where}"
        ) from None
    try:
        function: Callable[..., Any] = functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise unknown(f"function in {place}:", attribute, known) from None
    if not callable(function):
        raise InputError(f"the objective {name} is a {type(function).__name__}: name a function")
    return function


def _import(name: str, base: Path) -> Any:
    sys.path.insert(0, str(base))  # as `python -m` would
    return importlib.import_module(name)


def _run_file(path: Path) -> Any:
    sys.path.insert(0, str(path.parent))  # as `python file.py` would
    name = f"_objective_{path.stem}" if path.stem in sys.modules else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError("it is not a Python file")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def parse_bounds(text: str) -> Floats:
    """`(k, 2)` from `LOW:HIGH`, or from one such pair for each coordinate, with commas between."""
    try:
        pairs = [item.split(":") for item in text.split(",")]
        return np.array([(float(low), float(high)) for low, high in pairs])
    except ValueError:
        raise InputError(
            f"cannot read --bounds {text!r}: write LOW:HIGH such as --bounds=-5:5, or a pair for "
            f"each coordinate such as --bounds=0:1,-5:5"
        ) from None


def spread_bounds(pairs: Floats, dimension: int) -> Floats:
    check_size(1, dimension, "use fewer dimensions")
    if len(pairs) not in (1, dimension):
        raise InputError(
            f"--bounds has {len(pairs)} pairs, but the dimension is {dimension}: "
            f"give one pair, or one for each coordinate"
        )
    return np.broadcast_to(pairs, (dimension, 2))
