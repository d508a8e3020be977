"""Small engineering models whose objectives differ greatly in size.

Each returns its objectives, all to be minimised, and then any constraints, met at or below 0.
"""

import numpy as np


def cooler(x):
    """A bundle of tubes: pumping power (W) against price, with a duty to meet."""
    tubes, bore, length, flow = x
    speed = flow / (tubes * np.pi * bore**2 / 4)
    reynolds = speed * bore / 1e-6
    friction = max(64 / reynolds, 0.316 * reynolds**-0.25)
    drop = (friction * length / bore + 2.5) * 500 * speed**2
    film = max(3.66, 0.023 * reynolds**0.8 * 7**0.4) * 0.6 / bore
    area = tubes * np.pi * bore * length
    capacity = 4.18e6 * flow
    duty = 50 * capacity * -np.expm1(-area / (1 / film + 4e-4) / capacity)
    return drop * flow / 0.7, 2e4 + 3e3 * area**0.8 + 60 * tubes, 1 - duty / 3e5, speed - 3


def amplifier(x):
    """A transistor stage with a follower: gain (dB), bandwidth (Hz) and power (W)."""
    current, width, length, load, follower = x
    slope = 2 * current / (0.08 + np.sqrt(2 * current * length / (3e-4 * width)))
    output = 1 / (1 / load + current * 2e-8 / length)
    gain = slope * output / (1 + (current * load / 2.5) ** 6)
    capacitance = 1e-9 * width + 2e-12 / (1 + follower / 1e-4)
    miller = 2e3 * (8e-3 * width * length + 3e-10 * width * (1 + gain))
    bandwidth = 1 / (2 * np.pi * (output * capacitance + miller + 2e-13 / follower))
    return -20 * np.log10(0.1 + gain), -bandwidth, 3.3 * (current + follower)


def drone(x):
    """Price against seconds in the air, with the sum of three violations as a third objective."""
    radius, battery, motor, arm, wall = x
    mass = 1 + battery + 4 * motor + 4 * 1600 * arm * 0.06 * wall + 3 * radius**2
    power = (9.81 * mass) ** 1.5 / np.sqrt(2.45 * 4 * np.pi * radius**2) / 0.55
    stress = 2 * 9.81 * mass / 4 * arm / (3e-4 * wall)
    excess = (2 * power - 4 * 3e3 * motor * (0.15 / radius) ** 0.5, stress / 1e5 - 400)
    violation = sum(max(0, each) for each in (*excess, 1e3 * (1.5 * radius - arm)))
    price = 150 * battery + 1600 * motor + 2e5 * arm * wall + 900 * radius**2
    return price, -5.4e5 * battery / power, violation


def isolator(x):
    """A two-stage mount: transmitted force against sag (m). The solver fails near resonance."""
    upper, lower, mass, damping = x
    spin = 2 * np.pi * np.array([12.0, 25.0, 50.0])
    top, bottom = upper + 1j * spin * damping, lower * (1 + 0.05j)
    determinant = (top - 80 * spin**2) * (top + bottom - mass * spin**2) - top**2
    transmitted = abs(top * bottom / determinant).max()
    if transmitted > 1.5:
        return np.nan, np.nan
    return 2e3 * transmitted + mass, 9.81 * (80 / upper + (80 + mass) / lower)


def converter(x):
    """A buck converter: loss (W) against volume (m3), with limits on ripple and flux."""
    frequency, turns, core, gap, capacitance, switch = x
    inductance = 4e-7 * np.pi * turns**2 * core / gap
    ripple = 9 / (inductance * frequency)
    flux = inductance * (10 + ripple / 2) / (turns * core)
    swing = inductance * ripple / (2 * turns * core)
    squared = 100 + ripple**2 / 12
    copper = squared * 2e-8 * turns**2 * 5 / (0.4 * np.sqrt(core))
    iron = 3 * frequency**1.4 * swing**2.5 * 8 * core**1.5
    loss = copper + iron + squared * 0.02 / switch + 4e-6 * frequency * (1 + switch)
    volume = 14 * core**1.5 + 0.02 * capacitance + 1.5e-6 * loss
    return loss, volume, ripple / (8 * frequency * capacitance) - 0.05, flux - 0.35


def flywheel(x):
    """Stored energy (J) against price, with the sum of three violations as a third objective."""
    outer, ratio, height, spin, shaft = x
    mass = 7800 * np.pi * outer**2 * (1 - ratio**2) * height
    energy = mass * outer**2 * (1 + ratio**2) * spin**2 / 4
    stress = 7800 * (spin * outer) ** 2 * (3.3 + 0.7 * ratio**2) / 4
    critical = np.sqrt(48 * 2e11 * np.pi * shaft**4 / 64 / (height + 0.3) ** 3 / mass)
    excess = (stress / 1e6 - 500, 1.2 * spin - critical, 10 * (spin * shaft / 2 - 40))
    return -energy, 4 * mass + 3e5 * shaft**2 + 0.5 * spin, sum(max(0, each) for each in excess)


def reactor(x):
    """A batch of A to B to C: output, waste, heat (J) and price. A runaway gives no result."""
    kelvin, seconds, feed, catalyst = x
    first = 2e5 * catalyst**0.7 * np.exp(-6500 / kelvin)
    second = 4e8 * np.exp(-10_000 / kelvin) * (1 + catalyst)
    if first * feed > 12:
        return (np.nan,) * 4
    left = np.exp(-first * seconds)
    made = first * (left - np.exp(-second * seconds)) / (second - first)
    heat = 4e6 * (kelvin - 290) + 30 * seconds * (kelvin - 290)
    return -feed * made / (seconds + 1800), 1 - left - made, heat, 0.8 * feed + 900 * catalyst


def wall(x):
    """A wall of bricks, boards and panes: price against yearly loss of heat (J)."""
    bricks, boards, panes, glazing, shade = x
    solid = 1 / (0.17 + 0.14 * bricks + 0.55 * boards)
    glass = 5.8 / panes**1.1
    loss = 3e8 * (solid * (1 - glazing) + glass * glazing)
    sun = glazing * 0.86**panes * (1 - 0.6 * shade)
    energy = loss - 9e8 * np.tanh(2 * sun) + 6e9 * (sun * (1 - shade)) ** 2
    price = (1 - glazing) * (45 * bricks + 9 * boards) + glazing * (90 * panes + 120 * shade**2)
    return price, energy, 0.12 - sun, 2.2 * glazing + 0.08 * boards - 0.7 * bricks
