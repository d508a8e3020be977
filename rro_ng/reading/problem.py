"""Problem files, which `rro-ng run` reads (docs/reference/problem-file.md)."""

import inspect
import math
import os
import re
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rro_ng import checks
from rro_ng.errors import InputError, unknown
from rro_ng.evaluation.programs.command import Command, misspelt_in_decks, unused_parameters
from rro_ng.evaluation.programs.placeholders import BRACES, Placeholders
from rro_ng.evaluation.programs.template import ENDING, INPUT, Template, nearest_path
from rro_ng.registry import lookup
from rro_ng.storage.description import RunDescription, Setting, Variable
from rro_ng.storage.evaluation_folders import KEPT_FAILURES
from rro_ng.storage.files import user_path

from .budgets import Budget
from .criteria import Criteria, aims_of, read_aims, read_limits
from .formats import fitted_to, read_format
from .outputs.entries import read_output
from .outputs.output import Output
from .scoring import Scoring
from .toml_text import TomlFile
from .variables import read_parameter, switch, text, unknown_key
from .warm_start import WarmStart

DEFAULT_ALGORITHM = "AdaptiveRRO"
#: With no limit given: enough for a first answer, and not weeks of a costly program.
DEFAULT_BUDGET = Budget(100, per_dimension=True)

#: Gives the function that `file.py:function` or `module:function` names under a folder.
Loader = Callable[[str, Path], Callable[..., Any]]

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_PROGRAM_KEYS = ("template", "stdin", "delimiters", "keep_failures", "keep_all")
#: Older problem files have fixed parameters with the names of these keys, so they still may.
_FREE_KEYS = {"minimize", "outputs", "fit", "stdin", "delimiters", "retries", "patience"}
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
    keys = _read_keys(file)
    entries, formats = _read_parameters(file)
    names = tuple(keys.get("parameters", ()))
    variables = tuple(entry for entry in entries.values() if isinstance(entry, Variable))

    outputs = _read_outputs(file, keys, names)
    scoring = Criteria(file, keys, entries).scoring(base)

    command, template = _read_program(file, keys, names=names, base=base, outputs=outputs)
    function = None
    if "objective" in keys:
        with file.at("objective"):
            function = load(keys["objective"], base)
            _check_signature(file, function, names)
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
        sources=_python_source(keys["objective"], base) if command is None else command.sources,
        warm_start=warm_start,
        seed=keys.get("seed", 0),
        max_time=keys.get("max_time"),
        target=keys.get("target"),
        retries=keys.get("retries", 0),
        patience=None if patience is None else patience.at(len(variables)),
        keep_failures=keys.get("keep_failures", KEPT_FAILURES),
        keep_all=keys.get("keep_all", False),
    )


def _read_keys(file: TomlFile) -> dict[str, Any]:
    """The keys at the top of the file whose values are of the right kind."""
    keys = {}
    for key, value in file.content.items():
        with file.at(key):
            if key == "workers":
                raise InputError("workers belongs on the command line: give --workers")
            if key not in _READERS:
                raise unknown_key(key, _READERS, _OTHER_NAMES)
            keys[key] = _READERS[key](key, value)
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


def _read_parameters(file: TomlFile) -> tuple[dict[str, Variable | Setting], dict[str, str]]:
    """The parameters that have no mistakes, and the formats of those that have one."""
    table = file.content.get("parameters", {})
    if not isinstance(table, dict):
        return {}, {}
    entries, formats = {}, {}
    for name, entry in table.items():
        with file.at("parameters", name, prefix=f"parameter {name}: "):
            if name in _READERS.keys() - _FREE_KEYS and not isinstance(entry, dict):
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
            if name in _READERS and not isinstance(entry, dict):
                raise InputError("move this line above the file's first [table]")
            if name in parameters:
                raise InputError("a parameter has this name too: choose another")
            outputs.append(read_output(name, entry))
    return tuple(outputs)


