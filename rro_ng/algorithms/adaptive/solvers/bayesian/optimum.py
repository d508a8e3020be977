"""The point of a region at which the models' means are best. Random candidates are too coarse."""

import functools

import numpy as np

from rro_ng.arrays import Floats, Mask
from rro_ng.models.gaussian_process import GaussianProcess

from .region import Region

#: The most iterations of SLSQP.
_ITERATIONS = 10
#: Its tolerance, for outputs that change by about 1 across the region.
_TOLERANCE = 1e-7
#: The value's curvature is measured over this share of the region.
_PROBE = 0.1


def optimum(
    region: Region, models: list[GaussianProcess], start: Floats, moves: Mask, margin: float = 0.0
) -> Floats:
    """Minimise the first model by SLSQP from `start`, with the others below 0.

    Only the region's axes in `moves` change. The constraints keep `margin` deviations from 0.
    """
    from scipy.optimize import minimize

    axes, coordinates = region.axes[moves], region.coordinates(start)
    base = start - coordinates[moves] @ axes
    margins = np.array([margin * model.predict(start[None])[1][0] for model in models])
    units = _units(models, start, axes)
    normals, room = _walls(region, base, axes)

    @functools.cache
    def outputs(*z: float) -> tuple[Floats, Floats]:
        """The value, the constraints and the walls of the box, and their gradients."""
        point = base + np.array(z) @ axes
        means, slopes = zip(*(model.slope(point) for model in models), strict=True)
        return (
            np.concatenate([(means + margins) / units, normals @ z - room]),
            np.concatenate([slopes @ axes.T / units[:, None], normals]),
        )

    found = minimize(
        lambda z: outputs(*z)[0][0],
        coordinates[moves].clip(-1, 1),
        jac=lambda z: outputs(*z)[1][0],
        method="SLSQP",
        bounds=[(-1, 1)] * len(axes),
        constraints={
            "type": "ineq",
            "fun": lambda z: -outputs(*z)[0][1:],
            "jac": lambda z: -outputs(*z)[1][1:],
        },
        options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE},
    )
    coordinates[moves] = np.nan_to_num(found.x)
    return np.asarray(region.points(coordinates[None])[0])


def _units(models: list[GaussianProcess], start: Floats, axes: Floats) -> Floats:
    """About how much each model changes across the region. SLSQP expects a curvature near 1."""
    units = np.array([np.linalg.norm(axes @ model.slope(start)[1]) for model in models])
    means = models[0].mean(np.vstack([start, start + _PROBE * axes, start - _PROBE * axes]))
    units[0] += abs(means[1:].mean() - means[0]) / _PROBE**2
    return np.where(units > 0, units, 1.0)


def _walls(region: Region, base: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The limits that cut the region, as `normals @ z <= room` for the points `base + z @ axes`."""
    normals = np.vstack([axes.T, -axes.T])
    room = np.r_[region.limits.high - base, base - region.limits.low]
    cuts = room < abs(normals).sum(axis=1)
    lengths = np.linalg.norm(normals[cuts], axis=1) + 1e-300
    return normals[cuts] / lengths[:, None], room[cuts] / lengths
