"""`least_squares`: a fit of a model to data, and how sure its answer is."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rro_ng import checks
from rro_ng.algorithms.adaptive import AdaptiveRavens
from rro_ng.algorithms.adaptive.context import SearchContext
from rro_ng.algorithms.adaptive.solvers.gauss_newton import jacobian as jacobians
from rro_ng.algorithms.adaptive.solvers.gauss_newton.archive import Jacobian
from rro_ng.algorithms.adaptive.solvers.gauss_newton.log_scale import LogScale
from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.errors import InputError
from rro_ng.models.blas import one_blas_thread
from rro_ng.models.uncertainty import uncertainty
from rro_ng.spaces.box import Box
from rro_ng.spaces.goals import SumOfSquares

from .formulation import Translator
from .run import Snapshot, run
from .settings import Settings
from .stopping import is_running

#: With no other limit, a fit has this many evaluations for each parameter, and for one more.
_BUDGET_PER_VARIABLE = 100
#: Two sums of the same squares agree within this share.
_ROUNDING = 1e-12
#: A summary shows this many of the largest correlations.
_SHOWN_CORRELATIONS = 3
#: The keywords of `minimize` and of scipy's fits that this one does not take, with the reason.
_REFUSED = {
    "noisy": "it estimates the noise of the residuals by itself",
    "jac": "it uses no derivatives",
    "max_nfev": "give the count of evaluations as budget",
    "p0": "give the start as x0",
    "sigma": "divide the residuals by it, and pass absolute_sigma=True",
}


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of a fit, with the field names of `scipy.optimize.least_squares`.

    The fields from `nfev` on are those of a `Result`, with the cost as the value.

    Attributes:
        x: `(D,)`, the best feasible point, or else the least violating.
        cost: Half the sum of the squared residuals.
        fun: `(m,)`, the residuals at `x`.
        jac: `(m, D)`, their slopes. A column is NaN for a parameter that is fixed or discrete,
            and all are if the run ended too early to know them.
        covariance: `(D, D)`, as `curve_fit` has it. A parameter's row and column are NaN if it is
            on a bound, fixed or discrete, and `inf` if it is undetermined. All are NaN if the run
            ended with too few evaluations near `x`, or with no feasible point.
        on_bound: `(D,)`. The others' errors hold with these kept where they are.
        undetermined: `(D,)`, the parameters that the data do not determine.
        continuous: `(D,)`, the parameters that are neither fixed nor discrete.
        redundant: How many of the undetermined ones must be fixed to determine the others.
    """

    x: Floats
    cost: float
    fun: Floats = field(repr=False)
    jac: Floats = field(repr=False)
    covariance: Floats = field(repr=False)
    on_bound: Mask
    undetermined: Mask
    continuous: Mask = field(repr=False)
    nfev: int
    nit: int
    success: bool
    message: str
    history: Floats = field(repr=False)
    nfail: int
    constr_violation: float
    redundant: int = field(default=0, repr=False)

    @property
    def standard_errors(self) -> Floats:
        """`(D,)`, the roots of the covariance's diagonal."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlations(self) -> list[tuple[int, int, float]]:
        """`(i, j, correlation)` for each pair of parameters that have errors, strongest first."""
        errors = self.standard_errors
        known = np.flatnonzero(np.isfinite(errors) & (errors > 0)).tolist()
        pairs = [
            (i, j, float(np.clip(self.covariance[i, j] / errors[i] / errors[j], -1, 1)))
            for i, j in itertools.combinations(known, 2)
        ]
        return sorted(pairs, key=lambda pair: -abs(pair[2]))

    def summary(self, names: Sequence[str] | None = None) -> str:
        """A table of the parameters with their standard errors, and the largest correlations."""
        names = [f"x{axis}" for axis in range(len(self.x))] if names is None else list(names)
        if len(names) != len(self.x):
            raise InputError(f"names must have {len(self.x)} entries, got {len(names)}")
        width = max(map(len, names))
        lines = [
            f"{name:<{width}}  {self.x[axis]:>12.6g}  {self._error_text(axis)}"
            for axis, name in enumerate(names)
        ]
        for i, j, correlation in self.correlations[:_SHOWN_CORRELATIONS]:
            lines.append(f"correlation of {names[i]} and {names[j]}: {correlation:.3f}")
        return "\n".join(lines)

    def _error_text(self, axis: int) -> str:
        error = self.standard_errors[axis]
        if self.constr_violation > 0:
            return "no error: no point was feasible"
        if not self.continuous[axis]:
            return "no error: fixed or discrete"
        if self.undetermined[axis]:
            return "not determined by the data" + ", and on a bound" * bool(self.on_bound[axis])
        if self.on_bound[axis]:
            return "on a bound"
        if error == np.inf:
            return "no error: too few data to estimate their scatter"
        if np.isnan(error):
            return "no error: too few evaluations near the answer"
        return f"+- {error:.2g}"


def least_squares(
    fun: Callable[..., Any],
    bounds: Any,
    budget: float | None = None,
    rng: Any = None,
    *,
    absolute_sigma: bool = False,
    **keywords: Any,
) -> Fit:
    """Find the parameters within `bounds` at which the residuals have the least sum of squares.

    Args:
        fun: Takes a `(D,)` point and returns its `(m,)` residuals, such as `model(x) - data`.
            With `constraints=k`, the `k` constraint values follow them. NaN counts as a failure,
            as does a lone `inf`.
        bounds: `(low, high)` pairs, a `(D, 2)` array or `scipy.optimize.Bounds`.
        budget: Evaluations, met exactly, those for the standard errors included. It is
            `100 * (D + 1)` if no limit on iterations or time is given.
        rng: Whatever `numpy.random.default_rng` takes.
        absolute_sigma: The residuals are divided by the data's true standard deviations, as in
            `curve_fit`. Otherwise their scatter is estimated from the fit.
        keywords: Those of `minimize`, apart from `method` and `noisy`. Give `x0` if you can.
            `target` and `patience` apply to the cost, and `callback` gets a `Fit`.

    Raises:
        InputError, ObjectiveError: As `minimize` does, with a `Fit` as the `result` so far.
    """
    absolute_sigma = checks.flag("absolute_sigma", absolute_sigma)
    _refuse_lows_then_highs(bounds, keywords.get("x0"))
    if budget is None and keywords.get("max_time") is keywords.get("max_iterations") is None:
        budget = _BUDGET_PER_VARIABLE * (Box.of(bounds).dimension + 1)
    keywords |= {"fun": fun, "bounds": bounds, "budget": budget, "rng": rng}
    settings = Settings.for_goal(SumOfSquares(), keywords, caller="least_squares", refused=_REFUSED)
    present = functools.partial(fit_result, absolute_sigma=absolute_sigma)
    return present(run(settings, present))


def _refuse_lows_then_highs(bounds: Any, x0: Any) -> None:
    """scipy's fits take bounds as `(lows, highs)`. For two parameters that looks like two pairs."""
    if not isinstance(bounds, tuple) or len(bounds) != 2:
        return
    rows = checks.real_array("bounds", bounds)
    start = None if x0 is None else checks.real_array("x0", x0)

    def suits(lows: Floats, highs: Floats) -> bool:
        if start is None or start.shape != lows.shape:
            return bool((lows < highs).any() and (lows <= highs).all())
        return bool(((lows <= start) & (start <= highs)).all())

    if rows.ndim == 2 and suits(*rows) and not (rows.shape == (2, 2) and suits(*rows.T)):
        raise InputError(
            "bounds seem to be (lows, highs), as scipy's fits take them: give one (low, high) "
            "pair for each parameter, or scipy.optimize.Bounds(lows, highs)"
        )


