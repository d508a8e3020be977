"""Designs that ngspice and CalculiX evaluate, and formulas with the same habits.

The habits are those of real solvers: outputs with few digits, runs that fail, and sizes from a
catalogue. Each function gives the value and then the constraints, or raises `Failed`.
"""

import functools
import math
import re
import subprocess
import tempfile
from pathlib import Path

import designs
import numpy as np

E12 = [1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2]


class Failed(Exception):
    """The solver gave no result."""


def e12(position, lowest):
    return lowest * E12[int(position) % 12] * 10 ** (int(position) // 12)


def digits(number, count):
    return float(f"{number:.{count}g}")


def ngspice(deck, *labels):
    """The number after each label, to four digits."""
    output = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True).stdout
    found = [re.search(rf"^{label} += +(\S+)", output, re.MULTILINE) for label in labels]
    if not all(found):
        raise Failed
    return [digits(float(match[1]), 4) for match in found]


@functools.cache
def calculix(deck):
    """The tables of numbers that a job prints, by the first word of their titles."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(deck)
        subprocess.run(["ccx", "job"], cwd=folder, capture_output=True)
        lines = Path(folder, "job.dat").read_text().splitlines()
    tables = {}
    for words in filter(None, map(str.split, lines)):
        if words[0].isalpha():
            rows = tables.setdefault(words[0], [])
        else:
            rows.append([float(word) for word in words if not word.startswith("_")])
    if "stresses" not in tables:
        raise Failed
    return {title: np.array(rows) for title, rows in tables.items()}


def amplifier(x):
    """The widest band of a common-emitter stage from stock resistors, for its gain and power."""
    deck = f"""amplifier
vcc vcc 0 12
vin in 0 dc 0 ac 1
rs in a 600
cin a b 10u
r1 vcc b {e12(x[0], 1e4)}
r2 b 0 {e12(x[1], 1e3)}
rc vcc c {e12(x[2], 100)}
re e f {x[3]}
rb f 0 {x[4]}
ce f 0 470u
q1 c b e npn
cout c out 10u
rl out 0 20k
cl out 0 10p
.model npn npn(is=1e-14 bf=180 vaf=80 cjc=4p cje=10p tf=0.4n rb=30)
.control
op
let power = -12 * i(vcc)
let room = v(c) - v(e)
print power room
ac dec 10 1k 1g
meas ac gain find vdb(out) at=10k
let edge = max(gain, 0) - 3
meas ac band when vdb(out)=$&edge fall=1
.endc
.end
"""
    band, gain, power, room = ngspice(deck, "band", "gain", "power", "room")
    return [-band, 26 - gain, power - 0.03, 2 - room]


def ladder_filter(x):
    """The ripple of a low-pass ladder with stock capacitors, for its rejection and its edge."""
    deck = f"""ladder
vin in 0 dc 0 ac 2
rs in a 50
c1 a 0 {e12(x[0], 1e-10)}
l1 a p {x[3]}u
r1 p b 0.6
c2 b 0 {e12(x[1], 1e-10)}
l2 b q {x[4]}u
r2 q out 0.6
c3 out 0 {e12(x[2], 1e-10)}
rl out 0 50
.control
ac lin 120 25k 3meg
meas ac top max vdb(out) from=25k to=1meg
meas ac bottom min vdb(out) from=25k to=1meg
meas ac leak max vdb(out) from=2.2meg to=3meg
meas ac edge when vdb(out)=-6 fall=1
.endc
.end
"""
    top, bottom, leak, edge = ngspice(deck, "top", "bottom", "leak", "edge")
    return [top - bottom, leak + 35, edge - 1.45e6]


def regulator(x):
    """The idle current of a Zener regulator with a follower, for its voltage and its ripple."""
    deck = f"""regulator
