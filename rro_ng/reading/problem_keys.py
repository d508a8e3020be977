"""The keys at the top of a problem file, and the kind of value that each takes."""

import math
import reprlib
from collections.abc import Callable
from typing import Any

from rro_ng import checks
from rro_ng.errors import InputError
from rro_ng.registry import lookup

from .budgets import Budget
from .criteria import read_aims, read_limits
from .toml_text import TomlFile
from .toml_values import check_keys, seconds, switch, text

_PROGRAM_KEYS = ("template", "stdin", "delimiters", "keep_failures", "keep_all")
#: Older problem files have fixed parameters with the names of these keys, so they still may.
FREE_KEYS = {"minimize", "outputs", "fit", "stdin", "delimiters", "retries", "patience"}
#: What other tools, and other spellings, call our keys.
_OTHER_NAMES = {
    **dict.fromkeys(("cmd", "program", "executable"), "command"),
    **dict.fromkeys(("params", "variables"), "parameters"),
    **dict.fromkeys(("evaluations", "max_evals", "maxfev"), "budget"),
    **dict.fromkeys(("responses", "results", "observables"), "outputs"),
    "direction": "maximize",
    "limits": "constraints",
    **dict.fromkeys(("time_limit", "walltime"), "max_time"),
    "method": "algorithm",
    "noise": "noisy",
}


def read_keys(file: TomlFile) -> dict[str, Any]:
    """The keys at the top of the file whose values are of the right kind."""
    keys = {}
    for key, value in file.content.items():
        with file.at(key):
            if key == "workers":
                raise InputError("workers belongs on the command line: give --workers")
            check_keys([key], KEYS, _OTHER_NAMES)
            keys[key] = KEYS[key](key, value)
    given = [key for key in ("command", "objective") if key in file.content]
    if len(given) == 2:
        file.note(("objective",), "there is both a command and an objective: keep one")
    elif not given:
        file.note((), 'it needs command = "./program {x}", or objective = "file.py:function"')
    if given == ["objective"]:
        for key in set(_PROGRAM_KEYS) & set(keys):
            file.note((key,), f"{key} is for a command, and a Python objective has no folder")
        if "outputs" in keys:
            file.note(("outputs",), "[outputs] is for a command: let the function return a dict")
    return keys


def _words(key: str, value: object) -> str | list[str]:
    if not isinstance(value, list):
        return text(key, value)
    if not all(type(word) in (str, int, float) for word in value):
        raise InputError(f"{key} must be text, or a list of words, got {reprlib.repr(value)}")
    return [str(word) for word in value]


def _function_name(key: str, value: object) -> str:
    if ":" not in text(key, value):
        raise InputError(
            f'{key} must name a Python function, as in "model.py:loss", got {value!r}. '
            "An expression goes under minimize"
        )
    return str(value)


def _table(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{key} must be a table: write [{key}], and a line for each below it")
    return value


def _count(key: str, value: object) -> int:
    return checks.whole(key, value, minimum=0)


def _delimiters(key: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f'{key} must be what stands before and after a name, such as ["<<", ">>"]')
    return tuple(text(key, each) for each in value)


def _algorithm(key: str, value: object) -> str:
    lookup(text(key, value))
    return str(value)


#: Each key, with what checks its value and gives it as it is used.
KEYS: dict[str, Callable[[str, Any], Any]] = {
    "command": _words,
    "objective": _function_name,
    "template": text,
    "parameters": _table,
    "stdin": text,
    "delimiters": _delimiters,
    "outputs": _table,
    "fit": _table,
    "minimize": read_aims,
    "maximize": read_aims,
    "constraints": read_limits,
    "noisy": switch,
    "budget": lambda key, value: Budget.of(value, key),
    "patience": lambda key, value: Budget.of(value, key),
    "retries": _count,
    "max_time": seconds,
    "timeout": seconds,
    "target": lambda key, value: checks.between(key, value, -math.inf, math.inf),
    "algorithm": _algorithm,
    "options": _table,
    "seed": _count,
    "warm_start": lambda key, value: value if isinstance(value, dict) else text(key, value),
    "keep_failures": _count,
    "keep_all": switch,
}
