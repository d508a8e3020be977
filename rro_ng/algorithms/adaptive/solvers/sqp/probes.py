"""Slopes and curvatures of all outputs, from two probes along each of D directions.

The probes are a share of the last step long, as in Kelley's implicit filtering. So early steps
see through ripples and rounded digits, and later ones converge as with exact gradients.
"""

import numpy as np

from rro_ng.arrays import EPS, Floats, Mask
from rro_ng.spaces.box import Box
from rro_ng.state import Stateful

from .model import LocalModel

#: No probe is longer than this many scales.
_LONGEST = 0.25
#: The probes grow by at most this factor from one step to the next.
_GROWTH = 4
#: Along a steep direction, or near a constraint that hides the value, a probe is shorter, down
#: to this share.
_LEAST_SHARE = 1e-3
#: A probe is at least this many rounding errors of the coordinates long.
_SHORTEST = 1e4 * EPS
#: The probes shrink by this factor after a model whose steps all failed.
_AFTER_FAILURE = 5
#: The probes shrink by this factor after a model that saw no way down.
_AFTER_NO_STEP = 100
#: A probe goes at most this share of the way to a constraint that hides the value.
_TOWARD_HIDDEN = 0.5
#: Constraints' unit normals count as dependent below this singular value.
_DEPENDENT = 1e-6


class Probes(Stateful):
    """Where a descent measures its derivatives.

    Attributes:
        length: That of the longest continuous probe.
        directions: `(D, D)`, orthonormal rows.
        lengths: `(D,)`, along each direction. It is 0 for one that is not probed.
    """

    def __init__(self, dimension: int, *, share: float, radius: float) -> None:
        self.length = min(_LONGEST, share * radius)
        self.directions: Floats = np.eye(dimension)
        self.lengths: Floats = np.zeros(dimension)
        self._share = share
        self._least = 0.0

    def follow_step(self, size: float) -> None:
        self.length = min(_LONGEST, self._share * size, _GROWTH * self.length)

    def shorten(self, *, longest_step: float | None) -> None:
        """After a model has failed down to steps of this size, or has seen none at all."""
        if longest_step is None:
            self.length /= _AFTER_NO_STEP
        else:
            self.length = min(self.length / _AFTER_FAILURE, self._share * longest_step)

    def along_axes(self, origin: Floats, shortest: float) -> None:
        """Lay them out afresh. The next two methods may then improve on that."""
        shortest = max(shortest, _SHORTEST * abs(origin).max())
        self.length = max(self.length, shortest)
        self.directions = np.eye(len(origin))
        self.lengths = np.full(len(origin), self.length)
        self._least = max(_LEAST_SHARE * self.length, shortest)

    def turn(self, hessian: Floats, *, normals: Floats, step: Floats, may_turn: Mask) -> None:
        """Follow the curvature. Each is to meet as much as its share of the last step did."""
        self.directions = _principal_directions(hessian, normals=normals, may_turn=may_turn)
        curvatures = ((self.directions @ hessian) * self.directions).sum(axis=1)
        lengths = self._share * np.sqrt(step @ hessian @ step / curvatures)
        self.lengths = lengths.clip(self._least, self.length)

    def keep_inside(self, model: LocalModel, constraints: Floats, *, hides_value: Mask) -> None:
        """Stay short of the constraints in the mask, which have these values at the origin."""
        is_near = hides_value & (constraints <= 0)
        slopes = abs(model.jacobian[1:][is_near] @ self.directions.T)
        distances = np.fmin(abs(constraints[is_near, None]) / slopes, np.inf)
        reach = _TOWARD_HIDDEN * distances.min(axis=0, initial=np.inf)
        self.lengths = np.minimum(self.lengths, np.maximum(reach, self._least))

    def moves(self, leeway: Box, *, spacing: Floats, moves_integers: bool) -> Floats:
        """`(2 D, D)`. Integers move one step, as in Exler and Schittkowski's MISQP."""
        continuous = np.minimum(self.lengths, leeway.width / 3)
        lengths = np.where(spacing > 0, spacing if moves_integers else 0, continuous)
        # Where one side is beyond a wall, both probes go to the other.
        ahead = np.where(lengths <= leeway.high + spacing / 2, lengths, -2 * lengths)
        behind = np.where(-lengths >= leeway.low - spacing / 2, -lengths, 2 * lengths)
        self.lengths = lengths
        moves = np.array([ahead, behind])[..., None] * self.directions
        return np.asarray(moves.reshape(-1, len(lengths)))


def derivatives(
    outputs: Floats, *, probed: Floats, distances: Floats, is_clipped: Mask
) -> tuple[Floats, Floats]:
    """The `(1 + k, D)` first and second derivatives of the parabolas through three points.

    A probe is left out if it has no value, or if it shows only the 0 at which an output is
    clipped. The other then gives the slope alone. With neither, the slope is 0.

    Args:
        outputs: `(1 + k,)`, at the origin.
        probed: `(2, D, 1 + k)`, at the probes.
        distances: `(2, D)`, how far along its direction each probe is, with its sign.
        is_clipped: `(1 + k,)`, the outputs that are clipped at 0.
    """
    first, second = distances[..., None]
    slopes = (probed - outputs) / distances[..., None]
    slopes[(probed == 0) & is_clipped & (probed[::-1] != 0)] = np.nan
    slopes = np.where(np.isfinite(slopes), slopes, slopes[::-1])
    slopes[~np.isfinite(slopes)] = 0
    curvatures = 2 * (slopes[0] - slopes[1]) / (first - second)
    curvatures[~np.isfinite(curvatures)] = 0
    return (slopes[0] - curvatures * first / 2).T, curvatures.T


def _principal_directions(hessian: Floats, *, normals: Floats, may_turn: Mask) -> Floats:
    """Orthonormal rows: across the active constraints, then the principal axes along them.

    Curvature matters only along the constraints, so probes there measure what the step needs.
    Axes that may not turn, such as those near a wall, stay as they are.
    """
    directions = np.eye(len(hessian))
    block = np.ix_(may_turn, may_turn)
    basis, rank = directions[block], 0
    if len(basis) < 2:
        return directions
    if len(normals):
        _, sizes, basis = np.linalg.svd(normals[:, may_turn])
        rank = int(np.count_nonzero(sizes > _DEPENDENT))
    if rank < len(basis):
        along = basis[rank:]
        principal = np.linalg.eigh(along @ hessian[block] @ along.T)[1]
        directions[block] = np.vstack([basis[:rank], principal.T @ along])
    return directions
