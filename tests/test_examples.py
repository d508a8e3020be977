"""The worked examples: their physics, and their runs with the real solvers."""

import json
import os
import runpy
import shutil

import pytest
from helpers import BIN, CLI, ROOT, mpiexec, run
from scipy.integrate import quad

from rro_ng.storage.log import read_log

BEAM = ROOT / "examples" / "beam"
#: Young's modulus, density and yield stress.
ALLOYS = {
    "steel": (210e9, 7850, 355e6),
    "aluminium": (69e9, 2700, 240e6),
    "titanium": (114e9, 4430, 880e6),
}


def exact(width, root, tip, alloy, load):
    """Mass, stress and deflection of a beam 1 m long, the last by the unit load method."""
    stiffness, density, _ = ALLOYS[alloy]

    def height(s):  # s is the distance from the tip
        return tip + (root - tip) * s

    def moment(s):
        return load * s + 9.81 * density * width * (tip * s**2 / 2 + (root - tip) * s**3 / 6)

    stress = max(6 * moment(n / 1000) / (width * height(n / 1000) ** 2) for n in range(1001))
    deflection = quad(lambda s: 12 * moment(s) * s / (stiffness * width * height(s) ** 3), 0, 1)[0]
    return density * width * (root + tip) / 2, stress, deflection


def test_a_uniform_beam_bends_as_the_textbook_says():
    deck = {"ALLOY": "steel", "WIDTH": 0.03, "ROOT_HEIGHT": 0.1, "TIP_HEIGHT": 0.1}
    deck |= {"LENGTH": 2, "LOAD": 500, "ELEMENTS": 100}
    mass, _, _, stresses, deflections = runpy.run_path(str(BEAM / "beam.py"))["bend"](deck)
    weight, rigidity = 9.81 * 7850 * 0.003, 210e9 * 0.03 * 0.1**3 / 12
    assert mass == pytest.approx(7850 * 0.003 * 2)
    assert stresses[0] == pytest.approx((500 * 2 + weight * 2**2 / 2) / (0.03 * 0.1**2 / 6))
    assert deflections[-1] == pytest.approx((500 * 2**3 / 3 + weight * 2**4 / 8) / rigidity, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("on_ranks", [False, True], ids=["processes", "ranks"])
def test_the_beam_gets_lighter_and_holds(on_ranks, tmp_path):
    command = [*CLI, "run", BEAM / "beam.toml", "--out", "out", "--budget", 80, "--json"]
    command = [*mpiexec(2), *command] if on_ranks else [*command, "--workers", 2]
    done = run(command, tmp_path, PATH=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    result, log = json.loads(done.stdout), read_log(tmp_path / "out" / "log.csv")
    mass, stress, deflection = exact(**result["x"])
    assert result["nfev"] == len(log.ids) == 80 and len(set(log.workers)) == 2
    assert result["fun"] == pytest.approx(mass) and mass < 23.55 / 2  # half the start's
    assert stress < 1.01 * ALLOYS[result["x"]["alloy"]][2] / 1.5 and deflection < 1.01 * 0.025


def needs(program, package):
    reason = f"{program} is not installed: apt install {package}, or run .ci/run"
    return pytest.mark.skipif(shutil.which(program) is None, reason=reason)


def solved(cli, example, budget):
    arguments = ["run", ROOT / "examples" / example, "--out", "out", "--budget", budget, "--json"]
    return json.loads(cli(arguments).out)


@pytest.mark.slow
@needs("ngspice", "ngspice")
def test_the_amplifier_draws_less_power_and_obeys_kirchhoff(cli):
    result = solved(cli, "amplifier/amplifier.toml", 50)
    x, outputs = result["x"], result["outputs"]
    collector_current = (12 - outputs["collector"]) / x["rc"]
    divider_current = (12 - 0.7 - collector_current * x["re"]) / x["top"]  # 0.7 V at the base
    assert result["fun"] == pytest.approx(12e3 * (collector_current + divider_current), rel=0.01)
    assert (
        outputs["gain"] >= 26 and outputs["bandwidth"] >= 400e3 and 4 <= outputs["collector"] <= 8
    )
    assert result["fun"] < read_log("out/log.csv").values[0] / 1.5


@pytest.mark.slow
@needs("ccx", "calculix-ccx")
def test_the_cantilever_gets_lighter_and_bends_as_beam_theory_says(cli):
    result = solved(cli, "cantilever/cantilever.toml", 25)
    width, *heights = (result["x"][name] for name in ("width", "root", "middle", "tip"))
    steps = zip((1200, 800, 400), heights, strict=True)
    sag = sum(4 * 5000 * (arm**3 - (arm - 400) ** 3) / (210e3 * width * h**3) for arm, h in steps)
    assert -result["outputs"]["sag"] == pytest.approx(sag, rel=0.05)
    assert result["fun"] == pytest.approx(7.85e-6 * 400 * width * sum(heights), rel=1e-3)
    assert result["fun"] < 31.086 / 1.5 and heights == sorted(heights, reverse=True)


@pytest.mark.slow
@needs("ngspice", "ngspice")
def test_the_fit_finds_the_circuit_that_generated_its_data(cli):
    result = solved(cli, "ringing/ringing.toml", 60)
    # These errors are those of scipy's curve_fit, with the exact response as the model.
    errors = {"R": 0.599, "L": 2.75e-4, "C": 5.67e-9}
    assert result["standard_errors"] == pytest.approx(errors, rel=0.15)
    for name, true in {"R": 22, "L": 33e-3, "C": 0.68e-6}.items():
        assert abs(result["x"][name] - true) < 3 * errors[name]
    assert result["fit"]["reduced_chi_square"] == pytest.approx(1, abs=0.3)