def fit_result(snapshot: Snapshot, absolute_sigma: bool = False) -> Fit:
    """The fit so far, for a run whose goal is a sum of squares.

    Where no differences have been taken at the answer, a run that has ended gets the Jacobian of
    a model. That would take too long for a callback.
    """
    result, optimizer, translator = snapshot
    assert isinstance(optimizer, AdaptiveRavens)
    context, count = optimizer.context_so_far(), len(result.x)
    archive, residuals = context.archive, _best_residuals(context, result.fun)
    columns = _real_columns(translator)
    shared = {name: value for name, value in vars(result).items() if name != "fun"}
    fit = Fit(
        **shared,
        fun=residuals,
        cost=result.fun,
        jac=np.full((len(residuals), count), np.nan),
        covariance=np.full((count, count), np.nan),
        on_bound=np.zeros(count, dtype=bool),
        undetermined=np.zeros(count, dtype=bool),
        continuous=np.isin(np.arange(count), columns),
    )
    if not len(columns) or result.constr_violation > 0 or result.fun == np.inf:
        return fit
    fit.on_bound[columns] = LogScale(context, ~context.discrete).is_on_bound(
        context, archive.best_point
    )
    with one_blas_thread(), np.errstate(all="ignore"):
        jacobian = measured = jacobians.measured_jacobian(context)
        if jacobian is None and not is_running(result):
            jacobian = jacobians.modelled_jacobian(context)
        if jacobian is not None:
            steps = jacobian.steps * _value_slopes(snapshot, context)
            fit.jac[:, columns] = jacobian.changes / steps
            _fill_covariance(fit, jacobian, columns, steps, absolute_sigma)
    may_be_the_models_fault = measured is None and len(residuals) >= len(columns)
    if may_be_the_models_fault and fit.undetermined.any():
        fit.undetermined[:] = False
        fit.covariance[:] = np.nan
    if jacobian is None or not fit.undetermined.any():
        return fit
    is_free = (fit.undetermined | ~fit.on_bound)[columns]
    return replace(fit, redundant=_redundant(jacobian, is_free))


