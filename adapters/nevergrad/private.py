"""Every use of Nevergrad's private attributes. Tests fail when Nevergrad changes them."""

from collections.abc import Iterator
from typing import Any

from nevergrad.ops.constraints import Constraint
from nevergrad.optimization.multiobjective import core as fronts
from nevergrad.parametrization import _datalayers, _layering
from nevergrad.parametrization.container import Container
from nevergrad.parametrization.core import Parameter
from nevergrad.parametrization.data import Log, Scalar

from rro_ng.arrays import Floats

Path = tuple[Any, ...]

_KINDS: dict[type, str] = {
    _datalayers.BoundLayer: "bound",
    _datalayers.Modulo: "wrap",
    _datalayers.AngleOp: "angle",
    _datalayers.Add: "affine",
    _datalayers.Multiply: "affine",
    _datalayers.Exponent: "exponent",
    _datalayers.Power: "power",
    _datalayers.SoftmaxSampling: "softmax",
    _layering.Int: "integer",
    _layering._ScalarCasting: "neutral",
    Constraint: "neutral",
}


def walk(parameter: Parameter, path: Path = ()) -> Iterator[tuple[Path, Parameter]]:
    """Every node of a parametrisation, with the keys that lead to it."""
    yield path, parameter
    if isinstance(parameter, Container):
        for key, child in sorted(parameter._content.items()):
            yield from walk(child, (*path, key))


def layers(leaf: Any) -> list[tuple[str, Any]]:
    """What lies between a leaf's stored numbers and its value, innermost first, by kind."""
    return [("stored", leaf), *((_kind(layer), layer) for layer in leaf._layers[1:])]


def _kind(layer: Any) -> str:
    if type(layer) is _datalayers.Bound:
        return "bound" if layer._method in ("clipping", "bouncing") else "warp"
    if type(layer)._layered_get_value is _layering.Layered._layered_get_value:
        return _KINDS.get(type(layer), "neutral")
    return _KINDS.get(type(layer), "unknown")


def base_of(layer: Any) -> float | None:
    """The base of an exponent. None for an affine layer."""
    return layer._base if isinstance(layer, _datalayers.Exponent) else None


def affine_terms(layer: Any) -> tuple[Any, Any]:
    """What an affine layer multiplies by, and what it adds."""
    return (1, layer._offset) if isinstance(layer, _datalayers.Add) else (layer._mult, 0)


def was_made_bounded(leaf: Any) -> bool:
    """Whether an `Array` or `Scalar` surely got both bounds, and a sigma to match, when made.

    A later `set_bounds` leaves sigma at 1, and marks its layer as legacy. `Scalar` makes that call
    itself, which shows only if it was given an init and so does not sample uniformly.
    """
    return not isinstance(leaf, Log) and any(
        not layer._LEGACY or (isinstance(leaf, Scalar) and not layer.uniform_sampling)
        for layer in _datalayers.BoundLayer.filter_from(leaf)
        if all(end is not None for end in layer.bounds)
    )


def read(leaf: Any, depth: int) -> Floats:
    """The numbers that come out of layer `depth`."""
    values: Floats = leaf._layers[depth]._layered_get_value()
    return values


def write(leaf: Any, depth: int, values: Floats) -> None:
    """Make `values` come out of layer `depth` of a fresh child.

    Going by standardized data would round them, at times to beyond a bound.
    """
    if depth:
        leaf._layers[depth]._layered_set_value(values)
    else:
        leaf._value = values


def notes(candidate: Parameter) -> dict[Any, Any]:
    """Where an optimiser may leave its own data on a candidate."""
    return candidate._meta


def count_constraints(nodes: list[Parameter]) -> int:
    return sum(len(node._constraint_checkers) for node in nodes)


def tell_rejected_candidates(optimizer: Any) -> None:
    """Have `ask` tell us `inf` for what a cheap constraint rejects, where it would say nothing."""
    optimizer._penalize_cheap_violations = True


def show_config(family: Any, config: dict[str, Any]) -> None:
    """Set what `config()` gives, which Nevergrad also compares and logs."""
    family._config = config


def forget_ask(optimizer: Any, uid: str) -> None:
    """Nevergrad keeps the id of a candidate until it is told, which may be never."""
    optimizer._asked.discard(uid)


def forget_count_of_objectives(optimizer: Any) -> None:
    """Let the next loss set it, as the first one does."""
    optimizer._num_objectives = 0


def own_front(optimizer: Any) -> tuple[list[Parameter], Floats | None]:
    """The candidates in Nevergrad's front, and its reference losses if those are the user's."""
    front = optimizer._hypervolume_pareto
    if front is None:
        return [], None
    # A reference is told before any candidate. Later bounds may be Nevergrad's own guess.
    candidates = list(front._pf.get_raw())
    return candidates, None if candidates else front._upper_bounds


def replace_front(optimizer: Any, front: object) -> None:
    """Have Nevergrad read this front, and keep no archive of hypervolume scores."""
    optimizer._hypervolume_pareto = front
    optimizer._no_hypervolume = True


def subset_of_front(
    candidates: list[Parameter], reference: Floats, rng: Any, size: int, subset: str, tries: int
) -> list[Parameter]:
    """Some of these candidates, chosen by one of Nevergrad's own methods."""
    front = fronts.ParetoFront(seed=rng)
    front._pareto = candidates
    front._hypervolume = fronts.HypervolumeIndicator(reference)
    return front.get_front(size, subset, tries)


def count_as_asked(optimizer: Any) -> None:
    """Undo the count that a tell gets for a candidate of `forget_ask`."""
    optimizer._num_tell_not_asked -= 1
