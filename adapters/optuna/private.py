"""Every use of Optuna's private attributes. Tests fail when Optuna changes them."""

from typing import Any

from optuna import Study
from optuna.samplers import PartialFixedSampler
from optuna.trial import FrozenTrial

#: Where Optuna's own samplers store what a `constraints_func` gives, and `best_trial` looks.
_CONSTRAINTS = "constraints"


def all_trials(study: Study) -> list[FrozenTrial]:
    """Under the Hyperband pruner, `study.get_trials` would give only those of one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def trial_numbered(study: Study, number: int) -> FrozenTrial:
    """One trial, at a cost that does not grow with the study."""
    storage = study._storage
    return storage.get_trial(
        storage.get_trial_id_from_study_id_trial_number(study._study_id, number)
    )


def fixed_names(trial: FrozenTrial) -> set[str]:
    """The parameters whose values `enqueue_trial` has set."""
    return set(trial.system_attrs.get("fixed_params", ()))


def pinned_values(study: Study) -> dict[str, Any]:
    """The values that are set by any `PartialFixedSampler` around the study's own sampler."""
    sampler = study.sampler
    values: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        values = sampler._fixed_params | values
        sampler = sampler._base_sampler
    return values


def read_constraints(trial: FrozenTrial) -> dict[str, float]:
    if hasattr(trial, "constraints"):  # from Optuna 5
        return dict(trial.constraints)
    return by_position(trial.system_attrs.get(_CONSTRAINTS) or [])


def store_constraints(study: Study, trial: FrozenTrial, values: list[float]) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS, values)


def by_position(values: list[float]) -> dict[str, float]:
    """Under the names that Optuna gives to a list of constraint values."""
    return {str(position): value for position, value in enumerate(values)}
