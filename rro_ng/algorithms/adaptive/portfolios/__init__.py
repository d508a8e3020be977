"""The portfolios: tables that say which solvers run, when, and with what share."""

from rro_ng.spaces.goals import Goal
from rro_ng.spaces.lattice import Lattice

from .constrained import CONSTRAINED
from .fit import FIT
from .front import FRONT
from .integer import INTEGER, is_mostly_integers
from .model_first import model_first
from .noisy import NOISY
from .plain import PLAIN
from .table import Portfolio

PORTFOLIOS: dict[str, Portfolio] = {
    "plain": PLAIN,
    "constrained": CONSTRAINED,
    "integer": INTEGER,
    "noisy": NOISY,
    "fit": FIT,
    "front": FRONT,
}
#: The names of the portfolios that take the place of these when evaluations are few.
MODEL_FIRST = {
    name: f"{name}, model first" for name in ("plain", "constrained", "integer", "noisy")
}
PORTFOLIOS |= {new: model_first(PORTFOLIOS[name]) for name, new in MODEL_FIRST.items()}


def portfolio_for(goal: Goal, constraints: int, noisy: bool, lattice: Lattice | None) -> str:
    """The name of the portfolio for a problem."""
    if goal.name in PORTFOLIOS:
        return goal.name
    if noisy:
        return "noisy"
    if constraints:
        return "constrained"
    return "integer" if lattice is not None and is_mostly_integers(lattice) else "plain"
