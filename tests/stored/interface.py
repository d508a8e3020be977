"""Writes this version's public interface, for later versions to keep.

Run at a release: python tests/stored/interface.py > tests/stored/interface-VERSION.json
"""

import contextlib
import dataclasses
import importlib
import inspect
import json

import click

import rro_ng
from rro_ng.adapters.cli import cli
from rro_ng.functions import function_names

PACKAGES = ["", ".functions", ".report"]
PACKAGES += [f".adapters.{name}" for name in ("gest", "ioh", "mpi", "nevergrad", "optuna", "scipy")]
#: Users get objects of these classes from us, and never call their constructors.
RESULTS = ("Result", "Optimizer", "Benchmark", "Fit", "Front")
#: Methods that the reference does not list, and that are therefore internal.
INTERNAL = {"accept", "record", "uncount", "convergence", "ecdf", "expected_running_times", "runs"}
INTERNAL |= {"shared_at", "at_once", "dispatcher", "expect_outputs", "pass_args", "pieces", "whole"}
REQUIRED = "required"


def arguments(function):
    """The names that go by position, in order, and each argument's default."""
    named = [
        each
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    return {
        "positional": [each.name for each in named if each.kind != each.KEYWORD_ONLY],
        "defaults": {
            each.name: REQUIRED if each.default is each.empty else repr(each.default)
            for each in named
        },
    }


def members(name, cls):
    is_exception = issubclass(cls, Exception)
    yield name, {} if is_exception or cls.__name__ in RESULTS else arguments(cls)
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if not field.name.startswith("_"):
            yield f"{name}.{field.name}", {}
    for member, item in inspect.getmembers(cls):
        is_ours = inspect.isfunction(item) and item.__module__.startswith("rro_ng")
        is_public = not member.startswith("_") and member not in INTERNAL
        if is_public and (is_ours or isinstance(item, property)):
            yield f"{name}.{member}", arguments(item) if is_ours else {}


def python_names():
    for package in PACKAGES:
        with contextlib.suppress(ModuleNotFoundError):  # an earlier release has fewer
            module = importlib.import_module(f"rro_ng{package}")
            for name in getattr(module, "__all__", ["ravens"]):
                item, path = getattr(module, name), f"{module.__name__}.{name}"
                if inspect.isclass(item):
                    yield from members(path, item)
                else:
                    yield path, arguments(item) if callable(item) else {}


def commands():
    for name, command in cli.commands.items():
        defaults = {}
        for each in command.params:
            default = REQUIRED if each.required else repr(each.to_info_dict()["default"])
            if isinstance(each, click.Option):
                defaults |= dict.fromkeys(each.opts, default)
        yield f"rro-ng {name}", {"defaults": defaults}


def algorithms():
    for name in rro_ng.algorithm_names():
        params = rro_ng.create(name, [(0, 1)] * 2).params.as_dict()
        yield f"algorithm {name}", {"defaults": {key: repr(item) for key, item in params.items()}}


def interface():
    functions = {f"function {name}": {} for name in function_names()}
    return {**dict(python_names()), **dict(commands()), **dict(algorithms()), **functions}


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
