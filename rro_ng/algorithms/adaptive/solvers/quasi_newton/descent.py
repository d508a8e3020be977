"""A quasi-Newton descent on finite differences, with steps that suit the values' precision.

The choice of difference steps, and what follows a failed line search, are after Berahas, Byrd
and Nocedal, "Derivative-Free Optimization of Noisy Functions via Quasi-Newton Methods".
"""

import math

import numpy as np

from rro_ng.arrays import EPS, Floats, Ints, half_difference
from rro_ng.models.bfgs import Curvature, curvature_for
from rro_ng.models.precision import Precision
from rro_ng.spaces.box import Box
from rro_ng.spaces.feasibility import HIGHEST_FEASIBLE
from rro_ng.spaces.subspace import Subspace

from ...context import SearchContext
from ..base import BaseSolver, Feedback, Plan
from .line_search import LineSearch
from .noise_probe import NoiseProbe
from .stage import Stage
from .stencils import Stencil, stencil_for

#: The length of the first probes, in scales.
_FIRST_PROBE = 1e-6
#: The first probes grow by this factor while rounding hides their change.
_PROBE_GROWTH = 100
#: The first probes grow to at most this length.
_LONGEST_FIRST_PROBE = 1e-2
#: The first probes must change the value by this many times its noise.
_CLEAR_SIGNAL = 100
#: Later probes are this share of the last step, if noise allows: a gradient then has 4 digits.
_PROBE_SHARE = 1e-4
#: The square root of the noise, times this, balances it against curvature in a forward difference.
_FORWARD_FACTOR = 3.0
#: Central differences cancel the curvature, and so can be this much longer.
_CENTRAL_FACTOR = 5.0
#: A computed double carries up to about this many rounding errors.
_ROUNDINGS = 1e3
#: The first step is this many scales along each axis.
_FIRST_STEP = 0.3
#: No first trial is longer than this many times the last step, or else one scale.
_MOST_STEP_GROWTH = 100
#: A gain below this many times the noise is none.
_LEAST_GAIN = 4
#: A descent is hopeless if it is further above the incumbent than this many times its recent gains.
_HOPELESS = 10
#: The gradient of a descent that has converged has fallen to this share of the first.
_CONVERGED_GRADIENT = 1e-4
#: A descent ends after this many steps, and a few more for each axis.
_MOST_STEPS = 40
#: The further steps that a descent may take for each of its axes.
_MOST_STEPS_FOR_AN_AXIS = 10
#: A descent ends once this many steps have gained nothing.
_MOST_RECOVERIES = 6
#: A descent ends once this many steps in a row have met a region with no values.
_MOST_BLOCKS = 3
#: A descent has levelled out once its gradient has fallen to this share of the first.
_LEVEL_GRADIENT = 0.3
#: A descent is quick if it takes at most this many steps, and one more for each axis.
_QUICK_STEPS = 20
#: A descent has come near the incumbent if it has left at most this share of the way down.
_NEAR_SHARE = 0.25


