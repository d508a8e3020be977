"""State as plain data: a JSON tree beside numbered arrays, with no pickle.

Checkpoints and Nevergrad dumps both store a state machine this way. What is stored need not
follow what the code calls it:

- To rename a class, give it `stored_as="OldName"`.
- To rename an attribute, map its new name to the stored one in `_stored_names`.
- To add, drop or reshape state, raise `FORMAT` and write a `migration` in `storage/migrations/`.
  An algorithm from outside this package can extend its `_upgrade` instead.
- To remove a class, `retire` it, and let its owner's migration take what it needs.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

FORMAT = 3

_CLASSES: dict[str, type["Stateful"]] = {}
_KINDS: dict[type["Stateful"], str] = {}
_STORED_NAMES: dict[type["Stateful"], dict[str, str]] = {}
_LAST_FORMATS: dict[str, int] = {}  # of retired kinds

#: Takes an object with its stored attributes, and the format in which they were stored.
Migration = Callable[[Any, int], None]
_MIGRATIONS: dict[type["Stateful"], list[Migration]] = {}


class Stateful:
    """An object whose attributes are its whole state.

    They may be None, numbers, text, arrays, generators from `stream`, other `Stateful` objects,
    and lists or text-keyed dicts of these. Two attributes must not share one mutable object.
    """

    #: The stored name of each attribute that has another. A subclass adds to those of its bases.
    _stored_names: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls, stored_as: str = "", **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        ours = cls.__module__.startswith("rro_ng.")  # these leave out the module, so files can move
        kind = stored_as or (cls.__name__ if ours else f"{cls.__module__}.{cls.__qualname__}")
        known = _CLASSES.get(kind, cls)
        if ours and known.__module__ != cls.__module__:
            raise TypeError(f"{cls} and {known} would both be stored as {kind}: rename one")
        _CLASSES[kind], _KINDS[cls] = cls, kind
        _STORED_NAMES[cls] = {}
        for base in reversed(cls.__mro__):
            _STORED_NAMES[cls] |= vars(base).get("_stored_names", {})

    def _upgrade(self, version: int) -> None:
        """Bring state that was stored in the older format `version` up to date, in place.

        The stored attributes are set, and are upgraded themselves. Call `super()`, and put each
        step under its own `if version < N`, since every older format comes through here.
        """

    def __reduce__(self) -> tuple[Any, ...]:
        arrays: list[NDArray[Any]] = []
        return restore, (FORMAT, flatten(self, arrays), arrays)


class Retired(NamedTuple):
    """A stored object whose class is gone, with its attributes by their stored names."""

    kind: str
    fields: dict[str, Any]


def retire(last_format: int, *kinds: str) -> None:
    """Have these kinds open as `Retired` from files up to `last_format`."""
    _LAST_FORMATS.update(dict.fromkeys(kinds, last_format))


def migration(cls: type[Stateful]) -> Callable[[Migration], Migration]:
    """Register a function that brings older state of `cls` and its subclasses up to date.

    It works in place, as `Stateful._upgrade` does, and after the migrations of the base classes.
    """

    def register(function: Migration) -> Migration:
        _MIGRATIONS.setdefault(cls, []).append(function)
        return function

    return register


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
        stored = _STORED_NAMES[type(value)]
        fields = {stored.get(name, name): item for name, item in vars(value).items()}
        return {"kind": _KINDS[type(value)], **flatten(fields, arrays)}
    raise TypeError(f"state must be plain data, found a {type(value).__name__}")


def restore(version: int, tree: Any, arrays: Sequence[NDArray[Any]]) -> Any:
    """Undo `flatten`, for a tree of any format up to `FORMAT`."""
    if version > FORMAT:
        raise InputError(
            f"it has format {version}, and this rro-ng reads up to format {FORMAT}: upgrade rro-ng"
        )
    if isinstance(tree, list):
        return [restore(version, item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "float" in tree:
        return float(tree["float"])
    if "array" in tree:
        return arrays[tree["array"]].copy(order="K")
    if "stream" in tree:
        bits = np.random.SFC64(0)
        bits.state = restore(version, tree["stream"], arrays)
        return np.random.Generator(bits)
    fields = {key: restore(version, item, arrays) for key, item in tree["dict"].items()}
    return _instance(version, tree["kind"], fields) if "kind" in tree else fields


def _instance(version: int, kind: str, fields: dict[str, Any]) -> Stateful | Retired:
    if version <= _LAST_FORMATS.get(kind, 0):
        return Retired(kind, fields)
    instance = object.__new__(_CLASSES[kind])
    attributes = {stored: name for name, stored in _STORED_NAMES[type(instance)].items()}
    vars(instance).update({attributes.get(name, name): item for name, item in fields.items()})
    if version < FORMAT:
        instance._upgrade(version)
        for cls in reversed(type(instance).__mro__):
            for migrate in _MIGRATIONS.get(cls, ()):
                migrate(instance, version)
    return instance
