"""Small models from engineering and science, with bounds and no other constraint.

Each is written from its textbook equations. The calibrations compare a model with data that the
model itself gave, with 2% to 5% of scatter.
"""

import functools
import math

import numpy as np
from scipy import linalg, signal


def with_scatter(series, share):
    return series * (1 + share * np.random.default_rng(len(series)).standard_normal(len(series)))


def calibration(model, truth, share):
    """The sum of squares between `model` and its own scattered output at `truth`."""
    data = functools.cache(lambda: with_scatter(model(truth), share))
    return lambda x: float(((model(x) - data()) ** 2).sum())


def four_atoms(x):
    """The Lennard-Jones energy, with translation and rotation fixed."""
    atoms = np.array([[0, 0, 0], [x[0], 0, 0], [x[1], x[2], 0], x[3:]])
    squares = ((atoms[:, None] - atoms) ** 2).sum(axis=2)[np.triu_indices(4, 1)] + 1e-6
    return float((squares**-6 - 2 * squares**-3).sum())


def pid_controller(x):
    """The time-weighted error and the effort of a step, for three lags in series."""
    gain, integral, derivative = x
    plant = np.polymul([2, 1], np.polymul([1, 1], [0.5, 1]))
    control = [gain * 0.05 + derivative, gain + integral * 0.05, integral]
    loop = np.polymul(plant, [0.05, 1, 0])
    residues, poles, _ = signal.residue(loop[:-1], np.polyadd(loop, control))
    times = np.linspace(0, 20, 200)
    errors = (np.exp(np.outer(times, poles)) @ residues).real
    return float((times * abs(errors)).mean() * 20 + 0.02 * (gain + derivative))


def coating(x):
    """The mean reflectance of glass under layers of high and low index, in visible light."""
    waves = np.linspace(420, 700, 15)
    electric, magnetic = np.ones(15, complex), np.full(15, 1.52, complex)
    for thickness, index in zip(x, [1.38, 2.1, 1.38, 2.1, 1.38], strict=True):
        phase = 2 * np.pi * index * thickness / waves
        cosine, sine = np.cos(phase), 1j * np.sin(phase)
        electric, magnetic = (
            cosine * electric + sine * magnetic / index,
            sine * index * electric + cosine * magnetic,
        )
    return float((abs((electric - magnetic) / (electric + magnetic)) ** 2).mean())


def epidemic(x):
    contact, onset, recovery, seeds = x
    healthy, exposed, ill, series = 1.0, 10**seeds, 0.0, []
    for _ in range(80):
        caught = healthy * (1 - math.exp(-contact * ill))
        healthy, exposed, ill = (
            healthy - caught,
            exposed + caught - onset * exposed,
            ill + onset * exposed - recovery * ill,
        )
        series.append(ill)
    return np.array(series)


def two_peaks(x):
    axis = np.linspace(0, 10, 60)
    first = x[0] * np.exp(-0.5 * ((axis - x[1]) / x[2]) ** 2)
    return first + x[3] / (1 + ((axis - x[4]) / x[5]) ** 2)


def kernel_regression(x):
    """The error on held-out data, by the logarithms of three lengths and of the ridge."""
    rng = np.random.default_rng(3)
    inputs = rng.random((90, 3))
    targets = np.sin(7 * inputs[:, 0]) + inputs[:, 1] ** 2 + 0.1 * rng.standard_normal(90)
    scaled = inputs / 10 ** np.asarray(x[:3])
    kernel = np.exp(-((scaled[:, None] - scaled[:45]) ** 2).sum(axis=2))
    weights = linalg.solve(kernel[:45] + 10 ** x[3] * np.eye(45), targets[:45])
    return float(np.sqrt(((kernel[45:] @ weights - targets[45:]) ** 2).mean()))


def wind_farm(x):
    """Minus the power of four turbines in Gaussian wakes, over twelve directions of the wind."""
    places = np.reshape(x, (4, 2)) @ [1, 1j]
    angles = np.arange(12) * np.pi / 6
    apart = (places[:, None] - places) * np.exp(-1j * angles)[:, None, None]
    width = 0.4 + 0.12 * abs(apart.real)
    deficits = (apart.real > 0) * 0.08 / width**2 * np.exp(-0.5 * (apart.imag / width) ** 2)
    speeds = 1 - np.sqrt((deficits**2).sum(axis=2))
    return float(-(speeds**3).sum(axis=1) @ (1 + 0.7 * np.cos(angles - 1)) / 12)


