"""An evaluated point with all that is known of it, and a front of such points as a table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rro_ng.arrays import Floats

from .description import RunDescription, Setting, as_text
from .log_format import guarded, quoted


class Design(NamedTuple):
    """One evaluation, in the user's signs.

    Attributes:
        point: A number for each parameter that varies, a choice as its index.
        values: The objectives, or the cost of a fit.
    """

    point: Floats
    values: Floats
    constraints: Floats
    outputs: Mapping[str, float | Floats]

    def as_dict(self) -> dict[str, Any]:
        stored = {name: getattr(self, name).tolist() for name in self._fields[:-1]}
        outputs = {name: np.asarray(value).tolist() for name, value in self.outputs.items()}
        return stored | {"outputs": outputs}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Design":
        point, values, constraints = (np.array(stored[name], float) for name in cls._fields[:-1])
        outputs = {
            name: np.array(value) if isinstance(value, list) else value
            for name, value in stored["outputs"].items()
        }
        return cls(point, values, constraints, outputs)


def front_table(
    front: Sequence[Mapping[str, Any]], problem: RunDescription
) -> dict[str, list[Any]]:
    """The columns of a result's `front` by name: objectives, parameters, other single outputs."""
    columns = {
        aim.text: [each["fun"][number] for each in front]
        for number, aim in enumerate(problem.objectives)
    }
    for variable in problem.parameters:
        columns[variable.name] = [each["x"][variable.name] for each in front]
    for name in dict.fromkeys(name for each in front for name in each["outputs"]):
        values = [each["outputs"].get(name) for each in front]
        if not any(isinstance(value, list) for value in values):
            columns.setdefault(name, values)
    return columns


def table_text(columns: Mapping[str, Sequence[Setting | None]]) -> str:
    """As CSV, in which a spreadsheet takes no cell for a formula."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    cells = (
        ("" if cell is None else quoted(guarded(as_text(cell))) for cell in row) for row in rows
    )
    return "".join(",".join(row) + "\n" for row in cells)
