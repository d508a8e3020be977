"""Checks of the kinds of value that stand in all parts of a problem file."""

import re
import reprlib
from collections.abc import Collection, Iterable, Mapping

from rro_ng import checks
from rro_ng.errors import InputError, unknown

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}


def check_keys(
    given: Iterable[str], known: Collection[str], other_names: Mapping[str, str]
) -> None:
    """Refuse a key that is not known. `other_names` has ours for those of other tools."""
    for key in given:
        if key in known:
            continue
        if key.lower() in other_names:
            raise InputError(f"unknown key {key!r}. Did you mean {other_names[key.lower()]!r}?")
        raise unknown("key", key, known)


def text(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"{key} must be text in quotes, got {reprlib.repr(value)}")
    return value


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false with no quotes, got {reprlib.repr(value)}")
    return value


def seconds(key: str, value: object) -> float:
    """A number of seconds, or text such as "90 min"."""
    if not isinstance(value, str):
        return checks.positive(key, value)
    found = re.fullmatch(rf"\s*(\d+\.?\d*)\s*({'|'.join(_SECONDS)})?\s*", value)
    if found is None:
        raise InputError(f'{key} must be seconds, or text such as "90 min" or "2 h", got {value!r}')
    return checks.positive(key, float(found[1]) * _SECONDS[found[2] or "s"])
