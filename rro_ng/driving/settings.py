"""What a run is told to do, in five groups. `minimize` documents each field."""

import inspect
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from rro_ng import checks
from rro_ng.errors import InputError, unknown
from rro_ng.evaluation.objective import skips_failures
from rro_ng.spaces.goals import Goal

from .free_constraints import FreeConstraints
from .stopping import Rules


@dataclass
class ProblemSettings:
    """What is evaluated, where, and what is sought.

    Attributes:
        bounds: As for `minimize`, or a `Formulation`.
        goal: What the search makes of the numbers that `fun` gives before its constraints.
        free: Those of a count of `constraints` that need no evaluation.
    """

    fun: Callable[..., Any]
    bounds: Any
    goal: Goal = field(default_factory=Goal)
    constraints: Any = None
    free: FreeConstraints | None = None
    integrality: ArrayLike | None = None
    noisy: bool = False
    vectorized: bool = False
    args: Any = ()

    def __post_init__(self) -> None:
        self.args = self.args if isinstance(self.args, tuple) else (self.args,)


@dataclass
class Algorithm:
    """Which algorithm searches, and from where."""

    method: str = "RRO"
    options: Mapping[str, Any] | None = None
    rng: Any = None
    x0: ArrayLike | None = None
    step: ArrayLike | None = None
    warm_start: Any = None


@dataclass
class Execution:
    """Who evaluates the points, and what happens when an evaluation fails."""

    workers: int | Executor | Callable[..., Any] = 1
    threads: int = 1
    concurrency: int | None = None
    asynchronous: bool = False
    fill_idle: bool = False
    timeout: float | None = None
    on_error: str = "raise"
    retries: int = 0

    def __post_init__(self) -> None:
        self.skip = skips_failures(self.on_error)
        self.asynchronous = checks.flag("asynchronous", self.asynchronous)
        self.fill_idle = checks.flag("fill_idle", self.fill_idle)
        self.timeout = None if self.timeout is None else checks.positive("timeout", self.timeout)
        self.retries = checks.whole("retries", self.retries, 0)


@dataclass
class Records:
    """What a run writes while it goes."""

    log: str | os.PathLike[str] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_interval: float = 5.0
    progress: bool = False


@dataclass(frozen=True)
class Settings:
    """All that `run` needs. The clock of `max_time` starts when they are made."""

    problem: ProblemSettings
    algorithm: Algorithm
    rules: Rules
    execution: Execution
    records: Records

    @classmethod
    def of(cls, **keywords: Any) -> "Settings":
        """Give each keyword to the group that has a field of its name.

        Raises:
            InputError: For a keyword that no group has, or a value that its group refuses.
        """
        for name in keywords.keys() - _GROUP_OF.keys():
            raise unknown("argument", name, _PUBLIC)

        def make(group: type) -> Any:
            return group(**{name: keywords[name] for name in keywords if _GROUP_OF[name] is group})

        return cls(*map(make, _GROUPS))

    @classmethod
    def for_goal(
        cls, goal: Goal, keywords: Mapping[str, Any], *, caller: str, refused: Mapping[str, str]
    ) -> "Settings":
        """The settings of a fit or a front, from keywords of `minimize` that the user gave.

        Args:
            caller: The function that got them.
            refused: The reason for each keyword that it does not take.
        """
        refused = {"method": "its method is always AdaptiveRRO", **refused}
        for name in keywords:
            if name in refused:
                raise InputError(f"{caller} takes no {name}: {refused[name]}")
            if name not in _PUBLIC:
                raise unknown("argument", name, [each for each in _PUBLIC if each not in refused])
        return cls.of(goal=goal, method="AdaptiveRRO", **keywords)


_GROUPS = (ProblemSettings, Algorithm, Rules, Execution, Records)
_GROUP_OF = {name: group for group in _GROUPS for name in inspect.signature(group).parameters}
#: The keywords that `minimize` has too.
_PUBLIC = [name for name in _GROUP_OF if name not in ("goal", "free")]