vin in 0 dc 15 ac 1
r1 in m {e12(x[0], 10)}
c1 m 0 {x[2]}u
r2 m b {e12(x[1], 10)}
d1 0 b zener
q1 in b out npn
rl out 0 80
.model zener d(bv={x[3]} ibv=1m rs=12)
.model npn npn(is=1e-13 bf=70 vaf=2000)
.control
op
let idle = (15 - v(m)) / {e12(x[0], 10)}
let level = v(out)
print idle level
ac lin 3 90 110
meas ac ripple find vdb(out) at=100
.endc
.end
"""
    idle, level, ripple = ngspice(deck, "idle", "level", "ripple")
    return [1000 * idle + 0.02 * x[2], 7.8 - level, level - 8.2, ripple + 50]


def plate_in_plane(heights, thickness, length, supports, loads):
    """The largest stress and sag of a strip of quadratic elements, whose height varies."""
    count = len(heights) - 1
    edge = np.interp(np.arange(2 * count + 1) / 2, np.arange(count + 1), heights)
    lines = ["*NODE, NSET=NALL"]
    for column, height in enumerate(edge):
        for row in range(3):
            place = length * column / (2 * count)
            lines.append(f"{3 * column + row + 1}, {place:.4f}, {height * (row - 1) / 2:.4f}")
    lines.append("*ELEMENT, TYPE=CPS8, ELSET=EALL")
    for element in range(count):
        nodes = 6 * element + np.array([1, 7, 9, 3, 4, 8, 6, 2])
        lines.append(", ".join(map(str, [element + 1, *nodes])))
    lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", "210000, 0.3"]
    lines += ["*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL", f"{thickness:.4f}"]
    lines += ["*BOUNDARY", *supports, "*STEP", "*STATIC", "*CLOAD", *loads]
    lines += ["*NODE PRINT, NSET=NALL", "U", "*EL PRINT, ELSET=EALL", "S", "*END STEP", ""]
    tables = calculix("\n".join(lines))
    mass = 7.85e-6 * thickness * length * np.trapezoid(heights) / count
    return mass, abs(tables["stresses"][:, 2]).max(), abs(tables["displacements"][:, 2]).max()


PLATES = [4, 5, 6, 8, 10, 12, 15, 20, 25, 30]


def bracket(x):
    """The lightest tapered cantilever, cut from a stock plate in steps of 5 mm."""
    clamp = ["1, 1, 2", "2, 1, 2", "3, 1, 2"]
    heights, thickness = 5 * np.asarray(x[1:]), PLATES[int(x[0])]
    mass, stress, sag = plate_in_plane(heights, thickness, 900, clamp, ["20, 2, -6000"])
    return [mass, stress - 160, sag - 4, heights.max() - 14 * thickness]


def girder(x):
    """The lightest propped girder from a stock plate, under two loads."""
    supports = ["1, 1, 2", "2, 1, 2", "3, 1, 2", "26, 2, 2"]
    heights, thickness = np.asarray(x[1:]), PLATES[int(x[0])]
    loads = ["14, 2, -30000", "20, 2, -12000"]
    mass, stress, sag = plate_in_plane(heights, thickness, 2400, supports, loads)
    return [digits(mass, 4), digits(stress, 3) - 140, sag - 3, heights.max() - 18 * thickness]


def propeller(x):
    """Minus the efficiency by blade elements, to three digits. A stalled blade gives no result."""
    root_pitch, tip_pitch, chord, speed, blades = x
    radii = np.linspace(0.2, 0.8, 8)
    inflow = np.arctan2(40, speed * radii)
    attack = np.radians(np.linspace(root_pitch, tip_pitch, 8)) - inflow
    if attack.max() > 0.3 or attack.min() < -0.35:
        raise Failed
    lift = 5.7 * attack / (1 + blades * chord / radii)
    drag = 0.01 + (0.02 + 0.1 * blades * chord) * lift**2 + 0.05 * (speed * radii / 300) ** 6
    force = 0.6 * (40**2 + (speed * radii) ** 2) * chord * blades * 0.075
    thrust = force @ (lift * np.cos(inflow) - drag * np.sin(inflow))
    power = force @ ((lift * np.sin(inflow) + drag * np.cos(inflow)) * radii) * speed
    if power <= 0:
        raise Failed
    return [-digits(40 * thrust / power, 3), 600 - digits(thrust, 3)]


def heat_sink(x):
    """A finned sink's temperature, to a tenth of a degree. Fins that touch cannot be meshed."""
    fins, thickness, height, speed = x
    gap = (80 - fins * thickness) / (fins - 1)
    if gap < 0.8 or 2000 < 130 * speed * gap < 2600:
        raise Failed
    transfer = 12 * speed**0.6 * math.tanh(gap / 2.5) ** 2
    reach = math.sqrt(2 * transfer / (0.2 * thickness)) * height / 1000
    area = 2e-4 * fins * height * math.tanh(reach) / reach
    mass = 2.7e-4 * (fins * thickness * height + 400)
    loss = 9 * speed**1.7 / gap**1.2
    return [round(25 + 60 / (transfer * area), 1), digits(mass, 3) - 0.35, digits(loss, 3) - 18]


