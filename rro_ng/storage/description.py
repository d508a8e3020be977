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

    Attributes:
        ordered: The choices are a catalogue, in which neighbours are alike.
        step: The distance between the values of a range, or None if it has all numbers.
    """

    name: str
    low: float
    high: float
    log: bool = False
    integer: bool = False
    choices: tuple[Setting, ...] = ()
    start: Setting | None = None
    ordered: bool = False
    step: float | None = None

    @property
    def first(self) -> Setting:
        """`start`, or else the first choice, or the middle of the range or the catalogue."""
        if self.start is not None:
            return self.start
        if self.choices:
            return self.choices[(len(self.choices) - 1) // 2 if self.ordered else 0]
        if self.log:
            middle = math.sqrt(self.low) * math.sqrt(self.high)
        else:
            middle = self.low / 2 + self.high / 2
        return round(middle) if self.integer else float(f"{middle:.15g}")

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
class Aim:
    """An expression to minimise or to maximise."""

    text: str
    maximize: bool = False


@dataclass(frozen=True)
class Limit:
    """A constraint in the user's terms: a quantity must stay at or on one side of a bound.

    Attributes:
        text: As it was written, such as `max(stress) <= 250`.
        quantity: The side that varies. If both do, it is their difference, and the bound is 0.
        upper: Whether the bound is the highest value that is allowed.
        free: Whether it is on parameters alone, so that no evaluated point breaks it.
    """

    text: str
    quantity: str
    bound: float
    upper: bool
    free: bool = False

    def excess(self, quantity: Any) -> Any:
        """The constraint's value for the search and the log: the excess as a share of the bound."""
        return (quantity - self.bound) / self._unit

    def quantity_at(self, excess: Any) -> Any:
        """The inverse of `excess`."""
        return self.bound + excess * self._unit

    @property
    def _unit(self) -> float:
        size = abs(self.bound) or 1.0
        return size if self.upper else -size


@dataclass(frozen=True)
class RunDescription:
    """What is optimised and how, complete enough for a report without the problem file.

    Attributes:
        name: The problem file's name.
        objective: The command, or the Python function's name, as text.
        parameters: Those that are varied, in the order of the log's columns.
        fixed: The other parameters' values.
        constraints: How many constraint values an evaluation gives.
        template: A digest of each file in the template, by its path there.
        sources: A digest of the program, of each file that the command names, and of each
            behind a link in the template.
        warm_start: A digest of the earlier evaluations, or "" if there are none.
        earlier: How many earlier evaluations there are. They are not in the log.
        formats: The format of each parameter that has one.
        outputs: The keys of each entry of `[outputs]`.
        objectives: Empty for a fit, and if the program or function gives the value itself.
        limits: One for each constraint value, or none if the program or function gives those.
        fit: The keys of `[fit]`, and under `digest` one of the measurements.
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
    stdin: str | None = None
    delimiters: tuple[str, ...] = ("{", "}")
    formats: Mapping[str, str] = field(default_factory=dict)
    outputs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    objectives: tuple[Aim, ...] = ()
    limits: tuple[Limit, ...] = ()
    fit: Mapping[str, Any] | None = None

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "RunDescription":
        """Format 1 lacks the fields from `stdin` on. Their defaults say what it meant."""
        fields = dict(stored)
        fields["parameters"] = tuple(
            Variable(**{**entry, "choices": tuple(entry["choices"])})
            for entry in stored["parameters"]
        )
        fields["delimiters"] = tuple(stored.get("delimiters", cls.delimiters))
        for key, kind in (("objectives", Aim), ("limits", Limit)):
            fields[key] = tuple(kind(**entry) for entry in stored.get(key, ()))
        return cls(**fields)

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
        yield from _changes("the format of ", old.formats, self.formats)
        yield from self._evaluation_changes(old)
        yield from _changes("the output ", old.outputs, self.outputs)
        yield from _changes("", _scoring_keys(old), _scoring_keys(self))
        yield from _changes("the fit's ", _fit_keys(old), _fit_keys(self))
        if old.fit and self.fit and old.fit["digest"] != self.fit["digest"]:
            yield f"the measurements in {self.fit['data']} are not the same"
        keys = ("maximize", "noisy", "algorithm")
        yield from _changes("", _pick(old, keys), _pick(self, keys))
        yield from _changes("the option ", old.options, self.options)
        if self.warm_start and self.warm_start != old.warm_start:
            yield "the warm start is not the one that it began with (to resume, leave it out)"

    def model_changes_since(self, old: "RunDescription") -> Iterator[str]:
        """Each difference after which a point of the old run may give other results now."""
        yield from self._evaluation_changes(old)
        shared = [name for name in old.outputs if name in self.outputs]
        for name in shared:
            yield from _changes(f"the output {name}: ", old.outputs[name], self.outputs[name])
        for name in self.changed_sources(old):
            yield f"{name} has other content"

    def changed_sources(self, old: "RunDescription") -> list[str]:
        digests = self.sources.items()
        return [name for name, digest in digests if old.sources.get(name, digest) != digest]

    def _evaluation_changes(self, old: "RunDescription") -> Iterator[str]:
        if old.objective != self.objective:
            yield f"the command or objective was `{old.objective}`, and is now `{self.objective}`"
        keys = ("stdin", "delimiters")
        yield from _changes("", _pick(old, keys), _pick(self, keys))
        for name in sorted({*old.template, *self.template}):
            if name not in old.template:
                yield f"the template's file {name} is new"
            elif name not in self.template:
                yield f"the template's file {name} is gone"
            elif old.template[name] != self.template[name]:
                yield f"the template's file {name} has other content"


def _variable_changes(old: Variable, new: Variable) -> Iterator[str]:
    keys = ["choices", "start", "ordered"]
    if not (old.choices or new.choices):
        keys += ["low", "high", "log", "integer", "step"]
    return _changes(f"{new.name}: ", _pick(old, keys), _pick(new, keys))


def _scoring_keys(description: RunDescription) -> dict[str, Any]:
    """The objectives and the constraints, as a problem file has them."""
    aims = description.objectives
    limits = tuple(limit.text for limit in description.limits)
    return {
        "what to minimize": tuple(aim.text for aim in aims if not aim.maximize),
        "what to maximize": tuple(aim.text for aim in aims if aim.maximize),
        "constraints": limits or description.constraints,
    }


def _fit_keys(description: RunDescription) -> dict[str, Any]:
    """The data file may be moved or renamed, so its path is not among them."""
    return {key: (description.fit or {}).get(key) for key in ("compare", "along", "sigma")}


def _pick(source: object, keys: Iterable[str]) -> dict[str, Any]:
    return {key: getattr(source, key) for key in keys}


def _changes(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            yield f"{prefix}{key} was {_shown(old.get(key))}, and is now {_shown(new.get(key))}"


def _shown(value: Any) -> str:
    if value is None or value == ():
        return "not set"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {entry!r}" for key, entry in value.items()) or "not set"
    return ", ".join(map(as_text, value)) if isinstance(value, tuple) else as_text(value)
