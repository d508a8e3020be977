"""The rules that end a run, and the words for how it ended."""

import dataclasses
import math
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.errors import InputError
from rro_ng.spaces.goals import Goal, SeveralTerms

from .result import Result

DEFAULT_BUDGET = 50_000

#: A run gives up if this share of its budget fails before anything succeeds.
_FAILING_SHARE = 0.1
#: An objective that works in a tenth of the box fails this often running once in 200 runs.
_FEWEST_FAILURES = 50
#: However large the budget, so many failures show that the set-up is broken.
_MOST_FAILURES = 300
#: Each worker gets this many tries, since quick failures arrive before slow successes.
_FAILURES_PER_WORKER = 2

_MESSAGES = {
    "": "running",
    "target": "the target was reached",
    "budget": "the budget is spent",
    "max_iterations": "max_iterations was reached",
    "max_time": "max_time was reached",
    "patience": "patience ran out: the latest evaluations found no better point",
    "callback": "the callback stopped the run",
    "failures": "stopped early, because the first evaluations all failed",
    "error": "the run was cut short",
}
_UNSUCCESSFUL = ("", "callback", "failures", "error")
#: After these rules, evaluations that are under way are of no use. After others they finish.
ABANDONING_RULES = ("target", "callback", "failures")


class Rules:
    """When to stop. Each rule's name is a key of `_MESSAGES`.

    Attributes:
        only_counts: Whether `met` depends on nothing but the count of evaluations.
    """

    def __init__(
        self,
        *,
        budget: float | None = None,
        target: float | None = None,
        max_iterations: int | None = None,
        max_time: float | None = None,
        patience: int | None = None,
        callback: Callable[[Any], Any] | None = None,
    ) -> None:
        if budget is None and max_iterations is None and max_time is None:
            budget = DEFAULT_BUDGET
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of a Result, got {callback!r}")
        self.budget = None if budget is None else checks.whole("budget", budget)
        self.target = (
            None if target is None else checks.between("target", target, -math.inf, math.inf)
        )
        self.max_iterations = (
            math.inf if max_iterations is None else checks.whole("max_iterations", max_iterations)
        )
        self.patience = None if patience is None else checks.whole("patience", patience)
        self.callback = callback
        self.only_counts = target is None and patience is None and max_iterations is None
        self.has_deadline = max_time is not None
        seconds = math.inf if max_time is None else checks.positive("max_time", max_time)
        self._deadline = time.monotonic() + seconds

    def refuse_for_a_front(self) -> None:
        for name, value in (("target", self.target), ("patience", self.patience)):
            if value is not None:
                raise InputError(
                    f"{name} needs one best value, and several objectives have none: leave it "
                    f"out, and end the run by its budget or max_time"
                )

    def patience_left(self, without_gain: int) -> int:
        """How many more evaluations may find no better point, after so many that found none."""
        return sys.maxsize if self.patience is None else self.patience - without_gain

    def out_of_time(self) -> bool:
        return self.has_deadline and time.monotonic() >= self._deadline

    def reached(self, best: float) -> bool:
        return self.target is not None and best <= self.target and best < math.inf

    def met(
        self, evaluations: int, iteration: int, best: float, between: bool, without_gain: int = 0
    ) -> str:
        """The rule that ends the run now, or "". `best` is the best feasible value.

        A target counts only `between` batches, so that the result does not depend on how a
        batch was split among workers.
        """
        if between and self.reached(best):
            return "target"
        if self.budget is not None and evaluations >= self.budget:
            return "target" if self.reached(best) else "budget"
        if self.patience is not None and without_gain >= self.patience:
            return "target" if self.reached(best) else "patience"
        return "max_iterations" if between and iteration >= self.max_iterations else ""

    def callback_stops(self, result: object) -> bool:
        try:
            return self.callback is not None and bool(self.callback(result))
        except StopIteration:
            return True

    def judged(self, result: Result, rule: str, first_reason: str, goal: Goal) -> Result:
        """`result` with its `success` and `message`, for a run that `rule` has ended."""
        violation, clauses = result.constr_violation, []
        if violation > 0:
            least = f", and the least violation is {violation:.6g}" if violation < math.inf else ""
            clauses.append(f"no feasible point was found{least}")
        if result.fun == math.inf:
            clauses.append(_why_no_value(result, goal))
        elif rule and self.target is not None and (violation > 0 or not self.reached(result.fun)):
            clauses.append("the target was not reached")
        success = rule not in _UNSUCCESSFUL and not clauses
        if result.nfail:
            clauses.append(
                f"{result.nfail} evaluation(s) failed and were skipped, the first: {first_reason}"
            )
        message = "; ".join([_MESSAGES[rule], *clauses])
        return dataclasses.replace(result, success=success, message=message)


class EarlyFailures:
    """The rule that a run gives up if its first evaluations all fail."""

    def __init__(self, budget: int | None, workers: int) -> None:
        share = min(int(_FAILING_SHARE * (budget or DEFAULT_BUDGET)), _MOST_FAILURES)
        self._allowed = max(share, _FEWEST_FAILURES, _FAILURES_PER_WORKER * workers)

    def left(self, evaluations: int, failed: int) -> int:
        """How many more may fail. There is no limit once one has worked."""
        return self._allowed - failed if failed == evaluations else sys.maxsize

    def warn(self, first_trace: str) -> None:
        warnings.warn(
            f"the run stopped early, because its first {self._allowed} evaluations all failed. "
            f"The first failure:\n{first_trace.rstrip()}",
            stacklevel=5,
        )


def _why_no_value(result: Result, goal: Goal) -> str:
    has_point = not np.isnan(result.x).any()
    if not has_point and result.nfev == result.nfail:
        return "no evaluation gave a value"
    if not isinstance(goal, SeveralTerms):
        return "no value was finite" if has_point else "every value was NaN"
    fault = "infinite or too large" if has_point else "not finite"
    return f"at every point, one or more of the {goal.noun} were {fault}"


def gave_up(result: Result) -> bool:
    """Whether the run stopped because its first evaluations all failed."""
    return result.message.startswith(_MESSAGES["failures"])


def stopped_for_good(message: str) -> bool:
    """Whether a result with this message came from a rule that a larger budget would not move."""
    return message.startswith((_MESSAGES["target"], _MESSAGES["patience"]))


def is_running(result: Result) -> bool:
    """Whether this is a result so far, as a callback gets it."""
    return result.message.startswith(_MESSAGES[""])
