"""A problem with named parameters, as a run's folder records it (docs/reference/run-folder.md)."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

#: What a parameter can be set to.
Setting = bool | int | float | str


def as_text(value: Setting) -> str:
    """A value as programs and the log get it: a float with all the digits that tell it apart."""
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True)
class Variable:
    """A parameter that the search varies: a range of numbers, or one of some choices.

    For a choice, `low` and `high` are the first and the last index.
    """

    name: str
    low: float
    high: float
    log: bool = False
    integer: bool = False
    choices: tuple[Setting, ...] = ()
    start: Setting | None = None

    @property
    def first(self) -> Setting:
        """`start`, or else the first choice or the middle of the range."""
        if self.start is not None:
            return self.start
        if self.choices:
            return self.choices[0]
        if self.log:
            middle = math.sqrt(self.low) * math.sqrt(self.high)
        else:
            middle = self.low / 2 + self.high / 2
        return round(middle) if self.integer else middle

    def setting(self, number: float) -> Setting:
        """What a number of the search stands for. For a choice the number is its index."""
        if self.choices:
            return self.choices[int(number)]
        return int(number) if self.integer else float(number)

    def number(self, setting: Setting) -> float:
        """The inverse of `setting`."""
        if self.choices:
            return [as_text(choice) for choice in self.choices].index(as_text(setting))
        return float(setting)


@dataclass(frozen=True)
class RunDescription:
    """What is optimised and how, complete enough for a report without the problem file.

    Attributes:
        name: The problem file's name.
        objective: The command, or the Python function's name, as text.
        parameters: Those that are varied, in the order of the log's columns.
        fixed: The other parameters' values.
        constraints: How many numbers follow the value.
        template: A digest of each file in the template, by its path there.
        sources: A digest of the program, and of each file that the command names.
        warm_start: A digest of the earlier evaluations, or "" if there are none.
        earlier: How many earlier evaluations there are. They are not in the log.
    """

    name: str
    objective: str
    parameters: tuple[Variable, ...]
    fixed: Mapping[str, Setting] = field(default_factory=dict)
    constraints: int = 0
    maximize: bool = False
    noisy: bool = False
    algorithm: str = "AdaptiveRRO"
    options: Mapping[str, Any] = field(default_factory=dict)
    budget: int | None = None
    timeout: float | None = None
    template: Mapping[str, str] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)
    warm_start: str = ""
    earlier: int = 0

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "RunDescription":
        parameters = tuple(
            Variable(**{**entry, "choices": tuple(entry["choices"])})
            for entry in stored["parameters"]
        )
        return cls(**{**stored, "parameters": parameters})

    def settings(self, numbers: Iterable[float]) -> dict[str, Setting]:
        """Every parameter by name, from one number for each that is varied."""
        pairs = zip(self.parameters, numbers, strict=True)
        return {**{each.name: each.setting(number) for each, number in pairs}, **self.fixed}

    def changes_since(self, old: "RunDescription") -> Iterator[str]:
        """Each difference after which old evaluations and new ones do not belong together."""
        was, now = ([each.name for each in side.parameters] for side in (old, self))
        if was != now:
            yield f"the parameters that vary were {', '.join(was)}, and are now {', '.join(now)}"
        before = {each.name: each for each in old.parameters}
        for each in self.parameters:
            if each.name in before:
                yield from _variable_changes(before[each.name], each)
        yield from _changes("the fixed parameter ", old.fixed, self.fixed)
        if old.objective != self.objective:
            yield f"the command or objective was `{old.objective}`, and is now `{self.objective}`"
        keys = ("constraints", "maximize", "noisy", "algorithm")
        yield from _changes("", _pick(old, keys), _pick(self, keys))
        yield from _changes("the option ", old.options, self.options)
        for name in sorted({*old.template, *self.template}):
            if name not in old.template:
                yield f"the template's file {name} is new"
            elif name not in self.template:
                yield f"the template's file {name} is gone"
            elif old.template[name] != self.template[name]:
                yield f"the template's file {name} has other content"
        if self.warm_start and self.warm_start != old.warm_start:
            yield "the warm start is not the one that it began with (to resume, leave it out)"


def _variable_changes(old: Variable, new: Variable) -> Iterator[str]:
    keys = ["choices", "start"]
    if not (old.choices or new.choices):
        keys += ["low", "high", "log", "integer"]
    return _changes(f"{new.name}: ", _pick(old, keys), _pick(new, keys))


def _pick(source: object, keys: Iterable[str]) -> dict[str, Any]:
    return {key: getattr(source, key) for key in keys}


def _changes(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            yield f"{prefix}{key} was {_shown(old.get(key))}, and is now {_shown(new.get(key))}"


def _shown(value: Any) -> str:
    if value is None or value == ():
        return "not set"
    return ", ".join(map(as_text, value)) if isinstance(value, tuple) else as_text(value)
