"""Which rows of the archive a model is fitted to, and what one model passes on to the next."""

import numpy as np

from rro_ng.arrays import Floats, Ints, Mask
from rro_ng.models.residuals import Neighbourhood, ResidualModel, compressed
from rro_ng.state import Stateful

from ...archive import Archive
from .log_scale import LogScale

#: A model has this many neighbours for each parameter, and a few more.
_NEIGHBOURS_PER_VARIABLE = 3
_MORE_NEIGHBOURS = 4
#: Outputs above this are left out, as their powers would overflow.
_LARGEST_OUTPUT = 1e100
#: The metric is the Gauss-Newton matrix to this power, since sensitive directions also bend most.
_METRIC_POWER = 0.75
#: Every direction gets this share of the metric's largest eigenvalue besides.
_METRIC_FLOOR = 0.01
#: A neighbour is doubted by this share of its distance, if its change is of the usual size.
_DOUBT = 0.1
#: The noise that is assumed at first, as a share of the curvature.
_FIRST_NOISE = 1e-7
_LEAST_NOISE = 1e-10
_MOST_NOISE = 1e-4
#: Each model is compared with one that has this many times more noise, or less.
_NOISE_FACTOR = 5.0
#: More noise is believed only if it raises the log likelihood by this much.
_NOISE_EVIDENCE = 0.5
#: A model with no history starts from this much noise, and has so many fits to correct that.
_NOISE_OF_FIVE_DIGITS = 1e-5
_SETTLING_FITS = 4


class ModelBuilder(Stateful):
    """Fits models of the residuals and the constraints to the rows nearest to a centre.

    Attributes:
        scale: Its axes are modelled. Rows that differ from the centre in others are left out.
        noise: As in `Neighbourhood`. Few printed digits raise it.
        sensitivities: The length of each of the last Jacobian's columns, or None before that.
    """

    def __init__(self, scale: LogScale) -> None:
        self.scale = scale
        self.noise = _FIRST_NOISE
        self.sensitivities: Floats | None = None
        self.metric = np.eye(scale.dimension)
        self._tries_more_noise = False

    def residuals(
        self, archive: Archive, centre: Floats, residuals: Floats, *, is_compressed: bool = True
    ) -> ResidualModel | None:
        """None if there is no neighbour. Compressed residuals are fewer, and have the same cost."""
        rows, steps = self._nearest(archive, centre, archive.terms[:, 0] < np.inf)
        # The centre's residuals, and then the changes to each neighbour. Rows can be long, so
        # they are copied only once.
        table = archive.terms[np.append(0, rows)]
        table -= residuals
        table[0] = residuals
        is_usable = np.einsum("ij,ij->i", table, table) < _LARGEST_OUTPUT**2
        if not (is_usable[0] and is_usable[1:].any()):
            return None
        if not is_usable.all():
            table, steps = table[is_usable], steps[is_usable[1:]]
        table = compressed(table) if is_compressed else table
        doubts = self._doubts(steps, table)

        def fit(noise: float) -> ResidualModel:
            neighbourhood = Neighbourhood(steps, self.metric, noise, doubts)
            return ResidualModel(neighbourhood, table[0], table[1:])

        model = fit(self.noise)
        self._tries_more_noise = more = not self._tries_more_noise
        noise = self.noise * _NOISE_FACTOR if more else self.noise / _NOISE_FACTOR
        if len(steps) > len(self.metric) + 2 and _LEAST_NOISE < noise < _MOST_NOISE:
            other = fit(noise)
            if other.misfit < model.misfit - _NOISE_EVIDENCE * more:
                model, self.noise = other, noise
        return model

    def settled(self, archive: Archive, centre: Floats, residuals: Floats) -> ResidualModel | None:
        """A model of all residuals, once the metric and the noise have had time to adapt.

        None unless it has more neighbours than slopes, by which to judge its errors.
        """
        self.noise = _NOISE_OF_FIVE_DIGITS
        for _ in range(_SETTLING_FITS):
            model = self.residuals(archive, centre, residuals)
            if model is None or len(model.neighbourhood.stretched) <= self.scale.dimension:
                return None
            self.learn_from(model.jacobian)
        return self.residuals(archive, centre, residuals, is_compressed=False)

    def constraints(self, archive: Archive, centre: Floats, values: Floats) -> ResidualModel:
        is_known = np.asarray((abs(archive.constraints) < _LARGEST_OUTPUT).all(axis=1))
        rows, steps = self._nearest(archive, centre, is_known)
        neighbourhood = Neighbourhood(
            steps, np.eye(len(self.metric)), self.noise, np.zeros(len(rows))
        )
        return ResidualModel(neighbourhood, values, archive.constraints[rows] - values)

    def learn_from(self, jacobian: Floats) -> None:
        """Shape the next model's metric by this `(m, modelled D)` Jacobian."""
        normal = jacobian.T @ jacobian
        self.sensitivities = np.sqrt(normal.diagonal())
        if 0 < normal.max() < np.inf:
            values, vectors = np.linalg.eigh(normal / normal.max())
            shares = np.maximum(values / values[-1], 0) ** _METRIC_POWER
            self.metric = (vectors * (shares + _METRIC_FLOOR)) @ vectors.T

    @property
    def shortest_probe(self) -> float:
        """A forward difference is best at about the root of the noise."""
        return float(np.sqrt(self.noise))

    def _nearest(self, archive: Archive, centre: Floats, is_usable: Mask) -> tuple[Ints, Floats]:
        steps = self.scale.steps(centre, archive.points)
        distances = np.linalg.norm(steps, axis=1)
        held = ~self.scale.axes
        is_alike = np.isclose(archive.points[:, held], centre[held], rtol=1e-12, atol=0).all(axis=1)
        rows = np.flatnonzero(is_usable & is_alike & (distances > 0))
        count = _NEIGHBOURS_PER_VARIABLE * len(self.metric) + _MORE_NEIGHBOURS
        # A difference's error grows with its length, and with the noise over its length.
        errors = distances[rows] + self.noise / distances[rows]
        rows = rows[np.argsort(errors, kind="stable")[:count]]
        return rows, steps[rows]

    def _doubts(self, steps: Floats, table: Floats) -> Floats:
        """An exponential can make a neighbour's residuals vast, and no polynomial should follow."""
        if self.sensitivities is None:
            return np.zeros(len(steps))
        lengths = np.linalg.norm(table, axis=1)
        usual = max(lengths[0], self.sensitivities.max(), np.finfo(float).tiny)
        excess = np.minimum(lengths[1:] / usual, 1e15)
        return np.asarray(_DOUBT * excess**2 * np.linalg.norm(steps, axis=1))
