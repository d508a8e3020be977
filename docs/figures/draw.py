"""Draws the pictures that no study makes: `python docs/figures/draw.py`.

It runs three of the examples, and so needs ngspice and CalculiX.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from rro_ng.functions import get_function
from rro_ng.report import plot_flights, style
from rro_ng.report.run import fit, plots
from rro_ng.report.run.front import ShownFront
from rro_ng.report.run.summary import RunSummary

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


def run(problem, budget, folder):
    out = Path(folder, problem)
    command = [sys.executable, "-m", "rro_ng.adapters.cli", "run", EXAMPLES / problem, "--quiet"]
    subprocess.run([*command, "--budget", str(budget), "--out", out], check=True)
    return RunSummary(out)


def draw_design(axes, summary):
    rows = np.arange(len(summary.points))
    plots.draw_evaluations(axes, summary, rows + 1, summary.table.values, with_failures=False)
    axes.step(rows + 1, summary.best_so_far(rows), where="post", c="black", label="best so far")
    axes.set(title="A design under limits", xlabel="runs of ngspice", ylabel="power (mW)")
    axes.set_ylim(0, 35)


def draw_fit(axes, summary):
    curve = fit.curves(summary)["shunt"]
    axes.plot(1000 * curve.along, curve.measured, "o", ms=3.5, label="generated data")
    label = f"fit after {len(summary.points)} runs of ngspice"
    axes.plot(1000 * curve.along, curve.fitted, c=style.COLOURS[1], label=label)
    axes.set(title="A calibration", xlabel="time (ms)", ylabel="voltage (V)")


def draw_front(axes, summary):
    plots.draw_evaluations(axes, summary, *summary.table.objectives.T, with_failures=False)
    label = f"front after {len(summary.points)} runs of CalculiX"
    axes.plot(*ShownFront(summary).values.T, label=label, **plots.FRONT)
    axes.set(title="A trade-off", xlabel="mass (kg)", ylabel="sag (mm)", ylim=(0, 18))


def main():
    figure, (design, calibration, trade_off) = style.panels(3, columns=3, size=(3.7, 2.6))
    with tempfile.TemporaryDirectory() as folder:
        draw_design(design, run("amplifier/amplifier.toml", 60, folder))
        draw_fit(calibration, run("ringing/ringing.toml", 40, folder))
        draw_front(trade_off, run("cantilever/trade-off.toml", 60, folder))
    for axes in figure.axes:
        axes.legend(fontsize=8, loc="upper right")
    (HERE / "three-uses.png").write_bytes(style.render(figure, dpi=120))

    bowl = get_function("dejong", 2).shifted([2.5, -1.5])
    flights = plot_flights(bowl, bowl.bounds, ["RRO", "AdaptiveRRO"], budget=1500, vectorized=True)
    (HERE / "flights.png").write_bytes(style.render(flights))


if __name__ == "__main__":
    main()
