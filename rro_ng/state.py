"""State as plain data: a JSON tree beside numbered arrays, with no pickle.

Checkpoints and Nevergrad dumps both store a state machine this way. The names of `Stateful`
classes and of their attributes are therefore part of the format. To rename one, raise `FORMAT`
and add a step to `MIGRATIONS`.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

FORMAT = 1

#: `MIGRATIONS[k]` turns a tree of format `k` into one of format `k + 1`.
MIGRATIONS: dict[int, Callable[[Any], Any]] = {}


class Stateful:
    """An object whose attributes are its whole state.

    They may be None, numbers, text, arrays, generators from `stream`, other `Stateful` objects,
    and lists or text-keyed dicts of these. Two attributes must not share one mutable object.
    """

    _kinds: ClassVar[dict[str, type["Stateful"]]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        Stateful._kinds[cls._kind()] = cls

    @classmethod
    def _kind(cls) -> str:
        """The stored name. Ours leave out the module, so that files can move."""
        ours = cls.__module__.startswith("rro_ng.")
        return cls.__name__ if ours else f"{cls.__module__}.{cls.__qualname__}"

    def __reduce__(self) -> tuple[Any, ...]:
        arrays: list[NDArray[Any]] = []
        return restore, (FORMAT, flatten(self, arrays), arrays)


def stream(source: np.random.Generator) -> np.random.Generator:
    """An independent generator seeded from `source`. SFC64 is numpy's fastest."""
    return np.random.Generator(np.random.SFC64(source.integers(2**63, size=4)))


def flatten(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """Turn `value` into a JSON tree, appending copies of its arrays to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return {"float": repr(value)}
    if isinstance(value, np.ndarray):
        arrays.append(value.copy(order="K"))
        return {"array": len(arrays) - 1}
    if isinstance(value, list):
        return [flatten(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": {key: flatten(item, arrays) for key, item in value.items()}}
    if isinstance(value, np.random.Generator):
        return {"stream": flatten(value.bit_generator.state, arrays)}
    if isinstance(value, Stateful):
        return {"kind": value._kind(), **flatten(vars(value), arrays)}
    raise TypeError(f"state must be plain data, found a {type(value).__name__}")


def restore(version: int, tree: Any, arrays: Sequence[NDArray[Any]]) -> Any:
    """Undo `flatten`, for a tree of any format up to `FORMAT`."""
    if version > FORMAT:
        raise InputError(
            f"it has format {version}, and this rro-ng reads up to format {FORMAT}: upgrade rro-ng"
        )
    for step in range(version, FORMAT):
        tree = MIGRATIONS[step](tree)
    return _rebuild(tree, arrays)


def _rebuild(tree: Any, arrays: Sequence[NDArray[Any]]) -> Any:
    if isinstance(tree, list):
        return [_rebuild(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "float" in tree:
        return float(tree["float"])
    if "array" in tree:
        return arrays[tree["array"]].copy(order="K")
    if "stream" in tree:
        bits = np.random.SFC64(0)
        bits.state = _rebuild(tree["stream"], arrays)
        return np.random.Generator(bits)
    fields = {key: _rebuild(item, arrays) for key, item in tree["dict"].items()}
    if "kind" not in tree:
        return fields
    instance = object.__new__(Stateful._kinds[tree["kind"]])
    vars(instance).update(fields)
    return instance
