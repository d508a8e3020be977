"""Problem files, which `rro-ng run` reads (docs/reference/problem-file.md)."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rro_ng.errors import InputError
from rro_ng.evaluation.programs.command import Command
from rro_ng.evaluation.programs.placeholders import BRACES
from rro_ng.evaluation.programs.template import Template, nearest_path
from rro_ng.registry import lookup
from rro_ng.storage.description import RunDescription, Setting, Variable
from rro_ng.storage.evaluation_folders import KEPT_FAILURES
from rro_ng.storage.files import user_path

from .budgets import Budget
from .criteria import Criteria, aims_of
from .formats import fitted_to, read_format
from .outputs.entries import read_output
from .outputs.output import Output
from .problem_keys import FREE_KEYS, KEYS, read_keys
from .problem_model import check_signature, python_source, read_program
from .scoring import Scoring
from .toml_text import TomlFile
from .toml_values import check_keys, text
from .variables import read_parameter
from .warm_start import WarmStart

DEFAULT_ALGORITHM = "AdaptiveRRO"
#: With no limit given: enough for a first answer, and not weeks of a costly program.
DEFAULT_BUDGET = Budget(100, per_dimension=True)

#: Gives the function that `file.py:function` or `module:function` names under a folder.
Loader = Callable[[str, Path], Callable[..., Any]]


@dataclass(frozen=True)
class ProblemFile:
    """A problem file that has no mistakes. It has a `command` or else a `function`.

    Attributes:
        description: What a run's folder records of it.
        names: All parameters, the fixed ones too, in the file's order.
        sources: The files beside it that the command or the objective names.
        patience: In evaluations.
    """

    description: RunDescription
    names: tuple[str, ...]
    command: Command | None
    template: Template
    function: Callable[..., Any] | None
    outputs: tuple[Output, ...]
    scoring: Scoring
    sources: Mapping[str, Path]
    warm_start: WarmStart | None
    seed: int
    max_time: float | None
    target: float | None
    retries: int
    patience: int | None
    keep_failures: int
    keep_all: bool

    def with_a_limit(self) -> "ProblemFile":
        """The same problem, with the default budget if it has neither a budget nor `max_time`."""
        if self.description.budget is not None or self.max_time is not None:
            return self
        budget = DEFAULT_BUDGET.at(len(self.description.parameters))
        return replace(self, description=replace(self.description, budget=budget))


def read_problem(path: str | os.PathLike[str], load: Loader) -> ProblemFile:
    """Read and check a problem file, with its program and template. Nothing is evaluated.

    Raises:
        InputError: With every mistake and its line.
    """
    path = user_path(path)
    if not os.path.lexists(path):
        raise InputError(f"there is no problem file {path}{nearest_path(path)}")
    file = TomlFile(path)
    base = path.absolute().parent
    keys = read_keys(file)
    entries, formats = _read_parameters(file)
    names = tuple(keys.get("parameters", ()))
    variables = tuple(entry for entry in entries.values() if isinstance(entry, Variable))

    outputs = _read_outputs(file, keys, names)
    scoring = Criteria(file, keys, entries).scoring(base)

    command, template = read_program(file, keys, names=names, base=base, outputs=outputs)
    function = None
    if "objective" in keys:
        with file.at("objective"):
            function = load(keys["objective"], base)
            check_signature(file, function, names)
    with file.at("options"):
        lookup(keys.get("algorithm", DEFAULT_ALGORITHM)).parameters(keys.get("options", {}))
    warm_start = None
    if "warm_start" in keys:
        with file.at("warm_start"):
            warm_start = _read_warm_start(keys["warm_start"], base, scoring.printed_constraints)
    file.raise_mistakes()

    budget, patience = keys.get("budget"), keys.get("patience")
    description = RunDescription(
        name=path.name,
        objective=keys["objective"] if command is None else command.text,
        parameters=variables,
        fixed={name: entry for name, entry in entries.items() if not isinstance(entry, Variable)},
        constraints=scoring.constraints,
        maximize=scoring.maximize[0],
        noisy=keys.get("noisy", False),
        algorithm=keys.get("algorithm", DEFAULT_ALGORITHM),
        options=keys.get("options", {}),
        budget=None if budget is None else budget.at(len(variables)),
        timeout=keys.get("timeout"),
        stdin=keys.get("stdin"),
        delimiters=keys.get("delimiters", BRACES),
        formats=formats,
        outputs={output.name: output.given_keys() for output in outputs},
        objectives=aims_of(keys),
        limits=tuple(condition.limit for condition in scoring.conditions),
        fit=None if scoring.fit is None else scoring.fit.keys,
    )
    return ProblemFile(
        description=description,
        names=names,
        command=command,
        template=template,
        function=function,
        outputs=outputs,
        scoring=scoring,
        sources=python_source(keys["objective"], base) if command is None else command.sources,
        warm_start=warm_start,
        seed=keys.get("seed", 0),
        max_time=keys.get("max_time"),
        target=keys.get("target"),
        retries=keys.get("retries", 0),
        patience=None if patience is None else patience.at(len(variables)),
        keep_failures=keys.get("keep_failures", KEPT_FAILURES),
        keep_all=keys.get("keep_all", False),
    )


def _read_parameters(file: TomlFile) -> tuple[dict[str, Variable | Setting], dict[str, str]]:
    """The parameters that have no mistakes, and the formats of those that have one."""
    table = file.content.get("parameters", {})
    if not isinstance(table, dict):
        return {}, {}
    entries, formats = {}, {}
    for name, entry in table.items():
        with file.at("parameters", name, prefix=f"parameter {name}: "):
            if name in KEYS.keys() - FREE_KEYS and not isinstance(entry, dict):
                raise InputError(
                    f"move this line above [parameters], or for a fixed parameter of this name "
                    f"write {name} = {{ value = ... }}"
                )
            parameter = read_parameter(name, entry)
            if isinstance(entry, dict) and "format" in entry:
                formats[name] = read_format(entry["format"])
                parameter = fitted_to(formats[name], parameter)
            entries[name] = parameter
    varies = any(isinstance(entry, Variable) for entry in entries.values())
    if len(entries) == len(table) and not varies:
        file.note(
            ("parameters",),
            "there is nothing to vary: under [parameters], write a line such as "
            "x = { low = 0, high = 1 }",
        )
    return entries, formats


def _read_outputs(
    file: TomlFile, keys: Mapping[str, Any], parameters: tuple[str, ...]
) -> tuple[Output, ...]:
    outputs = []
    for name, entry in keys.get("outputs", {}).items():
        with file.at("outputs", name, prefix=f"output {name}: "):
            if name in KEYS and not isinstance(entry, dict):
                raise InputError("move this line above the file's first [table]")
            if name in parameters:
                raise InputError("a parameter has this name too: choose another")
            outputs.append(read_output(name, entry))
    return tuple(outputs)


def _read_warm_start(entry: str | dict[str, Any], base: Path, constraints: int) -> WarmStart:
    table = {"file": entry} if isinstance(entry, str) else entry
    check_keys(table, ("file", "value", "constraints"), {"path": "file"})
    columns = table.get("constraints")
    if columns and not constraints:
        raise InputError("head each column of the warm start with its output's name instead")
    if columns is not None and not (isinstance(columns, list) and len(columns) == constraints):
        raise InputError(f"warm_start must list {constraints} column(s) under constraints")
    return WarmStart(
        path=base / user_path(text("warm_start's file", table.get("file"))),
        value=text("warm_start's value", table.get("value", WarmStart.value)),
        constraints=tuple(text("a constraint's column", name) for name in columns or ()),
    )