def with_habits(outputs, count=4, steps=(), failing=0.0):
    """A design with `count` digits, whose first variables count `steps`, and that fails in bands.

    The bands hold the share `failing` of the box.
    """

    def simulate(x):
        x = np.array(x, dtype=float)
        x[: len(steps)] *= steps
        phase = np.log1p(abs(x)) @ (3 + np.arange(len(x)))
        if phase % 1 < failing:
            raise Failed
        return [digits(output, count) for output in outputs(x)]

    return simulate


def gearbox(x):
    """The volume of two stages of gears with whole teeth, for a ratio near 11 and strong teeth."""
    first, second, third, fourth, module, width = x
    ratio = second * fourth / (first * third)
    volume = width * module**2 * (first**2 + second**2 + third**2 + fourth**2) * 7.85e-4
    stress = 6e5 * second / first / (width * module**2 * third * (0.48 - 2.9 / third))
    return [digits(volume, 4), abs(ratio / 11 - 1) - 0.04, digits(stress, 3) - 400]


def _box(name):
    return designs.DESIGNS[name].bounds


#: For each name: the function, its bounds, how many constraints it has, how many of its first
#: variables are whole numbers, and a start if it has one.
TUNING = {
    "amplifier (ngspice)": (
        amplifier,
        [(0, 18), (6, 23), (6, 26), (1, 200), (50, 2000)],
        3,
        3,
        [10, 14, 19, 100, 900],
    ),
    "bracket (CalculiX)": (bracket, [(0, 9)] + [(4, 44)] * 4, 3, 5, [7, 30, 30, 30, 30]),
    "propeller": (
        propeller,
        [(25, 70), (5, 40), (0.04, 0.25), (120, 330), (2, 6)],
        1,
        0,
        [48, 18, 0.12, 220, 3],
    ),
    "stock vessel": (
        with_habits(designs.pressure_vessel, 5, [0.0625] * 2),
        [(1, 99)] * 2 + [(10, 200)] * 2,
        4,
        2,
        None,
    ),
    "failing weld": (
        with_habits(designs.welded_beam, 4, (), 0.25),
        _box("welded beam"),
        7,
        0,
        None,
    ),
    "rounded reducer": (with_habits(designs.speed_reducer), _box("speed reducer"), 11, 0, None),
    "spring": (designs.spring, _box("spring"), 4, 0, None),
    "power laws 2": (designs.DESIGNS["power laws 2"].outputs, _box("power laws 2"), 8, 0, None),
}

REPORTING = {
    "ladder filter (ngspice)": (
        ladder_filter,
        [(8, 26)] * 3 + [(2, 25)] * 2,
        2,
        3,
        [16, 20, 16, 10, 10],
    ),
    "regulator (ngspice)": (regulator, [(6, 32), (6, 32), (1, 220), (6, 12)], 3, 2, None),
    "girder (CalculiX)": (girder, [(0, 9)] + [(40, 320)] * 5, 3, 1, [7] + [240] * 5),
    "heat sink": (heat_sink, [(6, 50), (0.4, 3), (10, 70), (0.5, 8)], 2, 1, [12, 1.5, 30, 2]),
    "gearbox": (gearbox, [(14, 30), (40, 110)] * 2 + [(1, 5), (10, 60)], 2, 4, None),
    "stock I-beam": (
        with_habits(designs.i_beam, 3, [2, 2], 0.2),
        [(5, 40), (5, 25), (0.9, 5), (0.9, 5)],
        2,
        2,
        None,
    ),
    "failing bulkhead": (with_habits(designs.bulkhead, 4, (), 0.25), _box("bulkhead"), 6, 0, None),
    "compressor": (designs.compressor, _box("compressor"), 1, 0, None),
}