def _read_program(
    file: TomlFile,
    keys: Mapping[str, Any],
    *,
    names: tuple[str, ...],
    base: Path,
    outputs: tuple[Output, ...],
) -> tuple[Command | None, Template]:
    placeholders = Placeholders(names, keys.get("delimiters", BRACES))
    if "command" not in keys:
        return None, Template(None, placeholders)
    folder = base / user_path(keys["template"]) if "template" in keys else None
    stdin = os.path.normpath(keys["stdin"]) if "stdin" in keys else None
    written = [output.file for output in outputs if output.file is not None]
    template = Template(folder, placeholders, written)
    command = Command(keys["command"], placeholders, base=base, template=template, stdin=stdin)
    if stdin not in (None, INPUT, *template.sources) and template.is_whole:
        with file.at("stdin"):
            _check_linked_input(str(stdin), template)
    for output in outputs:
        if output.file is not None and template.is_shared(output.file):
            mistake = f"{output.file} is behind a link, so all evaluations would share it"
            file.note(("outputs", output.name), mistake)
    for mistake in command.mistakes:
        file.note(("command",), mistake)
    for mistake in [*template.mistakes, *misspelt_in_decks(command, template)]:
        file.note(("template",), mistake)
    has_lost_template = "template" in file.content and "template" not in keys
    for name, mistake in unused_parameters(command, template).items():
        is_misplaced_key = name in _READERS and not isinstance(keys["parameters"][name], dict)
        if is_misplaced_key and name in _FREE_KEYS:
            file.note(
                ("parameters", name), f"{mistake}. If it is a key, move it above [parameters]"
            )
        elif not (is_misplaced_key or has_lost_template):
            file.note(("parameters", name), mistake)
    return command, template


def _check_linked_input(stdin: str, template: Template) -> None:
    """Refuse a standard input that is none of the template's files, unless a link leads to it."""
    if template.folder is None:
        raise InputError(f'put {stdin} into a folder, and name that as template = "..."')
    if stdin.removesuffix(ENDING) in template.sources:
        raise InputError(f'a filled file loses its ending: write "{stdin.removesuffix(ENDING)}"')
    if not (template.is_linked(stdin) and (template.folder / stdin).is_file()):
        raise unknown("file of the template for stdin:", stdin, template.sources)


def _python_source(objective: str, base: Path) -> dict[str, Path]:
    """The file of `file.py:function`, or of `package.module:function` if it is under `base`."""
    name = objective.rpartition(":")[0]
    candidates = (name, f"{name.replace('.', '/')}.py")
    return {
        each: base / user_path(each) for each in candidates if (base / user_path(each)).is_file()
    }


def _check_signature(file: TomlFile, function: Callable[..., Any], names: tuple[str, ...]) -> None:
    """The function gets the parameters as keywords: it must take each, and need no other."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # compiled code may have no signature
        return
    named = [each for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    taken = [each.name for each in named if each.kind != each.POSITIONAL_ONLY]
    if not any(each.kind == each.VAR_KEYWORD for each in arguments):
        for name in names:
            if name not in taken:
                mistake = unknown("argument of the objective:", name, taken)
                file.note(("parameters", name), f"nothing uses the parameter {name}: {mistake}")
    for each in named:
        if each.default is each.empty and each.name not in names:
            file.note(
                ("objective",),
                f"the objective needs {each.name}, which is not under [parameters]. It gets "
                f"each parameter as a keyword",
            )


def _read_warm_start(entry: str | dict[str, Any], base: Path, constraints: int) -> WarmStart:
    table = {"file": entry} if isinstance(entry, str) else entry
    for key in table:
        if key not in ("file", "value", "constraints"):
            raise unknown("key in warm_start:", key, ("file", "value", "constraints"))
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


def seconds(key: str, value: object) -> float:
    """A number of seconds, or text such as "90 min"."""
    if not isinstance(value, str):
        return checks.positive(key, value)
    found = re.fullmatch(rf"\s*(\d+\.?\d*)\s*({'|'.join(_SECONDS)})?\s*", value)
    if found is None:
        raise InputError(f'{key} must be seconds, or text such as "90 min" or "2 h", got {value!r}')
    return checks.positive(key, float(found[1]) * _SECONDS[found[2] or "s"])


def _count(key: str, value: object) -> int:
    return checks.whole(key, value, minimum=0)


def _delimiters(key: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f'{key} must be what stands before and after a name, such as ["<<", ">>"]')
    return tuple(text(key, each) for each in value)


def _algorithm(key: str, value: object) -> str:
    lookup(text(key, value))
    return str(value)


_READERS: dict[str, Callable[[str, Any], Any]] = {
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
