"""The covariance of a fit's parameters, from a Jacobian that is itself uncertain."""

from typing import NamedTuple

import numpy as np

from rro_ng.arrays import Floats, Mask

#: A direction is lost in the Jacobian's error if its singular value is below this many errors.
_RESOLVED = 2.0
#: That error is at least this share of the largest singular value, because of rounding.
_LEAST_ERROR = 1e-9
#: A parameter is undetermined if lost directions add at least this many times its variance.
_DOMINANT = 4.0


class Uncertainty(NamedTuple):
    """`(D, D)` and `(D,)`. The covariance of undetermined parameters means nothing."""

    covariance: Floats
    undetermined: Mask


def uncertainty(
    jacobian: Floats, error: float, residuals: Floats, absolute_sigma: bool
) -> Uncertainty:
    """The linearised covariance, as scipy's `curve_fit` has it.

    Args:
        jacobian: `(m, D)`, with columns scaled so that their errors are alike.
        error: About the length of the error in `jacobian @ v`, for a unit vector v.
        absolute_sigma: The residuals have a deviation of 1. Otherwise it is estimated from them,
            and is infinite if the parameters can fit them all exactly.
    """
    _, singular, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    singular = np.pad(singular, (0, len(directions) - len(singular)))
    error = max(error, _LEAST_ERROR * singular[0])
    is_resolved = singular > _RESOLVED * error
    root = directions[is_resolved] / singular[is_resolved, None]
    inverse = root.T @ root
    lost = np.square(directions[~is_resolved]).sum(axis=0)
    undetermined = lost > _DOMINANT * error**2 * inverse.diagonal()
    if absolute_sigma:
        return Uncertainty(inverse, undetermined)
    freedom = len(residuals) - len(root)
    if not freedom:
        return Uncertainty(np.full_like(inverse, np.inf), undetermined)
    return Uncertainty(inverse * (residuals @ residuals) / freedom, undetermined)
