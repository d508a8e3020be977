"""The stored trials are the truth: edited objectives, fixed parameters, other handles, copies."""

import copy
import pickle

import optuna
import pytest
from optuna.samplers import PartialFixedSampler

from rro_ng.adapters.optuna import RavenSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

#: One sampler serves all trials, or each trial has a new one, as in a job array.
both_lifetimes = pytest.mark.parametrize("is_kept", [True, False], ids=["kept", "new each trial"])


def new_study(**options):
    return optuna.create_study(sampler=RavenSampler(seed=0), **options)


def run(study, objective, count, is_kept=True, wrap=lambda sampler: sampler):
    """Run some trials, and give them."""
    kept = study.sampler
    for _ in range(count):
        study.sampler = wrap(kept if is_kept else RavenSampler(seed=0))
        study.optimize(objective, n_trials=1)
    study.sampler = kept
    return study.trials[-count:]


def lowest(trials):
    return min(trial.value for trial in trials)


def repeats(trials):
    return len(trials) - len({tuple(trial.params.items()) for trial in trials})


def bowl_within(low, high):
    """Lowest at a = 1 and b = 2."""
    return lambda t: sum((t.suggest_float(n, low, high) - x) ** 2 for n, x in [("a", 1), ("b", 2)])


def follower(trial, lead=None):
    """`lead` squared at best, when `other` equals `lead`."""
    lead = trial.suggest_float("lead", -5, 5) if lead is None else lead
    return lead**2 + (trial.suggest_float("other", -5, 5) - lead) ** 2


@pytest.mark.slow
@both_lifetimes
@pytest.mark.parametrize(("low", "high", "optimum"), [(0, 3, 0), (200, 203, 199**2 + 198**2)])
def test_a_narrowed_or_moved_range_is_searched_as_it_now_is(low, high, optimum, is_kept):
    study = new_study()
    run(study, bowl_within(-100, 100), 6)
    later = run(study, bowl_within(low, high), 20, is_kept)
    assert lowest(later) - optimum < 0.1 and not repeats(later)


def test_a_range_can_be_narrowed_again_and_again():
    study = new_study()
    for reach in 1e4, 1e3, 1e2, 1e1, 3:
        first, *_ = run(study, bowl_within(-reach, reach), 6)
        assert study.sampler._followers[study.study_name].search.space.free == first.distributions
    assert not repeats(study.trials)


def test_a_range_that_depends_on_another_parameter_causes_few_repeats():
    def objective(trial):
        top = trial.suggest_int("top", 1, 10)
        return (top - 5) ** 2 + (trial.suggest_int("below", 0, top) - 7) ** 2

    trials = run(new_study(), objective, 30)
    assert lowest(trials) == 2 and repeats(trials) <= 3  # at top = below = 6


def test_trials_within_a_narrowed_range_still_count():
    def whole_numbers(top, step):
        return lambda trial: trial.suggest_int("n", 0, top, step=step)

    study = new_study()
    for n in (0, 2, 3, 6, 9, 40):
        study.enqueue_trial({"n": n})
    run(study, whole_numbers(50, step=1), 6)
    study.enqueue_trial({"n": 12})
    later = run(study, whole_numbers(12, step=2), 4)
    assert sorted(trial.params["n"] for trial in later) == [4, 8, 10, 12]


@pytest.mark.slow
@both_lifetimes
@pytest.mark.parametrize("how", ["wrapper", "range of one value", "enqueued", "constant"])
def test_the_other_parameters_are_tuned_to_one_that_was_fixed(how, is_kept):
    study = new_study()
    study.enqueue_trial({"lead": 0, "other": 0})
    run(study, follower, 8)
    objective, wrap = follower, lambda sampler: sampler
    if how == "wrapper":
        wrap = lambda sampler: PartialFixedSampler({"lead": 3}, sampler)  # noqa: E731
    elif how == "range of one value":
        objective = lambda trial: follower(trial, trial.suggest_float("lead", 3, 3))  # noqa: E731
    elif how == "constant":
        objective = lambda trial: follower(trial, 3)  # noqa: E731
    else:
        for _ in range(20):
            study.enqueue_trial({"lead": 3})
    later = run(study, objective, 20, is_kept, wrap)
    assert lowest(later) - 9 < 0.01 and not repeats(later)


@pytest.mark.slow
def test_a_parameter_that_is_set_free_is_searched_again():
    study = new_study()
    run(study, follower, 8, wrap=lambda sampler: PartialFixedSampler({"lead": 3}, sampler))
    assert lowest(run(study, follower, 30)) < 0.1


def test_trials_that_are_told_through_another_handle_count_as_our_own():
    def objective(trial):
        return -bowl_within(-5, 5)(trial)

    def trials(handle):
        sampler = RavenSampler(seed=0, constraints_func=lambda trial: [trial.params["a"]])
        shared = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
        study = optuna.create_study(sampler=sampler, direction="maximize", **shared)
        teller = study if handle == "own" else optuna.load_study(**shared)
        for _ in range(2):
            for trial in [study.ask() for _ in range(8)]:
                teller.tell(trial.number, objective(trial))
                study.tell(study.ask(), state=optuna.trial.TrialState.FAIL)
        return [trial.params for trial in study.trials]

    assert trials("other") == trials("own")


def test_a_trial_that_runs_in_another_process_is_not_run_again():
    def digit(trial):
        return trial.suggest_int("digit", 0, 7)

    study = new_study()
    run(study, digit, 1)
    for _ in range(7):
        study.sampler = RavenSampler(seed=0)
        digit(study.ask())
    assert sorted(trial.params["digit"] for trial in study.trials) == list(range(8))


@pytest.mark.parametrize("earlier", [0, 12])
def test_copies_part_ways_once_they_are_reseeded(earlier):
    study = new_study()
    study.sampler.reseed_rng()
    study.optimize(bowl_within(-5, 5), n_trials=earlier)
    copies = [pickle.loads(pickle.dumps(study)), copy.deepcopy(study)]
    for each in copies:
        each.sampler.reseed_rng()
    assert repeats([trial for each in copies for trial in run(each, bowl_within(-5, 5), 5)]) < 3


def test_a_sampler_forgets_a_longer_study_of_the_same_name():
    old, fresh, reused = (new_study(study_name="twice") for _ in range(3))
    run(old, follower, 3)
    for study in fresh, reused:
        run(study, bowl_within(-5, 5), 5)
    fresh.sampler, reused.sampler = RavenSampler(seed=0), old.sampler
    ours, expected = (run(study, bowl_within(-5, 5), 3) for study in (reused, fresh))
    assert [trial.params for trial in ours] == [trial.params for trial in expected]
