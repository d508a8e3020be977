"""A fit's archive, which bounds its memory and keeps the Jacobian at the answer."""

from dataclasses import dataclass

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError
from rro_ng.state import Stateful

from ...archive import Archive

#: With more parameters than this, each step would take seconds.
_MOST_VARIABLES = 500
#: However wide the rows are, there is room for this many a parameter, which is enough for a model.
_ROWS_PER_VARIABLE = 6
#: For that, and for the limit below, a fit counts as having this many more parameters.
_MORE_VARIABLES = 4
#: The limit on parameters times residuals, at which the rows take 240 MB.
_MOST_NUMBERS = 5_000_000
#: A direction is in doubt unless its singular value is this many times the Jacobian's error.
_CLEAR = 10.0


@dataclass(eq=False)
class Jacobian(Stateful):
    """The slopes of the residuals at a point, along the real axes.

    Attributes:
        changes: `(m, reals)`, the slopes times `steps`. NaN along an axis whose probes all failed.
        error: About the length of the error in `changes @ v`, for a unit vector v.
        reach: `(reals,)`, how far from the point it still serves.
    """

    point: Floats
    changes: Floats
    steps: Floats
    error: float
    reach: Floats

    @property
    def relative_error(self) -> float:
        size = np.linalg.norm(self.changes)
        return float(self.error / size) if size > 0 else np.inf

    @property
    def is_clear(self) -> bool:
        """Whether no direction is in doubt."""
        if not np.isfinite(self.changes).all():
            return False
        return bool(np.linalg.svd(self.changes, compute_uv=False)[-1] > _CLEAR * self.error)


class FitArchive(Archive):
    """It keeps the latest Jacobian, since it may drop the rows that this was made from."""

    def __init__(self, start: Floats, *, constraints: int, is_discrete: bool) -> None:
        if len(start) > _MOST_VARIABLES:
            raise InputError(
                f"a fit takes at most {_MOST_VARIABLES} parameters, got {len(start)}: "
                f"fix some, by giving them equal bounds"
            )
        super().__init__(start, constraints=constraints, is_discrete=is_discrete)
        self.jacobian: Jacobian | None = None

    def _fewest_rows(self) -> int:
        return _ROWS_PER_VARIABLE * (len(self.best_point) + _MORE_VARIABLES)

    def _widen(self, width: int) -> None:
        dimension = len(self.best_point)
        most = _MOST_NUMBERS // (dimension + _MORE_VARIABLES)
        if width > most:
            raise InputError(
                f"a fit of {dimension} parameters takes at most {most:,} residuals, got "
                f"{width:,}: average neighbouring data points, or leave some out"
            )
        super()._widen(width)