class QuasiNewton(BaseSolver):
    """BFGS. Its phases take turns: a `Stencil` for the gradient, then a `LineSearch`.

    When they stop gaining, a `NoiseProbe` checks whether noise is the cause. The phases work on
    the chosen axes, in units of their scales. Values count in units of the first slope, so that
    their size cannot matter.

    Attributes:
        precision: What it knows of the values' noise.
    """

    def __init__(
        self,
        limits: Box,
        subspace: Subspace,
        value: float,
        precision: Precision,
        *,
        step_length: float = 0.0,
        persists: bool = False,
    ) -> None:
        """`value` is that of the subspace's start, or `inf`. `step_length` is the first step's.

        One that `persists` goes on even if it cannot hope to beat the incumbent.
        """
        super().__init__(limits, subspace.start, value)
        n = len(subspace.axes)
        self.precision = precision
        self._subspace = subspace
        self._persists = persists
        self._flat_axes: Ints = np.arange(0)
        self._curvature: Curvature = curvature_for(n)
        self._unit = 0.0
        self._gradient: Floats = np.zeros(n)
        self._first_value = value
        self._first_steepness = self._steepness = 0.0
        self._step: Floats = np.zeros(n)  # the last one, until the curvature has learnt from it
        self._step_length = step_length or _FIRST_STEP * math.sqrt(n)
        self._steps_taken = 0
        self._gains: list[float] = []
        self._probe_length = _FIRST_PROBE
        self._typical_probe: Floats = np.zeros(n)
        self._is_central = False
        self._has_just_gained = False
        self._recoveries = 0
        self._blocks = 0
        self._is_step_blocked = False
        self._unproven: LineSearch | None = None  # whose forecast the stencil is trying
        self._phase: Stage = self._stencil(subspace.local(subspace.start), value)

    def resume(self, curvature: Curvature, *, unit: float, step_length: float) -> None:
        """Go on with the model of an earlier descent."""
        self._curvature, self._unit, self._step_length = curvature, unit, step_length
        self._steps_taken = 2
        self._probe_around(self._phase.origin, self._phase.value, gain=0.0)

    def advance(self, context: SearchContext) -> None:
        phase, best = self._phase, context.archive.best_value
        incumbent = self.value if self._persists else best
        try:
            phase.review()
            if not phase.is_over:
                return
            if isinstance(phase, Stencil):
                self._after_stencil(phase, incumbent)
            elif isinstance(phase, LineSearch):
                self._after_line_search(phase, incumbent)
            elif isinstance(phase, NoiseProbe):
                self._after_noise_probe(phase)
        except np.linalg.LinAlgError:
            self.done = True
        most_steps = _MOST_STEPS + _MOST_STEPS_FOR_AN_AXIS * len(self._step)
        self.done |= self.round >= 2 * most_steps or self._blocks >= _MOST_BLOCKS
        if self.done and self._blocks:
            self.status = "blocked"
        if self.done and self.value <= best:
            context.precision, context.flat_axes = self.precision.copy(), self._flat_axes

    def give_up(self) -> None:
        super().give_up()
        self._phase.give_up()

    def _plan(self, context: SearchContext, rng: np.random.Generator, count: int) -> Plan:
        points, tags = self._phase.plan(rng, context.room)
        if not len(tags) and context.is_asynchronous:
            points, tags = self._phase.hedge(rng, context.room)
        self.done |= not np.isfinite(points).all()
        if self.done or not len(tags):
            return self._nothing()
        return self._subspace.whole(points), tags

    def _collect(self, feedback: Feedback) -> None:
        values = feedback.values
        if feedback.outputs.shape[1] > 1:  # It knows no constraints, and stops where it meets one.
            values = np.where(values > HIGHEST_FEASIBLE, np.inf, values)
        self.precision.observe(values)
        if feedback.round == self.round:
            self._phase.take(feedback.tags, self._subspace.local(feedback.points), values)

    def _after_stencil(self, stencil: Stencil, incumbent: float) -> None:
        self._is_step_blocked = stencil.was_blocked
        self._typical_probe = stencil.typical_probe
        if stencil.is_complete and not self._unit and self._repeats_longer(stencil):
            return
        gradient = None
        if stencil.is_complete:
            hessian = self._curvature.hessian if self._steps_taken > 1 else None
            gradient = stencil.gradient(self._unit, hessian)
        search, self._unproven = self._unproven, None
        if search is not None and not stencil.value < search.value / 2 + search.best_value / 2:
            self._go_to(search, search.best_length, search.best_value)  # the forecast was wrong
        elif gradient is None:
            self._blocks += stencil.was_blocked
            self.done = True
        else:
            self._learn_curvature(gradient)
            if self._is_central:
                self._measure_curvature(stencil)
            self._search_line(stencil, incumbent)

    def _repeats_longer(self, stencil: Stencil) -> bool:
        """Set the unit from the first probes, or else try longer ones."""
        largest = float(np.abs(stencil.differences).max())
        is_hidden = not largest > _CLEAR_SIGNAL * self._noise(stencil.value)
        if is_hidden and self._probe_length < _LONGEST_FIRST_PROBE:
            self._probe_length *= _PROBE_GROWTH
            self._enter(self._stencil(stencil.origin, stencil.value))
            return True
        self._flat_axes = self._subspace.axes[stencil.flat_axes]
        self._unit = largest / self._probe_length
        self.done = not self._unit
        return self.done

    def _learn_curvature(self, gradient: Floats) -> None:
        if self._step.any():
            change = gradient - self._gradient
            self._curvature.update(self._step, change, is_first=self._steps_taken == 1)
        elif not self._steps_taken:
            self._curvature.rescale(float(np.linalg.norm(gradient)) / self._step_length)
        self._gradient = gradient
        self._step = np.zeros(len(gradient))

    def _measure_curvature(self, stencil: Stencil) -> None:
        """Steps that gain little more than the noise teach a wrong curvature, or none."""
        offsets, curvatures = stencil.second_differences(self._unit)
        error = _LEAST_GAIN * self.precision.noise(stencil.value) / self._unit
        self._curvature.correct(offsets, np.abs(curvatures) + error)

    def _search_line(self, stencil: Stencil, incumbent: float) -> None:
        step = self._newton_step(stencil.origin)
        slope = float(step @ self._gradient)
        steepness = float(np.linalg.norm(self._gradient[step != 0]))
        self._steepness = steepness
        if not self._first_steepness:
            self._first_steepness, self._first_value = steepness, stencil.value
        is_flat = steepness <= _CONVERGED_GRADIENT * self._first_steepness
        has_converged = is_flat or -slope < self._noise(stencil.value) / self._unit
        self.status = "converged" if has_converged else "stalled"
        if not -math.inf < slope < 0:
            self._recover(stencil, incumbent)
            return
        longest = max(1.0, _MOST_STEP_GROWTH * self._step_length)
        search = LineSearch(
            stencil.origin,
            stencil.value,
            self._subspace.box,
            step=step,
            slope=slope,
            unit=self._unit,
            first_length=min(1.0, longest / float(np.linalg.norm(step))),
        )
        self._enter(search)

    def _newton_step(self, origin: Floats) -> Floats:
        """With the axes held still on which it would push into a wall."""
        at_low, at_high = origin <= self._subspace.box.low, origin >= self._subspace.box.high
        step, held = -self._gradient, np.zeros(len(origin), dtype=bool)
        for attempt in range(4):
            blocked = (at_low & (step < 0)) | (at_high & (step > 0))
            if attempt and not blocked.any():
                break
            held |= blocked
            step = self._curvature.newton_step(self._gradient, ~held)
        return step

    def _after_line_search(self, search: LineSearch, incumbent: float) -> None:
        self._blocks = self._blocks + 1 if self._is_step_blocked or search.was_blocked else 0
        gain = half_difference(search.value, search.best_value) / self._unit
        if not gain > _LEAST_GAIN * self.precision.noise(search.best_value) / self._unit:
            self._after_no_gain(search, incumbent)
            return
        self._has_just_gained = True
        self._steps_taken += 1
        self._gains = [*self._gains[-2 - len(self._step) // 4 :], gain]
        if self._is_hopeless(search.best_value, incumbent) or search.best_value == -np.inf:
            self.done = True
        elif search.forecast:
            self._go_to(search, search.forecast, np.inf)
            self._unproven = search
        else:
            self._go_to(search, search.best_length, search.best_value)

    def _after_no_gain(self, search: LineSearch, incumbent: float) -> None:
        """A kink may lie just ahead. A null step across it shows it to BFGS (Lewis and Overton)."""
        length, value = search.shortest_trial
        is_steep = self.status != "converged" and self.value <= incumbent
        if self._has_just_gained and is_steep and search.value < value < np.inf:
            self._has_just_gained = False
            self._go_to(search, length, value)
        else:
            self._recover(search, incumbent)

    def _go_to(self, search: LineSearch, length: float, value: float) -> None:
        point = search.point_at(length)
        self._step = point - search.origin
        self._step_length = float(np.linalg.norm(self._step))
        self.done = self._step_length < 1e-20
        self._probe_around(point, value, gain=min(self._gains[-1], -search.slope))

    def _probe_around(self, point: Floats, value: float, gain: float) -> None:
        """Lengths are in the norm of the curvature, in which a step is about `sqrt(gain)` long."""
        noise = self._noise(min(value, self.value)) / self._unit
        factor = _FORWARD_FACTOR * (_CENTRAL_FACTOR if self._is_central else 1)
        self._probe_length = max(_PROBE_SHARE * math.sqrt(gain), factor * math.sqrt(noise))
        if 0 < self._probe_length < math.inf:
            self._enter(self._stencil(point, value))
        else:
            self.done = True

    def _recover(self, phase: Stage, incumbent: float) -> None:
        """After a step that gained nothing: measure the noise, try central differences, or end."""
        self._recoveries += 1
        is_best = self.value <= incumbent
        if not is_best or self._recoveries > _MOST_RECOVERIES:
            self.done = True
        elif not self.precision.is_measured_near(phase.value):
            self._enter(
                NoiseProbe(phase.origin, phase.value, self._subspace.box, self._typical_probe)
            )
        else:
            self._try_central_differences(phase)

    def _after_noise_probe(self, probe: NoiseProbe) -> None:
        assumed = self._noise(probe.value)
        self.precision.note_measurement(probe.value, probe.noise)
        if probe.noise > _LEAST_GAIN * assumed:
            self._start_afresh(probe)
        else:
            self._try_central_differences(probe)

    def _start_afresh(self, phase: Stage) -> None:
        """Forget the curvature, which was learnt from gradients that noise had spoilt."""
        self._curvature = curvature_for(len(self._step))
        self._unit = self._first_steepness = 0.0
        self._steps_taken, self._gains, self._has_just_gained = 0, [], False
        self._step_length = max(self._step_length, _LONGEST_FIRST_PROBE)
        self._probe_length = _FIRST_PROBE
        self._enter(self._stencil(phase.origin, phase.value))

    def _try_central_differences(self, phase: Stage) -> None:
        if self._is_central or not self._steps_taken:
            self.done = True
        else:
            self._is_central = True
            self._probe_around(phase.origin, phase.value, gain=0.0)

    def _is_hopeless(self, value: float, incumbent: float) -> bool:
        behind = half_difference(value, incumbent) / self._unit
        return self._steps_taken > 2 and behind > _HOPELESS * sum(self._gains)

    def _noise(self, value: float) -> float:
        """The error to allow for in a value, which is more than the last digit of a double."""
        return max(self.precision.noise(value), _ROUNDINGS * EPS * abs(value))

    def _stencil(self, origin: Floats, value: float) -> Stencil:
        box, length = self._subspace.box, self._probe_length
        shortest = self._subspace.shortest_probes(origin)
        return stencil_for(self._curvature, origin, value, box, length, self._is_central, shortest)

    def _enter(self, phase: Stage) -> None:
        self._phase = phase
        self._next_round()


class Multistart(QuasiNewton):
    """A descent from a random point. More of them pay where there are a few smooth basins."""

    def advance(self, context: SearchContext) -> None:
        super().advance(context)
        if self.done:
            best = context.archive.best_value
            has_levelled_out = self._steepness < _LEVEL_GRADIENT * self._first_steepness
            is_quick = self._steps_taken <= _QUICK_STEPS + len(self._step)
            left = half_difference(self.value, best)
            is_near = left < _NEAR_SHARE * half_difference(self._first_value, best)
            self.was_promising = has_levelled_out and is_quick and is_near
