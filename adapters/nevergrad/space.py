"""A whole parametrisation as one box, and candidates as points in it."""

import functools
import operator
from typing import Any

import numpy as np
from nevergrad.parametrization import parameter as p
from nevergrad.parametrization.container import Container

from rro_ng.arrays import Floats
from rro_ng.box import Box
from rro_ng.errors import InputError

from . import private
from .leaves import Numbers, Options, Unmappable, axes_of
from .window import Territory


class Space:
    def __init__(self, parametrization: p.Parameter) -> None:
        self._root = parametrization
        self._leaves: list[tuple[private.Path, slice, Numbers | Options]] = []
        nodes = dict(private.walk(parametrization))
        self._nodes = list(nodes.values())
        size = 0
        for path, node in nodes.items():
            steers_mutation = path[-1:] == ("transitions",) and isinstance(
                nodes[path[:-1]], p.TransitionChoice
            )
            if isinstance(node, Container) or not node.dimension or steers_mutation:
                continue
            axes = _axes(path, node)
            self._leaves.append((path, slice(size, size + axes.size), axes))
            size += axes.size

    def territory(self) -> Territory:
        low, high, is_open, start, sigma = (
            np.concatenate([getattr(axes, name) for _, _, axes in self._leaves])
            for name in ("low", "high", "is_open", "start", "sigma")
        )
        return Territory(Box(low, high), start.clip(low, high), sigma * is_open)

    def count_constraints(self) -> int:
        return private.count_constraints(self._nodes)

    def snap(self, points: Floats) -> Floats:
        """`(n, D)` points as candidates hold them. Two that snap alike have one value."""
        return np.hstack([axes.snap(points[:, part]) for _, part, axes in self._leaves])

    def candidate(self, snapped: Floats) -> p.Parameter:
        child = self._root.spawn_child()
        for path, part, axes in self._leaves:
            axes.write(_descend(child, path), snapped[part])
        return child

    def point(self, candidate: p.Parameter) -> Floats:
        return np.concatenate(
            [axes.read(_descend(candidate, path)) for path, _, axes in self._leaves]
        )


def _descend(parameter: p.Parameter, path: private.Path) -> Any:
    return functools.reduce(operator.getitem, path, parameter)  # type: ignore[arg-type]


def _axes(path: private.Path, node: p.Parameter) -> Numbers | Options:
    try:
        if not isinstance(node, p.Data):
            raise Unmappable("it is neither an array nor a container")
        return axes_of(node)
    except Unmappable as cause:
        where = "".join(f"[{key!r}]" for key in path)
        raise InputError(
            f"rro-ng cannot search parametrization{where}, a {node.name}: {cause}. "
            f"Use a plain Array, Scalar or Log, and transform its value in the objective"
        ) from None
