"""Generated calibrations: a model, data made from it with seeded noise, bounds and a start.

The solver was tuned on the models in `TUNING` alone. Figures come from those in `REPORTING`.
"""

import functools
import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special

T = np.linspace(0.02, 1, 30)
LONG = np.linspace(0, 1, 80)
DECADES = np.logspace(-3, 1, 20)
_GRID = np.random.default_rng(0).random((4, 36))
U, V, W, Z = _GRID
_MIXING = np.random.default_rng(1).normal(size=(12, 12))


class Model(NamedTuple):
    """`places` lists the parameters that are positions, which a start misses by less."""

    kind: str
    curve: Callable
    sizes: list
    places: tuple = ()
    unmodelled: np.ndarray | float = 0.0  # in the data and not in the curve, as a share of it


def solved(slope, start, times):
    """The `(states, times)` solution of a differential equation, or NaN if it blows up."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", integrate.ODEintWarning)
        try:
            path = integrate.odeint(slope, start, [0, *times], rtol=1e-9, atol=1e-12, mxstep=600)
        except (integrate.ODEintWarning, ArithmeticError):
            return np.full((len(start), len(times)), np.nan)
    return path[1:].T


def linear_system(matrix, start, times):
    rates, modes = np.linalg.eig(matrix)
    weights = np.linalg.lstsq(modes, start)[0]
    return ((modes * weights) @ np.exp(np.outer(rates, times))).real


def decays(p, times):
    return p[::2] @ np.exp(-np.outer(p[1::2], times))


def bell(x):
    return np.exp(-(x**2) / 2)


def peaks(p, shape):
    return sum(h * shape((LONG - c) / w) for h, c, w in p.reshape(-1, 3))


def lorentz(x):
    return 1 / (1 + x**2)


def fast_equilibrium(p):
    forth, back, drain, decay = p
    matrix = [[-forth, back, 0], [forth, -back - drain, 0], [0, drain, -decay]]
    return linear_system(matrix, [1, 0, 0], DECADES)[1:].ravel()


def compartments(p):
    a, b, c, d, out, dose = p
    matrix = [[-a - c - out, b, d], [a, -b, 0], [c, 0, -d]]
    return linear_system(matrix, [dose, 0, 0], 3 * DECADES)[:2].ravel()


def enzyme(p):
    bind, release, turn = p.tolist()

    def slope(y, _):
        free, bound = y.tolist()
        net = bind * free * (0.3 - bound) - release * bound
        return [-net, net - turn * bound]

    return solved(slope, [1, 0], DECADES).ravel()


def radicals(p):
    form, pair, attack = p.tolist()

    def slope(y, _):
        fuel, radical = y.tolist()
        return [-form * fuel - attack * fuel * radical, form * fuel - pair * radical**2]

    return (solved(slope, [1, 0], DECADES) * [[1], [100]]).ravel()


def culture(p):
    rate, half, gain, death = p.tolist()

    def slope(y, _):
        cells, food = y.tolist()
        growth = rate * cells * food / (half + abs(food))
        return [growth - death * cells, -growth / gain]

    return solved(slope, [0.1, 5], 20 * T[::2]).ravel()


def thermal_network(p):
    chip, sink, inner, outer = p
    matrix = np.array([[-inner, inner], [inner, -inner - outer]]) / [[chip], [sink]]
    if not np.isfinite(matrix).all():
        return np.full(40, np.nan)
    return linear_system(matrix, [80, 20], 100 * DECADES).ravel()


def impedance(p):
    omega = np.logspace(0, 6, 20)
    total = p[0] + p[1] / (1 + 1j * omega * p[1] * p[2]) + p[3] / (1 + 1j * omega * p[3] * p[4])
    return np.concatenate([total.real, total.imag])


def resonance(p):
    omega = 2e3 * T
    return p[0] / np.hypot(p[1] - p[2] * omega**2, p[3] * omega)


def beacons(p):
    return np.hypot(p[0] - 900 * U, p[1] - 900 * V) / p[2] + p[3]


def layer(p):
    return np.tanh(np.outer(2 * T - 1, p[:3]) + p[3:6]) @ p[6:]


def coupled(p, rows):
    mixed = _MIXING[:rows, : len(p)] @ p
    return mixed + 0.3 * np.roll(mixed, 1) ** 2


def columns(p):
    profile = np.interp(LONG, np.linspace(0, 1, len(p)), p)
    return np.concatenate([np.cumsum(1 / profile) / 80, np.sqrt(abs(profile[::8]))])


STIFF, DECAYS, SCALED = "differential equations", "exponentials", "badly scaled"
LARGE, FEW, PEAKS, RATIONAL = "large residuals", "few residuals", "peaks", "rational"
OTHER = "other"
WAVE = np.sin(17 * T)

# fmt: off
TUNING = {
    "fast equilibrium": Model(STIFF, fast_equilibrium, [400, 150, 2, 0.3]),
    "enzyme": Model(STIFF, enzyme, [300, 40, 1.5]),
    "thermal network": Model(STIFF, thermal_network, [0.02, 30, 0.1, 0.15]),
    "two decays": Model(DECAYS, lambda p: decays(p, 4 * T), [3, 0.7, 5, 4]),
    "three decays": Model(DECAYS, lambda p: decays(p, DECADES), [1, 0.5, 2, 4, 1.5, 25]),
    "rise and fall": Model(
        DECAYS, lambda p: p[4] + decays(p[:4], 600 * T), [4, 0.005, -3, 0.012, 0.7]),
    "ringing": Model(
        DECAYS, lambda p: p[0] * np.exp(-p[1] * T) * np.cos(p[2] * T + p[3]), [5, 2, 9, 0.6], (2,)),
    "Arrhenius": Model(SCALED, lambda p: p[0] * np.exp(-p[1] / (500 + 150 * T)), [3e7, 7000], (1,)),
    "diode": Model(
        SCALED, lambda p: p[0] * np.log1p(DECADES * 1e-2 / p[1]) + p[2] * DECADES * 1e-2,
        [0.04, 2e-9, 1.5]),
    "resonance": Model(SCALED, resonance, [2e3, 5e4, 0.04, 15]),
    "vapour": Model(
        SCALED, lambda p: 10 ** (p[0] - p[1] / (p[2] + 20 + 100 * T)), [5, 1600, 220], (0,)),
    "creep": Model(SCALED, lambda p: p[0] * (p[1] + 40 * T) ** p[2], [3e3, 25, -1.3]),
    "wrong decay": Model(LARGE, lambda p: decays(p[:2], T) + p[2], [10, 4, 1], (), 0.6 * WAVE),
    "wrong sigmoid": Model(
        LARGE, lambda p: p[0] * special.erf((T - p[1]) / p[2]) + p[3], [2, 0.5, 0.2, 3], (1,),
        0.5 * WAVE),
    "squared misfit": Model(
        LARGE, lambda p: (p[0] * U + p[1] * V - 1) ** 2 + (p[2] * W - p[3] * Z) ** 2,
        [1, 2, 1.5, 0.7], (), 2 * np.sin(40 * U)),
    "three of six": Model(FEW, lambda p: coupled(p, 3), [1, -2, 0.5, 1.5, -1, 2]),
    "sparse decays": Model(FEW, lambda p: decays(p, DECADES[10::4]), [300, 0.2, 50, 3]),
    "two bells": Model(
        PEAKS, lambda p: peaks(p[:6], bell) + p[6], [90, 0.35, 0.08, 60, 0.6, 0.1, 8], (1, 4)),
    "narrow line": Model(
        PEAKS, lambda p: p[0] * lorentz((650 + 60 * LONG - p[1] * 1e3) / p[2]),
        [2e-3, 0.68, 6], (1, 1, 1)),
    "cubic ratio": Model(
        RATIONAL, lambda p: np.polyval(p[:3], 50 * T) / np.polyval([*p[3:], 1], 50 * T),
        [0.05, -0.4, 6, 2e-4, 3e-3, 0.02]),
    "inhibition": Model(
        RATIONAL, lambda p: p[0] * U / (p[1] * (1 + V / p[2]) + U + U**2 / p[3]),
        [40, 0.2, 0.4, 0.8]),
    "polynomial": Model(OTHER, lambda p: np.polyval(p, 100 * T), [2e-8, -3e-6, 2e-4, -0.05, 3]),
    "beacons": Model(OTHER, beacons, [300, 500, 340, 0.4]),
    "layer": Model(OTHER, layer, [3, 5, 4, -2, 0.5, 2.5, 1, -1.5, 2]),
    "twelve coupled": Model(OTHER, lambda p: np.append(coupled(p, 12), p), [1, -0.5, 0.7] * 4),
    "dose": Model(
        OTHER, lambda p: p[0] + p[1] / (1 + (p[2] / (1e-6 * DECADES)) ** p[3]), [5, 90, 2e-7, 1.3]),
}

REPORTING = {
    "compartments": Model(STIFF, compartments, [60, 25, 1.2, 0.3, 0.8, 500]),
    "radicals": Model(STIFF, radicals, [0.3, 2e4, 150]),
    "culture": Model(STIFF, culture, [0.6, 1.2, 0.5, 0.05]),
    "four decays": Model(
        DECAYS, lambda p: decays(p, np.logspace(-4, 1, 40)), [2, 0.4, 1, 5, 3, 60, 1.5, 900]),
    "close decays": Model(DECAYS, lambda p: decays(p, 2e-6 * T), [800, 1e6, 500, 3.5e6]),
    "absorption": Model(
        DECAYS, lambda p: p[0] * (np.exp(-p[1] * 24 * T) - np.exp(-p[2] * 24 * T)),
        [12, 0.15, 0.9]),
    "stretched": Model(
        DECAYS, lambda p: p[0] * np.exp(-((DECADES / p[1]) ** p[2])) + p[3], [70, 0.3, 0.6, 4]),
    "impedance": Model(SCALED, impedance, [20, 300, 2e-7, 900, 4e-5]),
    "glow": Model(
        SCALED, lambda p: p[0] / (0.5 + 4 * T) ** 5 / np.expm1(14388 / (0.5 + 4 * T) / p[1]) + p[2],
        [4e8, 2200, 3e4]),
    "hardening": Model(
        SCALED, lambda p: (p[0] + p[1] * (0.3 * U) ** p[2]) * (1 + p[3] * 9 * V),
        [3e8, 6e8, 0.35, 0.02]),
    "shear thinning": Model(
        SCALED, lambda p: p[0] + p[1] * (1 + (p[2] * 1e3 * DECADES) ** 2) ** -p[3],
        [40, 2e3, 0.05, 0.3]),
    "tunnelling": Model(
        SCALED, lambda p: p[0] * (5 + 5 * T) ** 2 * np.exp(-p[1] / (5 + 5 * T)), [2e-7, 35]),
    "wrong growth": Model(
        LARGE, lambda p: p[0] * np.exp(-p[1] * np.exp(-p[2] * T)), [50, 4, 5], (), 0.7 * WAVE),
    "wrong beacons": Model(LARGE, beacons, [600, 250, 1500, 0.1], (), 0.8 * np.sin(50 * W)),
    "wrong powers": Model(
        LARGE, lambda p: p[0] * U ** p[1] * V ** p[2] + p[3] * W, [8, 0.7, 1.4, 1], (),
        1.2 * np.sin(60 * Z)),
    "five of ten": Model(FEW, lambda p: coupled(p, 5), [0.6, -1.2] * 5),
    "sparse impedance": Model(FEW, lambda p: impedance(p)[5::12], [20, 300, 2e-7, 900, 4e-5]),
    "three lines": Model(
        PEAKS, lambda p: peaks(p, lorentz), [5, 0.25, 0.05, 9, 0.5, 0.07, 4, 0.72, 0.06],
        (1, 4, 7)),
    "tailing peak": Model(
        PEAKS, lambda p: p[0] * bell((LONG - p[1]) / p[2]) * special.erfc(p[3] * (p[1] - LONG))
        + p[4] * LONG, [4e4, 0.4, 0.15, 9, 5e3], (1,)),
    "dispersion": Model(
        RATIONAL, lambda p: 1 + p[0] / (1 - p[1] / (0.2 + 2 * T) ** 2)
        + p[2] / (1 - p[3] / (0.2 + 2 * T) ** 2), [1.1, 0.012, 0.9, 14]),
    "two sites": Model(
        RATIONAL, lambda p: p[::2] @ (DECADES / (p[1::2, None] + DECADES)),
        [0.02, 0.01, 0.05, 0.8]),
    "surface rate": Model(
        RATIONAL, lambda p: p[0] * U * V / (1 + p[1] * U + p[2] * V + p[3] * W) ** 2,
        [900, 3, 1.5, 0.8]),
    "plume": Model(
        OTHER, lambda p: p[0] * bell((U - p[1]) / p[2]) * bell((V - p[3]) / p[4]),
        [3e-5, 0.45, 0.25, 0.55, 0.35], (1, 3)),
    "aquifer": Model(OTHER, lambda p: special.exp1(p[1] / p[0] / DECADES) / p[0], [4e-3, 2e-5]),
    "fifteen layers": Model(OTHER, columns, [1, 3, 0.5, 2, 6] * 3),
}
# fmt: on
MODELS = TUNING | REPORTING


class Problem:
    """One draw of a model. Odd draws have poor starts, and the bounds change every second draw.

    Draws 6 and 7 start one parameter at 0, and with the wrong sign.

    Attributes:
        lowest: The cost that scipy reaches from the parameters that made the data.
    """

    def __init__(self, name, draw):
        self.model = model = MODELS[name]
        rng = np.random.default_rng([zlib.crc32(name.encode()), draw])
        self.dimension = count = len(model.sizes)
        # A position that is listed k times is known 6 ** k times better than other parameters.
        doubt = 6.0 ** -np.bincount(np.array(model.places, dtype=int), minlength=count).clip(0, 2)
        self.truth = model.sizes * np.exp(0.15 * doubt * rng.normal(size=count))
        self.is_poor = bool(draw % 2)
        self.x0 = self.truth * np.exp(
            (1.5 if self.is_poor else 0.5) * doubt * rng.normal(size=count)
        )
        self.bounds = self._bounds(min(draw % 8 // 2, 2), rng)
        if draw % 8 >= 6:
            self.x0[rng.choice(np.flatnonzero(doubt == 1))] *= -0.3 if self.is_poor else 0.0
        while not half_square(self.curve(self.x0)) < np.inf:
            self.x0 = (self.x0 + self.truth) / 2

        clean = self.curve(self.truth)
        level = np.sqrt(np.mean(clean**2))
        self.sigma = 0.0 if model.kind == FEW else level * 10 ** rng.uniform(-3, -1.7)
        self.data = clean + level * model.unmodelled + self.sigma * rng.normal(size=len(clean))

    def _bounds(self, style, rng):
        """From 0, over several powers of ten, or wide on both sides of 0."""
        largest = np.maximum(abs(self.truth), abs(self.x0))
        smallest = np.minimum(abs(self.truth), abs(self.x0))
        above, below = 10 ** rng.uniform(0.5, 3, (2, self.dimension))
        near = [0 * largest, smallest / below, -largest * above][style]
        return np.sort(np.sign(self.truth) * [near, largest * above], axis=0).T

    def curve(self, x):
        with np.errstate(all="ignore"):
            return self.model.curve(np.asarray(x, dtype=float))

    def residuals(self, x):
        return self.curve(x) - self.data

    def cost(self, x):
        return half_square(self.residuals(x))

    @functools.cached_property
    def lowest(self):
        if not self.sigma:
            return 0.0
        tight = dict.fromkeys(("ftol", "xtol"), 1e-12) | {"gtol": None, "x_scale": "jac"}
        size = abs(self.truth)
        return optimize.least_squares(
            lambda u: self.residuals(u * size),
            self.truth / size,
            bounds=self.bounds.T / size,
            max_nfev=300,
            **tight,
        ).cost


def half_square(residuals):
    with np.errstate(all="ignore"):
        return float(np.fmin(residuals @ residuals / 2, np.inf))


def printed(values, digits=5):
    """The values as a program prints them."""
    return np.array([float(f"{value:.{digits}g}") for value in values])


problem = functools.cache(Problem)
