"""What a problem file evaluates: its program with the template, or its Python function."""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rro_ng.errors import InputError, unknown
from rro_ng.evaluation.programs.command import Command, misspelt_in_decks, unused_parameters
from rro_ng.evaluation.programs.placeholders import BRACES, Placeholders
from rro_ng.evaluation.programs.template import ENDING, INPUT, Template
from rro_ng.storage.files import user_path

from .outputs.output import Output
from .problem_keys import FREE_KEYS, KEYS
from .toml_text import TomlFile


def read_program(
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
        is_misplaced_key = name in KEYS and not isinstance(keys["parameters"][name], dict)
        if is_misplaced_key and name in FREE_KEYS:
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


def python_source(objective: str, base: Path) -> dict[str, Path]:
    """The file of `file.py:function`, or of `package.module:function` if it is under `base`."""
    name = objective.rpartition(":")[0]
    candidates = (name, f"{name.replace('.', '/')}.py")
    return {
        each: base / user_path(each) for each in candidates if (base / user_path(each)).is_file()
    }


def check_signature(file: TomlFile, function: Callable[..., Any], names: tuple[str, ...]) -> None:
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