def batch_reactor(x):
    """Minus the yield of B in A -> B -> C, by the temperature in each of seven periods."""
    first, second = 1.0, 0.0
    for temperature in np.repeat(x, 6):
        forward = 4000 * math.exp(-2500 / temperature) / 42
        onward = 620000 * math.exp(-5000 / temperature) / 42
        made = first - first / (1 + forward * first)
        first, second = first - made, (second + made) * math.exp(-onward)
    return -second


def antenna(x):
    """The highest side lobe, in decibels, of a symmetric array by its six spacings."""
    directions = np.linspace(0.16, 1, 120)
    pattern = np.cos(2 * np.pi * np.outer(directions, np.cumsum(x) - x[0] / 2)).mean(axis=1)
    return float(20 * np.log10(abs(pattern).max()))


def catchment(x):
    """A river's flow, from a soil store that spills into a quick and a slow reservoir."""
    capacity, shape, split, quick_rate, slow_rate = x
    rng = np.random.default_rng(5)
    soil, quick, slow, flows = capacity / 2, 0.0, 20.0, []
    for rain in (rng.exponential(12, 120) * (rng.random(120) < 0.35)).tolist():
        spilt = max(rain * (soil / capacity) ** shape, soil + rain - capacity)
        soil = (soil + rain - spilt) * (1 - 3 / capacity)
        quick, slow = quick + split * spilt, slow + (1 - split) * spilt
        flows.append(quick_rate * quick + slow_rate * slow)
        quick, slow = quick * (1 - quick_rate), slow * (1 - slow_rate)
    return np.array(flows)


def oral_dose(x):
    """A drug's level in the blood, with absorption and two compartments."""
    absorption, clearance, outward, inward, volume = x
    rates = [
        [-absorption, 0, 0],
        [absorption, -clearance - outward, inward],
        [0, outward, -inward],
    ]
    step, amounts, levels = linalg.expm(0.5 * np.array(rates)), np.array([100.0, 0, 0]), []
    for _ in range(36):
        amounts = step @ amounts
        levels.append(amounts[1] / volume)
    return np.array(levels)


def mass_dampers(x):
    """The peak response of a structure, by the tuning and the damping of two absorbers."""
    s = 1j * np.linspace(0.6, 1.4, 160)
    stiffness = s**2 + 0.02 * s + 1
    for tuning, damping in np.reshape(x, (2, 2)):
        link = 2 * damping * tuning * s + tuning**2
        stiffness = stiffness + 0.03 * s**2 * link / (s**2 + link)
    return float((1 / abs(stiffness)).max())


def linkage(x):
    """The path of a point on the coupler of a four-bar linkage, whose ground link is 4 long."""
    crank, coupler, rocker, along, across = x
    pin = crank * np.exp(1j * np.linspace(0, 2 * np.pi, 12, endpoint=False))
    gap = abs(4 - pin)
    angle = np.arccos(np.clip((coupler**2 + gap**2 - rocker**2) / (2 * coupler * gap), -1, 1))
    path = pin + (along + 1j * across) * (4 - pin) / gap * np.exp(1j * angle)
    return np.r_[path.real, path.imag]


def battery(x):
    """A cell's impedance: a resistance, and two arcs by their resistances and log capacities."""
    s = 1j * np.logspace(-2, 4, 25)
    impedance = x[0] + x[1] / (1 + s * x[1] * 10 ** x[2]) + x[3] / (1 + s * x[3] * 10 ** x[4])
    return np.r_[impedance.real, impedance.imag]


def dispatch(x):
    """The fuel cost of four generators with valve points. The last one meets the demand."""
    powers = np.r_[x, 900 - sum(x)]
    cost = [0.0016, 0.0019, 0.0048, 0.003] @ powers**2 + [7.9, 7.85, 7.97, 8.1] @ powers
    ripples = [120, 90, 60, 40] @ abs(np.sin([0.0315, 0.042, 0.063, 0.02] * (powers - 50)))
    return float(cost + ripples + 20 * max(0, 50 - powers[3], powers[3] - 400))


