"""How long results take, counted in other results, so that no clock affects a search."""

from rro_ng.state import Stateful

#: The weight of one result in the running mean: about the last 20 count.
_WEIGHT = 0.05


class Lag(Stateful):
    """A running mean of how many other results come in while a point is pending.

    With W busy workers it is about W - 1.
    """

    def __init__(self, mean: float = 0.0) -> None:
        self.mean = mean

    def observe(self, lag: int) -> None:
        self.mean += _WEIGHT * (lag - self.mean)