def _redundant(jacobian: Jacobian, is_free: Mask) -> int:
    """Fixing an undetermined parameter removes one direction that the data do not see."""
    changes = np.nan_to_num(jacobian.changes[:, is_free])
    while changes.size:
        with one_blas_thread(), np.errstate(all="ignore"):
            _, undetermined = uncertainty(changes, jacobian.error, np.empty(0), absolute_sigma=True)
        if not undetermined.any():
            break
        changes = np.delete(changes, undetermined.argmax(), axis=1)
    return int(is_free.sum() - changes.shape[1])


def _best_residuals(context: SearchContext, cost: float) -> Floats:
    """Those of the best row with this cost. The archive's ranks tie between equal violations."""
    archive, goal = context.archive, context.goal
    for row in archive.best(len(archive)) if cost < np.inf else ():
        if math.isclose(goal.values(archive.terms[row][None])[0], cost, rel_tol=_ROUNDING):
            return np.array(archive.terms[row])
    return np.full(goal.size or 0, np.nan)


def _fill_covariance(
    fit: Fit, jacobian: Jacobian, columns: Ints, steps: Floats, absolute_sigma: bool
) -> None:
    changes = np.nan_to_num(jacobian.changes)
    # An undetermined parameter may drift to a bound, which must not make others look determined.
    undetermined = uncertainty(changes, jacobian.error, fit.fun, absolute_sigma).undetermined
    is_free = undetermined | ~fit.on_bound[columns]
    if not is_free.any():
        return
    changes = changes[:, is_free]
    covariance, undetermined = uncertainty(changes, jacobian.error, fit.fun, absolute_sigma)
    columns, steps = columns[is_free], steps[is_free]
    covariance = np.where(np.isinf(covariance), np.inf, covariance * np.outer(steps, steps))
    covariance[undetermined] = covariance[:, undetermined] = np.inf
    fit.covariance[np.ix_(columns, columns)] = covariance
    fit.undetermined[columns] = undetermined


def _real_columns(translator: Translator) -> Ints:
    """The parameters that the search's real axes stand for, in their order."""
    space, is_free = translator.space, translator.box.width > 0
    if space is None:
        return np.flatnonzero(is_free)
    return np.asarray(np.flatnonzero(~space.discrete_values)[is_free[~space.discrete]])


def _value_slopes(snapshot: Snapshot, context: SearchContext) -> Floats:
    """For each real axis of the search, the slope of the user's value along it."""
    space, centre = snapshot.translator.space, snapshot.optimizer.best_x
    slopes = context.units
    if space is not None and centre is not None:
        slopes = slopes * space.slopes(centre)[space.box.width > 0]
    return np.asarray(slopes[~context.discrete])
