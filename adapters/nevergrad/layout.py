"""A whole parametrisation as one `Space`, and candidates as points in it."""

import functools
import operator
from typing import Any

import numpy as np
from nevergrad.parametrization import parameter as p
from nevergrad.parametrization.container import Container

from rro_ng.arrays import Floats
from rro_ng.driving.windows import Domain
from rro_ng.errors import InputError
from rro_ng.spaces import Space
from rro_ng.spaces.box import Box

from . import private
from .leaves import Leaf, Unmappable, read_leaf


class LeafLayout:
    """Where each leaf of a parametrisation lies among the coordinates.

    Attributes:
        step: `(D,)`, the sigmas that the user set on bounded coordinates, and `inf` elsewhere.
        has_start: False if all is bounded, and every init and sigma is Nevergrad's default.
    """

    def __init__(self, parametrization: p.Parameter) -> None:
        self._root = parametrization
        self._leaves: list[tuple[private.Path, slice, Leaf]] = []
        nodes = dict(private.walk(parametrization))
        self._nodes = list(nodes.values())
        size = 0
        for path, node in nodes.items():
            steers_mutation = path[-1:] == ("transitions",) and isinstance(
                nodes[path[:-1]], p.TransitionChoice
            )
            if isinstance(node, Container) or not node.dimension or steers_mutation:
                continue
            leaf = _read(path, node)
            self._leaves.append((path, slice(size, size + leaf.size), leaf))
            size += leaf.size

        leaves = [leaf for _, _, leaf in self._leaves]
        parts = [leaf.domain for leaf in leaves]
        low, high = np.vstack([part.limits.pairs for part in parts]).T.copy()
        self.domain = Domain(
            limits=Box(low, high),
            start=np.concatenate([part.start for part in parts]),
            sigma=np.concatenate([part.sigma for part in parts]),
        )
        self.space = Space([leaf.axis for leaf in leaves], box=self.domain.limits)
        self._is_discrete = bool(self.space.discrete.any())
        self.step = np.concatenate([leaf.step for leaf in leaves])
        self.has_start = any(leaf.has_start for leaf in leaves)

    def count_constraints(self) -> int:
        return private.count_constraints(self._nodes)

    def candidate(self, point: Floats) -> p.Parameter:
        snapped = self.space.snap(point[None])[0] if self._is_discrete else point
        child = self._root.spawn_child()
        for path, part, leaf in self._leaves:
            leaf.write(_descend(child, path), snapped[part])
        return child

    def point(self, candidate: p.Parameter) -> Floats:
        return np.concatenate(
            [leaf.read(_descend(candidate, path)) for path, _, leaf in self._leaves]
        )


def _descend(parameter: p.Parameter, path: private.Path) -> Any:
    return functools.reduce(operator.getitem, path, parameter)  # type: ignore[arg-type]


def _read(path: private.Path, node: p.Parameter) -> Leaf:
    try:
        if not isinstance(node, p.Data):
            raise Unmappable("it is neither an array nor a container")
        return read_leaf(node)
    except Unmappable as cause:
        where = "".join(f"[{key!r}]" for key in path)
        raise InputError(
            f"rro-ng cannot search parametrization{where}, a {node.name}: {cause}. "
            f"Use a plain Array, Scalar or Log, and transform its value in the objective"
        ) from None
