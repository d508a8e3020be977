"""The `constraints` argument of `minimize`, in either of its forms."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.evaluation.constrained import ConstrainedEvaluator, ConstrainedFunction
from rro_ng.evaluation.evaluators import Evaluator
from rro_ng.spaces.constraints import ScipyConstraints
from rro_ng.spaces.feasibility import feasible_first, violations

from .formulation import Translator
from .free_constraints import FreeConstraints


class GivenConstraints:
    """A count of the objective's further outputs, or scipy's objects to evaluate beside it.

    Attributes:
        count: How many constraint values a point has.
        free: Those with `keep_feasible=True`, if there are any.
    """

    def __init__(
        self,
        given: Any,
        translator: Translator,
        fun: object,
        vectorized: bool,
        start: Floats | None,
    ) -> None:
        self._functions: ScipyConstraints | None = None
        self.free: FreeConstraints | None = None
        if given is None or isinstance(given, numbers.Number):
            self.count = checks.whole("constraints", 0 if given is None else given, 0)
            return

        def as_evaluated(points: Floats) -> Floats:
            space = translator.space
            return points if space is None else translator.values(space.snap(points))

        functions = ScipyConstraints(
            given,
            translator.box,
            vectorized=fun.vectorized if isinstance(fun, Evaluator) else vectorized,
            snap=as_evaluated,
            start=start,
        )
        self.count = functions.count
        self._functions = functions if functions.count else None
        if functions.kept:
            self.free = FreeConstraints(functions.kept, functions.kept_values)

    @property
    def are_functions(self) -> bool:
        return self._functions is not None

    def beside(self, fun: Callable[..., Any], terms: int | None = 1) -> Callable[..., Any]:
        """A function or evaluator that gives the `terms` of `fun` and then the constraints' values.

        None stands for any number of terms.
        """
        if self._functions is None or not callable(fun):
            return fun
        if isinstance(fun, Evaluator):
            fun.expect_outputs(terms)
            return ConstrainedEvaluator(fun, self._functions, terms)
        return ConstrainedFunction(fun, self._functions, terms)

    def values_at(
        self, points: Floats, earlier: Floats | None, losses: Floats | None
    ) -> Floats | None:
        """The `(n, count)` values at the points of a warm start, which had `earlier` ones.

        Functions may be costly, so they are called again everywhere only if they have changed at
        the first, the best or the worst point. With no `losses`, any point may be an answer.
        """
        if not self.count or not len(points):
            return None
        width = 0 if earlier is None else earlier.shape[1]
        if self._functions is None:
            if width != self.count:
                raise InputError(
                    f"warm_start has {width} constraint value(s) for a point, and this run has "
                    f"{self.count}"
                )
            return earlier
        if earlier is not None and losses is not None and width == self.count:
            ranks = feasible_first(losses, violations(earlier))
            rows = np.unique([0, ranks.argmin(), ranks.argmax()])
            if np.array_equal(self._functions(points[rows]), earlier[rows]):
                return earlier
        return self._functions(points)

    def identity(self, noisy: bool) -> dict[str, Any]:
        """What a checkpoint must share with this run. A plain problem has nothing here."""
        identity: dict[str, Any] = {"noisy": True} if noisy else {}
        if self._functions is not None:
            identity["constraints"] = self._functions.description(noisy)
        elif self.count:
            identity["constraints"] = self.count
        return identity
