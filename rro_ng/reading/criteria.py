"""What a problem file asks for: `minimize`, `maximize`, `constraints` and `[fit]`."""

import reprlib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rro_ng import checks
from rro_ng.errors import InputError, unknown
from rro_ng.storage.description import Aim, Setting, Variable

from .expressions import CONSTANTS, Expression, inequalities
from .measurements import Measurements, read_measurements
from .scoring import Condition, Scoring
from .toml_text import TomlFile
from .toml_values import text

#: So many, at full precision, fit well into as much of the last line as is read.
MAX_CONSTRAINTS = 10_000


def read_aims(key: str, value: object) -> bool | list[str]:
    """The value of `minimize` or `maximize`."""
    if isinstance(value, bool) and key == "maximize":
        return value
    if isinstance(value, bool):
        raise InputError(
            'minimize takes an expression, such as "mass". A last line\'s value is minimised '
            "unless maximize is true"
        )
    if isinstance(value, str) and value.lower() in ("true", "false", "yes", "no"):
        raise InputError(f"{key} must be an expression, or true or false with no quotes")
    if value == []:
        raise InputError(f"{key} is an empty list: leave it out")
    return [text(key, each) for each in (value if isinstance(value, list) else [value])]


def read_limits(key: str, value: object) -> int | list[str]:
    """The value of `constraints`."""
    if isinstance(value, str) and not value.strip().isdigit():
        value = [value]
    count = len(value) if isinstance(value, list) else checks.whole(key, value, minimum=0)
    if count > MAX_CONSTRAINTS:
        raise InputError(
            f"{key} may be {MAX_CONSTRAINTS:,} at most: print the largest of each kind"
        )
    return [text("a constraint", each) for each in value] if isinstance(value, list) else count


def aims_of(keys: Mapping[str, Any]) -> tuple[Aim, ...]:
    """Those to minimise, and then those to maximise."""
    return tuple(
        Aim(written.strip(), maximize=key == "maximize")
        for key in ("minimize", "maximize")
        if isinstance(keys.get(key), list)
        for written in keys[key]
    )


class Criteria:
    """Reads these keys, and notes each mistake in the file.

    Args:
        keys: The file's keys whose values are of the right kind.
        parameters: Those that have no mistakes.
    """

    def __init__(
        self, file: TomlFile, keys: Mapping[str, Any], parameters: Mapping[str, Variable | Setting]
    ) -> None:
        self._file = file
        self._keys = keys
        self._parameters = parameters
        self._outputs = list(keys.get("outputs", ()))
        self._is_function = "objective" in file.content

    def scoring(self, base: Path) -> Scoring:
        keys, aims = self._keys, aims_of(self._keys)
        self._check_together(aims)
        objectives = []
        for aim in aims:
            with self._file.at("maximize" if aim.maximize else "minimize"):
                objectives.append(Expression(aim.text))
                self._check_names(objectives[-1].names)
                if len(aims) == 1 and set(objectives[-1].names) <= set(self._fixed):
                    raise InputError(f"nothing in {reprlib.repr(aim.text)} varies")
        fit = None
        if "fit" in keys:
            with self._file.at("fit", prefix="[fit]: "):
                fit = self._fit(base)
        limits = keys.get("constraints", 0)
        return Scoring(
            printed=0 if aims or "fit" in keys else 1 + (limits if isinstance(limits, int) else 0),
            objectives=tuple(objectives),
            conditions=() if isinstance(limits, int) else self._conditions(limits),
            fit=fit,
            maximize=tuple(aim.maximize for aim in aims) or (keys.get("maximize", False),),
        )

    @property
    def _fixed(self) -> dict[str, Setting]:
        entries = self._parameters.items()
        return {name: entry for name, entry in entries if not isinstance(entry, Variable)}

    def _check_together(self, aims: tuple[Aim, ...]) -> None:
        keys, note = self._keys, self._file.note
        given = [self._file.content.get(key) for key in ("minimize", "maximize")]
        if "fit" in keys and any(given):
            note(("fit",), "[fit] takes the place of minimize and maximize: keep one")
        elif given[0] and given[1] is True:
            note(("maximize",), "maximize = true does not go with minimize: keep one")
        elif all(isinstance(value, str) for value in given):
            note(
                ("maximize",),
                "keep one of minimize and maximize, or for a trade-off write both as lists",
            )
        elif len({aim.text for aim in aims}) < len(aims):
            note(("minimize",), "an objective is given twice: keep one")
        limits = keys.get("constraints", 0)
        if limits and isinstance(limits, int) and (aims or "fit" in keys):
            note(
                ("constraints",),
                "a count of constraints is for numbers that follow the value on the last line. "
                'Write each as an expression: constraints = ["stress <= 250"]',
            )
        for key in ("target", "patience") if len(aims) > 1 else ():
            if key in keys:
                note((key,), f"{key} is for one objective, and means nothing for a trade-off")
        if keys.get("noisy") and (len(aims) > 1 or "fit" in keys):
            note(
                ("noisy",),
                "noisy is for one objective: a fit or a trade-off takes values as they are",
            )
        has_expression = any(not isinstance(value, bool | None) for value in given)
        if self._outputs and not (has_expression or given[0] or "fit" in self._file.content):
            warnings.warn(
                f"there is no minimize, so the value is read from the program's last line. To "
                f'use an output, write for example minimize = "{self._outputs[0]}"',
                stacklevel=4,
            )

    def _conditions(self, texts: list[str]) -> tuple[Condition, ...]:
        varied = [each for each in self._parameters.values() if isinstance(each, Variable)]
        is_whole = len(self._parameters) == len(self._keys.get("parameters", ()))
        conditions = []
        for written in texts:
            with self._file.at("constraints", containing=written):
                for inequality in inequalities(written):
                    self._check_names((*inequality.left.names, *inequality.right.names))
                    if not is_whole:
                        continue
                    condition = Condition(
                        inequality,
                        fixed=self._fixed,
                        varied=[each.name for each in varied],
                        discrete=[each.name for each in varied if each.choices or each.step],
                        # A function may turn out to return an output named like this constant.
                        outputs=["e"] if self._is_function else self._outputs,
                    )
                    conditions.append(condition)
        return tuple(conditions)

    def _fit(self, base: Path) -> Measurements:
        fit = read_measurements(self._keys["fit"], base)
        for name in () if self._is_function else fit.names:
            if name not in self._outputs:
                raise unknown("output", name, self._outputs)
        return fit

    def _check_names(self, names: Iterable[str]) -> None:
        """What a function returns is not known until it has run."""
        known = [*self._keys.get("parameters", ()), *self._outputs]
        for name in names:
            if name not in known and name not in CONSTANTS and not self._is_function:
                raise unknown("name", name, known)
            entry = self._parameters.get(name)
            settings = entry.choices if isinstance(entry, Variable) else [entry]
            if any(isinstance(setting, str) for setting in settings):
                raise InputError(f"the parameter {name} is text, so it has no place in arithmetic")
