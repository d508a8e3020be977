"""scipy: every algorithm as a `method` of `scipy.optimize.minimize` (docs/guides/scipy.md)."""

import inspect
import math
import reprlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from rro_ng import checks
from rro_ng.arrays import Floats
from rro_ng.asynchronous import AsynchronousOptimizer
from rro_ng.driving.formulation import Translator
from rro_ng.driving.free_constraints import AllowedRegion, FreeConstraints
from rro_ng.driving.unbounded import UnboundedSearch
from rro_ng.driving.windows import HALF_WIDTH, Domain
from rro_ng.errors import InputError, unknown
from rro_ng.parameters import Parameters
from rro_ng.registry import lookup
from rro_ng.spaces.box import Box
from rro_ng.spaces.constraints import ScipyConstraints
from rro_ng.spaces.start import read_step

__all__ = ["ravens"]

_OPTIONS = ("maxfev", "maxiter", "rng", "algorithm", "step", "noisy", "disp")
#: The default `maxfev`, for each variable.
_EVALUATIONS_PER_VARIABLE = 1000
#: `tol` looks back over the cost of this many finite-difference gradients.
_GRADIENTS_OF_PATIENCE = 50
#: A bound this many times a variable's scale, such as 1e99 or the largest float, stands for none.
_OPEN_RATIO = 1e37

#: For each way to end: scipy's `status`, and the message. scipy gives a callback's stop 99.
_ENDINGS = {
    "tol": (0, "The best value has stopped improving by more than tol."),
    "maxfev": (0, "All maxfev evaluations were made."),
    "maxiter": (0, "All maxiter iterations were made."),
    "infeasible": (1, "No feasible point was found: x is the least violating one."),
    "no value": (2, "fun gave no finite value."),
    "callback": (99, "The callback asked to stop."),
}


def ravens(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxfev: float | None = None,
    maxiter: int | None = None,
    rng: Any = None,
    algorithm: str = "AdaptiveRRO",
    step: ArrayLike | None = None,
    noisy: bool = False,
    disp: bool = False,
    **params: Any,
) -> OptimizeResult:
    """A global, derivative-free method for `scipy.optimize.minimize`. ::

        scipy.optimize.minimize(fun, x0, method=ravens, options={"maxfev": 1500, "rng": 0})

    The arguments up to `tol` are scipy's own, and the others are given in `options`.

    Args:
        bounds: Any may be missing or infinite.
        tol: Stop once `50 * (D + 1)` evaluations, and a whole iteration, have lowered the best
            feasible value `f` by no more than `tol * max(1, abs(f))`.
        maxfev: Evaluations of `fun`. By default 1,000 for each variable.
        maxiter: Iterations of the algorithm. For AdaptiveRRO each is `D + 1` evaluations.
        rng: Whatever `numpy.random.default_rng` takes.
        algorithm: One of `rro_ng.algorithm_names()`.
        step: How far from `x0` to look first: a number, or one for each variable.
        noisy: Whether one point can give different values. `x` and `fun` are then estimates.
        disp: Print the outcome.
        **params: Changes to the algorithm's parameters.

    Returns:
        `x`, `fun`, `nfev`, `nit`, `success`, `status`, `message`, and the largest violation of a
        constraint as both `constr_violation` and `maxcv`.

    Raises:
        InputError: For a refused argument, or if `fun` does not return one number.
    """
    for name, derivative in {"jac": jac, "hess": hess, "hessp": hessp}.items():
        if derivative is not None:
            warnings.warn(f"ravens uses no derivatives, so {name} is not used", stacklevel=3)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, got {reprlib.repr(callback)}")
    domain, steps = _read_domain(x0, bounds, step)
    dimension = len(domain.start)
    default = _EVALUATIONS_PER_VARIABLE * dimension
    budget = default if maxfev is None else checks.whole("maxfev", maxfev)
    most_iterations = math.inf if maxiter is None else checks.whole("maxiter", maxiter)
    stall = _Stall(tol, patience=_GRADIENTS_OF_PATIENCE * (dimension + 1))
    window, start = domain.window(domain.start), domain.start[None]
    limits = ScipyConstraints(() if constraints is None else constraints, window, start=start)
    search = UnboundedSearch(
        algorithm,
        _parameters(algorithm, params),
        domain,
        rng=checks.generator(rng),
        budget=budget,
        step=steps,
        constraints=limits.count,
        noisy=noisy,
    )

    region = None
    if limits.kept:
        free = FreeConstraints(limits.kept, limits.kept_values)
        region = AllowedRegion(free, Translator(window, None), limits.count, start)

    def evaluate(point: Floats) -> tuple[float, Floats | None]:
        search.spent += 1
        value = checks.values_for("fun's result", [fun(point.copy(), *args)], 1)[0]
        return value, limits(point[None])[0] if limits.count else None

    begins_at_start = search.optimizer.travels or steps is not None
    if not begins_at_start and (region is None or not region.rejections(start)):
        search.inject(domain.start, *evaluate(domain.start))
    ending, reported = "", 0
    while not ending:
        if search.spent < budget:
            ticket, point = search.ask() if region is None else region.ask(search)
            if _iterations(search) < most_iterations:
                search.tell(ticket, *evaluate(point))
        if search.spent >= budget:
            ending = "maxfev"
        elif _iterations(search) >= most_iterations:
            ending = "maxiter"
        elif stall.has_lasted(search):
            ending = "tol"
        if callback is not None and (ending or _iterations(search) > reported):
            reported = _iterations(search)
            if _asks_to_stop(callback, _so_far(search, domain)):
                ending = "callback"

    result = _concluded(_so_far(search, domain), ending)
    if disp:
        print(f"{result.message}\nValue {result.fun:.6g} after {result.nfev} evaluations.")
    return result


