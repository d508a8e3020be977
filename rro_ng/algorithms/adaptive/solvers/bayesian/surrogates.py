"""The models of the value and the constraints, fitted to the neighbours of a region's centre."""

import numpy as np

from rro_ng.arrays import Floats, Ints
from rro_ng.models.gaussian_process import GaussianProcess, Kernel
from rro_ng.state import Stateful

from ...context import SearchContext
from .acquisition import Acquisition
from .region import Region, usable

#: The models are fitted to this many neighbours for each variable, and `_MORE_NEIGHBOURS` more.
_NEIGHBOURS_PER_VARIABLE = 7
_MORE_NEIGHBOURS = 10
#: A fit costs the cube of the count of neighbours, so there are at most this many.
_MOST_NEIGHBOURS = 150
#: At most this many constraints have a model each. The others share one.
_MOST_CONSTRAINTS = 8
#: A model is lost if its points lie this many length scales from their centre.
_LOST_SPREAD = 6.0
#: Under noise, `Kernel.least_noise` is this. Else short length scales would explain noise away.
_LEAST_NOISE = -4.0
#: The steps of a kernel's first fit.
_FIRST_STEPS = 25
#: The steps of each later fit.
_LATER_STEPS = 6
#: A kernel is fitted at every so many plans.
_FIT_INTERVAL = 2


class Surrogates(Stateful):
    """It keeps a kernel for each output, so that each fit goes on from the last.

    Attributes:
        uses: How many times its models were built.
    """

    def __init__(self, dimension: int, *, is_rough: bool) -> None:
        self.uses = 0
        self._is_rough = is_rough
        self._kernels = {"value": Kernel(dimension, noisy=is_rough)}

    @property
    def shape(self) -> Floats:
        """The shape of the value's metric."""
        return self._kernels["value"].shape

    @property
    def is_lost(self) -> bool:
        """Whether the value's length scales are so short that its model sees little but noise."""
        return self._kernels["value"].spread > _LOST_SPREAD

    def acquisition(self, context: SearchContext, region: Region) -> Acquisition:
        """What models of the results nearest to the region's centre expect."""
        archive = context.archive
        count = _NEIGHBOURS_PER_VARIABLE * context.dimension + _MORE_NEIGHBOURS
        count = min(count * (1 + context.noisy) + context.workers // 2, _MOST_NEIGHBOURS)
        is_usable = usable(context)[region.rows]
        near, failed = region.rows[is_usable][:count], region.rows[~is_usable][:count]
        points, values = archive.points[near], archive.terms[near, 0]
        origin = values[np.isfinite(values).argmax()]
        if context.noisy:  # The warp is steepest at its origin, where it would magnify the noise.
            origin = 2 * values.min() - np.median(values)
        models = self.models(context, near, {"value": (values, origin)})
        return Acquisition(
            region,
            models[0],
            models[1:],
            is_noisy=context.noisy,
            is_feasible=bool((archive.constraints[region.row] <= 0).all()),
            succeeded=points,
            failed=archive.points[failed],
        )

    def models(
        self, context: SearchContext, rows: Ints, terms: dict[str, tuple[Floats, float]]
    ) -> list[GaussianProcess]:
        """Models at some rows: of `terms` (values and origin), then of the binding constraints."""
        self.uses += 1
        points, binding = context.archive.points[rows], _binding(context.archive.constraints[rows])
        outputs = terms | {name: (column, 0.0) for name, column in binding.items()}
        self._kernels = {name: self._kernels[name] for name in outputs if name in self._kernels}
        return [self._model(context, name, points, *outputs[name]) for name in outputs]

    def _model(
        self, context: SearchContext, name: str, points: Floats, values: Floats, origin: float
    ) -> GaussianProcess:
        """The model of one output, whose kernel is fitted further if that is due."""
        is_known = np.isfinite(values)
        if is_known.any():
            points, values = points[is_known], values[is_known]
        else:  # No neighbour was run, since each broke a constraint that is checked first.
            values, origin = np.zeros(len(values)), 0.0
        is_new = self.uses == 1 or name not in self._kernels
        if is_new:
            self._kernels[name] = Kernel(context.dimension, noisy=self._is_rough)
        kernel = self._kernels[name]
        kernel.scales = context.scales.copy()
        if context.noisy:
            kernel.least_noise = _LEAST_NOISE
        if is_new or len(values) < 3 * context.dimension or self.uses % _FIT_INTERVAL == 0:
            kernel.fit(points, values, _FIRST_STEPS if is_new else _LATER_STEPS, origin)
        return GaussianProcess(points, values, kernel, origin)


def _binding(constraints: Floats) -> dict[str, Floats]:
    """The columns of `(n, k)` constraint values that may bind, by name. Row 0 is the centre's."""
    highest = np.fmax.reduce(constraints, axis=0)
    ranges = highest - np.fmin.reduce(constraints, axis=0)
    columns = np.flatnonzero(highest + ranges / 2 > 0)
    relative = constraints / np.fmax(ranges, abs(highest))
    columns = columns[np.argsort(-relative[0, columns], kind="stable")]
    outputs = {str(column): constraints[:, column] for column in columns[:_MOST_CONSTRAINTS]}
    if len(columns) > _MOST_CONSTRAINTS:
        outputs["others"] = np.fmax.reduce(relative[:, columns[_MOST_CONSTRAINTS:]], axis=1)
    return outputs
