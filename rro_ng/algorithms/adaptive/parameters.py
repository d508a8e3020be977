"""The switches of AdaptiveRRO. There is nothing to tune."""

from dataclasses import dataclass

from rro_ng import checks
from rro_ng.parameters import Parameters, setting


@dataclass(frozen=True)
class AdaptiveParameters(Parameters):
    """Each switch turns off one mechanism, to show what it is worth.

    Attributes:
        moving_roost: The mean moves to a weighted mean of the better samples (recombination).
        adapt_radius: Cumulative step-size adaptation.
        adapt_shape: Covariance matrix adaptation.
        restarts: A search that has ended starts again, by turns globally and near the best point.
        model_flights: Bayesian optimisation opens a run with few evaluations. The optimum of a
            quadratic surrogate joins each generation, and a Gaussian process screens the trials
            of a short-lived population.
        gradient_flights: Quasi-Newton descents on finite differences.
        axis_flights: If the objective looks like a sum over coordinates, each is searched alone.
            So are those on which it is flat nearby.
        difference_flights: Differential evolution.
    """

    moving_roost: bool = setting(True, checks.flag)
    adapt_radius: bool = setting(True, checks.flag)
    adapt_shape: bool = setting(True, checks.flag)
    restarts: bool = setting(True, checks.flag)
    model_flights: bool = setting(True, checks.flag)
    gradient_flights: bool = setting(True, checks.flag)
    axis_flights: bool = setting(True, checks.flag)
    difference_flights: bool = setting(True, checks.flag)