class _Stall:
    """Notices when the best feasible value has stopped improving by more than `tol`."""

    def __init__(self, tol: float | None, patience: int) -> None:
        self._tol = None if tol is None else checks.between("tol", tol, 0, math.inf)
        self._patience = patience
        self._value = math.inf
        self._evaluations = self._iterations = 0  # when `_value` was reached

    def has_lasted(self, search: UnboundedSearch) -> bool:
        if self._tol is None:
            return False
        _, value, violation = search.best
        if violation > 0 or value == math.inf:
            return False
        if self._value - value > self._tol * max(1, abs(value)) or self._value == math.inf:
            self._value = value
            self._evaluations, self._iterations = search.spent, _iterations(search)
        waited = search.spent - self._evaluations >= self._patience
        return waited and _iterations(search) > self._iterations + 1


def _parameters(algorithm: str, changes: dict[str, Any]) -> Parameters:
    """An unknown option may be a slip for one of ours, or for one of the algorithm's."""
    entry = lookup(algorithm)
    known = [*_OPTIONS, *entry.parameters({}).as_dict()]
    for name in changes:
        if name not in known:
            raise unknown("option", name, known)
    return entry.parameters(changes)


def _read_domain(
    x0: ArrayLike, bounds: Any, step: ArrayLike | None
) -> tuple[Domain, Floats | None]:
    """Where to search, and the steps. An unbounded variable's scale is its step or its start."""
    given = np.atleast_1d(checks.real_array("x0", x0))
    if given.ndim != 1 or not given.size or not np.isfinite(given).all():
        raise InputError(f"x0 must be a flat array of finite numbers, got {reprlib.repr(x0)}")
    low, high = _read_bounds(bounds, len(given))
    start = given.clip(low, high)
    if (start != given).any():
        warnings.warn("x0 is outside the bounds, and was moved to the nearest one", stacklevel=4)
    sigma, steps = np.maximum(1, np.abs(start)), None
    if step is not None:
        steps = read_step(step, Box(low, high))
        sigma = np.where(steps < np.inf, steps / HALF_WIDTH, sigma)
    low[low / _OPEN_RATIO < -sigma] = -np.inf
    high[high / _OPEN_RATIO > sigma] = np.inf
    return Domain.of(low, high, start=start, sigma=sigma), steps


def _read_bounds(bounds: Any, dimension: int) -> tuple[Floats, Floats]:
    """As in scipy, None, NaN or an infinity leaves a side open, and one pair stands for all."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = zip(*np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub)), strict=True)
    try:
        given = [] if bounds is None else list(bounds)
        pairs = [(_side(low, -np.inf), _side(high, np.inf)) for low, high in given]
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be scipy's Bounds or (low, high) pairs, got {reprlib.repr(bounds)}"
        ) from None
    if len(pairs) not in (0, 1, dimension):
        raise InputError(f"bounds has {len(pairs)} pairs, and x0 has {dimension} variable(s)")
    lows, highs = np.broadcast_to(pairs or (-np.inf, np.inf), (dimension, 2)).T.copy()
    empty = ~(lows <= highs) | (lows == np.inf) | (highs == -np.inf)
    if empty.any():
        axis = empty.argmax()
        raise InputError(f"bounds[{axis}] is ({lows[axis]}, {highs[axis]}), which holds no number")
    return lows, highs


def _side(bound: Any, default: float) -> float:
    """One side of a pair: None, or whatever holds a single number."""
    number = default if bound is None else float(np.asarray(bound).item())
    return default if math.isnan(number) else number


def _iterations(search: UnboundedSearch) -> int:
    """An algorithm with no generations has one for each `D + 1` evaluations, a gradient's cost."""
    if isinstance(search.optimizer, AsynchronousOptimizer):
        return search.spent // (search.optimizer.bounds.dimension + 1)
    return search.iterations


def _so_far(search: UnboundedSearch, domain: Domain) -> OptimizeResult:
    best = search.recommend()
    return OptimizeResult(
        x=(domain.start if best.x is None else best.x).copy(),
        fun=float(best.fun),
        nfev=search.spent,
        nit=_iterations(search),
        constr_violation=best.violation,
        maxcv=best.violation,
    )


def _asks_to_stop(callback: Callable[..., Any], so_far: OptimizeResult) -> bool:
    """As in scipy, the name of the callback's parameter says what it gets."""
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        takes_result = False
    try:
        answer = callback(intermediate_result=so_far) if takes_result else callback(so_far.x)
    except StopIteration:
        return True
    return answer is True or answer is np.True_


def _concluded(result: OptimizeResult, ending: str) -> OptimizeResult:
    if ending != "callback" and result.constr_violation > 0:
        ending = "infeasible"
    elif ending != "callback" and result.fun == math.inf:
        ending = "no value"
    status, message = _ENDINGS[ending]
    result.update(success=status == 0, status=status, message=message)
    return result
