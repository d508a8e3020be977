"""The one rule for sharing the budget: stride scheduling (Waldspurger and Weihl)."""

from rro_ng.state import Stateful

#: The row that found the incumbent's basin gets this many times its share.
_FINDER_BONUS = 3.0
#: A solver gets this many times its share while it holds the incumbent and is not slow.
_HOLDER_BONUS = 4.0
#: A row's share grows by this factor with each solver that was promising.
_GROWTH = 2.5
#: A row's share shrinks by this factor with each solver that was not.
_SHRINKING = 1.6
#: A share that follows its solvers stays in this range.
_SHARE_RANGE = (0.1, 4.0)


class BudgetShares(Stateful):
    """Each evaluation is charged to its row, over the row's share. The least usage goes next.

    Attributes:
        finder: The row that found the incumbent's basin. A follow-up never counts as that.
    """

    def __init__(self, shares: dict[str, float]) -> None:
        self.usage = dict.fromkeys(shares, 0.0)
        self.finder = ""
        self._shares = shares

    def charge(self, name: str, evaluations: float, *, holds_incumbent: bool) -> None:
        share = self._shares[name]
        if name == self.finder:
            share *= _FINDER_BONUS
        if holds_incumbent:
            share *= _HOLDER_BONUS
        self.usage[name] += evaluations / share

    def adapt(self, name: str, *, was_promising: bool) -> None:
        share = self._shares[name] * (_GROWTH if was_promising else 1 / _SHRINKING)
        self._shares[name] = min(max(share, _SHARE_RANGE[0]), _SHARE_RANGE[1])

    def join(self, name: str, others: list[str]) -> None:
        """Let a row take turns with the others from now on, with nothing to catch up or repay."""
        self.usage[name] = min((self.usage[other] for other in others), default=0.0)

    def reset(self) -> None:
        self.usage = dict.fromkeys(self.usage, 0.0)