def slide(x):
    """The time that a bead takes down a wire, by the wire's depth at eight places."""
    depths = np.r_[0, x, 1]
    speeds = np.sqrt(2 * 9.81 * depths)
    return float((2 * np.hypot(1 / 3, np.diff(depths)) / (speeds[1:] + speeds[:-1])).sum())


def throw(x):
    """By how much a spinning ball misses a basket, plus a price for its speed."""
    place, velocity = 2j, x[0] * np.exp(1j * math.radians(x[1])).item()
    while place.imag > 0 and place.real < 18:
        velocity += 0.02 * (-9.81j + (0.004j * x[2] - 0.02 * abs(velocity)) * velocity)
        before, place = place, place + 0.02 * velocity
    reach = (18 - before.real) / (place.real - before.real)
    fall = before.imag / (before.imag - place.imag) if place.imag <= 0 else math.inf
    end = before + (place - before) * (min(reach, fall) if reach > 0 else fall)
    return abs(end - (18 + 3j)) ** 2 + 0.01 * x[0] ** 2 + 1e-4 * x[2] ** 2


def cassini(x):
    from fcmaes import astro

    return astro.Cassini1().fun(np.asarray(x))


_CASSINI = [(-1000, 0), (30, 400), (100, 470), (30, 400), (400, 2000), (1000, 6000)]

#: For each name, the function, its bounds and a start if it has one.
TUNING = {
    "four atoms": (four_atoms, [(0, 2.5)] * 3 + [(-1.5, 2)] * 3, None),
    "PID controller": (pid_controller, [(0.1, 20), (0.01, 10), (0, 15)], [1, 0.2, 0.1]),
    "coating": (coating, [(0, 200)] * 5, None),
    "epidemic": (
        calibration(epidemic, [0.55, 0.25, 0.12, -3.2], 0.05),
        [(0.05, 2), (0.05, 0.9), (0.02, 0.6), (-6, -1)],
        None,
    ),
    "two peaks": (
        calibration(two_peaks, [3, 3.4, 0.7, 1.6, 6.1, 1.1], 0.02),
        [(0, 10), (0, 10), (0.1, 3)] * 2,
        [2, 3, 1, 2, 7, 1],
    ),
    "kernel regression": (kernel_regression, [(-2, 2)] * 3 + [(-8, 1)], None),
    "wind farm": (wind_farm, [(0, 6)] * 8, [1, 1, 1, 3, 3, 1, 3, 3]),
    "batch reactor": (batch_reactor, [(298, 398)] * 7, None),
    "Cassini 1": (cassini, _CASSINI, None),
}

REPORTING = {
    "antenna": (antenna, [(0.25, 1.2)] * 6, None),
    "catchment": (
        calibration(catchment, [140, 1.7, 0.62, 0.45, 0.03], 0.05),
        [(20, 600), (0.1, 5), (0.05, 0.95), (0.1, 0.95), (0.001, 0.1)],
        None,
    ),
    "oral dose": (
        calibration(oral_dose, [1.3, 0.22, 0.5, 0.18, 14], 0.03),
        [(0.1, 5), (0.01, 2), (0.01, 2), (0.01, 2), (2, 60)],
        [1, 0.1, 0.1, 0.1, 20],
    ),
    "mass dampers": (mass_dampers, [(0.5, 1.5), (0.005, 0.4)] * 2, None),
    "linkage": (
        calibration(linkage, [1.2, 3.6, 2.9, 2.2, 1.7], 0.02),
        [(0.3, 2.5), (1, 7), (1, 7), (-4, 5), (-4, 5)],
        None,
    ),
    "battery": (
        calibration(battery, [0.02, 0.035, -1.2, 0.06, 1.4], 0.02),
        [(0, 0.2), (0.001, 0.2), (-3, 1), (0.001, 0.2), (-1, 3)],
        [0.05, 0.05, -2, 0.05, 1],
    ),
    "dispatch": (dispatch, [(100, 600), (100, 400), (50, 200)], None),
    "slide": (slide, [(0.01, 2.5)] * 8, (np.arange(1, 9) / 9).tolist()),
    "throw": (throw, [(5, 40), (5, 80), (-60, 100)], None),
}
