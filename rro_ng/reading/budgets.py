"""A budget of evaluations that is absolute, or counted for each dimension."""

import re
from typing import NamedTuple

from rro_ng import checks
from rro_ng.errors import InputError


class Budget(NamedTuple):
    """A number of evaluations, in all or for each dimension."""

    evaluations: int
    per_dimension: bool

    @classmethod
    def of(cls, value: object, name: str = "budget") -> "Budget":
        """Read 50000, "5e4", "2000D" or "2000*D"."""
        if not isinstance(value, str):
            return cls(checks.whole(name, value), per_dimension=False)
        number, scaled = re.subn(r"\s*[*x]?\s*d(im)?$", "", value.strip(), flags=re.IGNORECASE)
        try:
            return cls(checks.whole(name, float(number)), per_dimension=bool(scaled))
        except ValueError:
            raise InputError(
                f"{name} must be a positive whole number such as 50000, or one for each "
                f"dimension such as 2000D, got {value!r}"
            ) from None

    def at(self, dimension: int) -> int:
        return self.evaluations * (dimension if self.per_dimension else 1)

    def __str__(self) -> str:
        return f"{self.evaluations}D" if self.per_dimension else str(self.evaluations)
