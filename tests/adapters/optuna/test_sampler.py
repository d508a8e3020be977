"""`RavenSampler` in real Optuna studies."""

import pickle
import threading
import time

import numpy as np
import optuna
import pytest
from helpers import bowl
from optuna.trial import TrialState
from scipy.optimize import rosen

import rro_ng
from rro_ng.adapters.optuna import RavenSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
BOX = optuna.distributions.FloatDistribution(-5, 5)


def point(trial):
    return np.array([trial.suggest_float(name, -5, 5) for name in "abc"])


def sphere(trial):
    return bowl(point(trial))


def stop_below(value):
    """Callbacks that end a study at a trial that is good enough."""

    def check(study, trial):
        if trial.state == TrialState.COMPLETE and abs(trial.value) < value:
            study.stop()

    return [check]


def study_of(objective, trials, sampler=None, until=0, **options):
    study = optuna.create_study(sampler=sampler or RavenSampler(seed=0), **options)
    study.optimize(objective, n_trials=trials, callbacks=stop_below(until))
    return study


def without_models(**arguments):
    """The models take most of the time, so long studies that are not about them go without."""
    return RavenSampler(**{"seed": 0} | arguments, options={"model_flights": False})


def params(study):
    return [tuple(trial.params.values()) for trial in study.trials]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_both_directions(direction, sign):
    study = study_of(lambda trial: sign * sphere(trial), 100, until=1e-8, direction=direction)
    assert abs(study.best_value) < 1e-8


@pytest.mark.slow
def test_one_seed_gives_one_study_also_across_a_pickle():
    whole, half = study_of(sphere, 40), study_of(sphere, 20)
    half.sampler = pickle.loads(pickle.dumps(half.sampler))
    half.optimize(sphere, n_trials=20)
    assert params(whole) == params(half) != params(study_of(sphere, 40, RavenSampler(seed=1)))


def mixed(trial):
    rate = trial.suggest_float("rate", 1e-6, 1, log=True)
    share = trial.suggest_float("share", 0, 0.7, step=0.1)
    half = trial.suggest_float("half", 0.5, 3.5, step=1.0)
    layers = trial.suggest_int("layers", 1, 13, step=3)
    width = trial.suggest_int("width", 1, 64, log=True)
    kind = trial.suggest_categorical("kind", [None, "b", 2.5])
    trial.suggest_int("fixed", 4, 4)
    numbers = [
        np.log10(rate) + 3,
        5 * (share - 0.7),
        half - 1.5,
        (layers - 7) / 3,
        np.log(width / 8),
    ]
    return float(np.square(numbers).sum()) + 2 * (kind != "b")


@pytest.mark.slow
def test_every_kind_of_parameter():
    best = study_of(mixed, 400, until=4e-4).best_params
    assert best.pop("rate") == pytest.approx(1e-3, rel=0.05)
    assert best == {"share": 0.7, "half": 1.5, "layers": 7, "width": 8, "kind": "b", "fixed": 4}


def test_every_value_is_drawn_and_none_off_the_grid():
    trials = study_of(mixed, 100, RavenSampler("UniformSearch", seed=0)).trials
    seen = {name: {trial.params[name] for trial in trials} for name in trials[0].params}
    assert seen["half"] == {0.5, 1.5, 2.5, 3.5} and seen["layers"] == {1, 4, 7, 10, 13}
    assert sorted(seen["share"]) == pytest.approx(np.arange(8) / 10) and max(seen["share"]) == 0.7
    assert seen["kind"] == {None, "b", 2.5} and {type(width) for width in seen["width"]} == {int}


@pytest.mark.slow
@pytest.mark.parametrize("scale", [{}, {"log": True}, {"step": 6}], ids=str)
def test_whole_numbers_beyond_a_doubles_digits_stay_in_their_range(scale):
    top, seen = 2**63 - 1, []

    def objective(trial):
        seen.append(trial.suggest_int("seed", 1, top, **scale))
        return -seen[-1] / top

    study_of(objective, 40, without_models())
    assert max(seen) > 0.99 * top
    assert all(1 <= seed <= top and (seed - 1) % scale.get("step", 1) == 0 for seed in seen)


@pytest.mark.slow
def test_threads_share_one_search():
    threads = set()

    def slow(trial):
        threads.add(threading.get_ident())
        value = sphere(trial)
        time.sleep(0.001 * (1 + trial.number % 3))
        return value

    study = optuna.create_study(sampler=RavenSampler(seed=0))
    study.optimize(slow, n_trials=300, n_jobs=4, callbacks=stop_below(1e-6))
    assert study.best_value < 1e-6 and len(threads) > 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ending", [ValueError, optuna.TrialPruned, None])
def test_failed_and_pruned_trials_steer_the_search_away(ending):
    def objective(trial):
        if trial.number == 0 or trial.suggest_float("a", -5, 5) < 0:
            trial.report(-100, step=0)  # a good start that counts for nothing
            if ending is None:
                return np.nan
            raise ending
        return sphere(trial)

    study = optuna.create_study(sampler=without_models())
    study.optimize(objective, n_trials=200, catch=ValueError)
    assert study.best_value < 1e-8
    assert len(study.get_trials(states=[TrialState.COMPLETE])) > 120


def needle(trial):
    return min(1.0, 100 * sphere(trial))


@pytest.mark.parametrize("earlier", [0, 30])
@pytest.mark.parametrize("how", ["enqueued", "added"])
def test_a_trial_from_the_user_leads_the_search_to_a_needle(how, earlier):
    study, near = study_of(needle, earlier), dict.fromkeys("abc", 1.28)
    if how == "enqueued":
        study.enqueue_trial(near)
    else:
        distributions = dict.fromkeys("abc", BOX)
        study.add_trial(optuna.create_trial(params=near, distributions=distributions, value=0.27))
    study.optimize(needle, n_trials=250, callbacks=stop_below(1e-3))
    assert study.best_value < 1e-3


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_a_partly_enqueued_trial_is_not_taken_for_the_proposal():
    study = study_of(sphere, 2)
    study.enqueue_trial({"a": 4.5})
    study.enqueue_trial({"a": 99})  # out of range
    study.optimize(lambda trial: sphere(trial) - 1e5, n_trials=2)
    tickets, _ = study.sampler._followers[study.study_name].search._current
    assert tickets.optimizer.best_x.tolist() == list(study.trials[2].params.values())
    assert not tickets.pending


@pytest.mark.slow
@pytest.mark.parametrize("how", ["constraints_func", "set_constraint"])
def test_constraints(how):
    if how == "set_constraint" and not hasattr(optuna.Trial, how):
        pytest.skip("it came with Optuna 5")

    def objective(trial):
        x = point(trial)
        if how == "set_constraint":
            trial.set_constraint("total", x.sum() - 1.5)
        return bowl(x)

    def excess(trial):
        return [sum(trial.params.values()) - 1.5]

    sampler = RavenSampler(seed=0, constraints_func=excess if how == "constraints_func" else None)
    best = study_of(objective, 40, sampler).best_trial
    assert excess(best)[0] <= 0 and best.value == pytest.approx(3 * 0.75**2, rel=0.01)


@pytest.mark.slow
def test_a_conditional_space_is_searched_within_its_branches():
    def objective(trial):
        if trial.suggest_categorical("branch", ["poor", "good"]) == "poor":
            return 30 + trial.suggest_float("only", 0, 1)
        return sphere(trial)

    for seed in (2, 3):  # their first trial in the good branch is worse than the poor one
        study = study_of(objective, 300, without_models(seed=seed))
        assert study.best_value < 1 and len(set(params(study))) > 280


def test_a_parameter_that_is_added_later_is_searched():
    def first(trial):
        return float(trial.suggest_categorical("kind", [1, 2]))

    study = study_of(first, 10)
    study.optimize(
        lambda trial: first(trial) + sphere(trial), n_trials=150, callbacks=stop_below(1 + 1e-6)
    )
    assert min(trial.value for trial in study.trials[10:]) < 1 + 1e-6


@pytest.mark.slow
def test_a_range_that_depends_on_another_parameter():
    def objective(trial):
        top = trial.suggest_float("top", 1, 10)
        below = trial.suggest_float("below", 0, top)
        count = trial.suggest_int("count", 0, int(top))
        assert below <= top and count <= top
        return (top - 8) ** 2 + (below - 6) ** 2 + abs(count - 7)

    assert study_of(objective, 400, until=1e-3).best_value < 1e-3


@pytest.mark.slow
def test_a_study_from_storage_goes_on_from_its_trials():
    stored = {"storage": optuna.storages.RDBStorage("sqlite:///:memory:"), "study_name": "needle"}
    first = optuna.create_study(sampler=RavenSampler(seed=0), direction="maximize", **stored)
    first.enqueue_trial(dict.fromkeys("abc", 1.28))
    first.optimize(lambda trial: -needle(trial), n_trials=2)
    point(first.ask())  # it was running when the process was killed
    second = optuna.load_study(sampler=RavenSampler(seed=0), **stored)
    second.optimize(lambda trial: -needle(trial), n_trials=40, callbacks=stop_below(1e-3))
    assert second.best_value > -1e-3


def test_samplers_that_share_a_study_learn_from_each_other():
    shared = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
    ours = study_of(needle, 5, **shared)
    theirs = optuna.load_study(sampler=RavenSampler(seed=0), **shared)
    theirs.enqueue_trial(dict.fromkeys("abc", 1.28))
    slow = theirs.ask()
    ours.optimize(needle, n_trials=5)
    theirs.tell(slow, needle(slow))
    ours.optimize(needle, n_trials=250, callbacks=stop_below(1e-3))
    assert ours.best_value < 1e-3


def test_it_works_under_hyperband_and_with_a_parameter_fixed_from_outside():
    def objective(trial):
        value = sphere(trial)
        trial.report(value, step=1)
        trial.should_prune()  # from now on the sampler is shown one bracket of the study
        return value

    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        sampler = optuna.samplers.PartialFixedSampler({"a": 0.25}, without_models())
    study = study_of(objective, 100, sampler, pruner=optuna.pruners.HyperbandPruner(1, 27))
    assert study.best_value == pytest.approx(1, abs=1e-8)


def test_one_sampler_serves_a_second_study_of_the_same_name():
    sampler = RavenSampler(seed=0)
    study_of(lambda trial: bowl(-point(trial)), 50, sampler, study_name="twice")
    assert params(study_of(sphere, 9, sampler, study_name="twice")) == params(study_of(sphere, 9))


@pytest.mark.slow
def test_several_objectives_in_mixed_directions_give_the_front():
    def objectives(trial):
        x, y = (trial.suggest_float(name, -5, 5) for name in "xy")
        return (x - 1) ** 2 + (y - 2) ** 2, -1e4 * ((x - 3) ** 2 + (y - 2) ** 2)

    study = optuna.create_study(sampler=RavenSampler(seed=0), directions=["minimize", "maximize"])
    study.optimize(objectives, n_trials=30)
    study.sampler = RavenSampler(seed=0)  # the rest is learnt from the stored trials
    study.optimize(objectives, n_trials=30)
    on_front = [each.params["x"] for each in study.best_trials if abs(each.params["y"] - 2) < 0.2]
    assert np.diff(np.sort([1, *np.clip(on_front, 1, 3), 3])).max() < 0.4


def pruned_valley(trial):
    """Rosenbrock's function, beside a log scale and a category. Its minimum is 0."""
    x = np.array([trial.suggest_float(f"x{axis}", -5, 5) for axis in range(4)])
    rate = trial.suggest_float("rate", 1e-5, 1, log=True)
    kind = trial.suggest_categorical("kind", ["a", "b", "c"])
    if trial.number % 17 == 16:
        raise optuna.TrialPruned
    return rosen(x) + (np.log10(rate) + 3) ** 2 + (kind != "b")


@pytest.mark.slow
def test_trials_that_are_pruned_by_chance_cost_only_themselves():
    assert study_of(pruned_valley, 800, until=0.01).best_value < 0.01


def test_a_published_algorithm_refuses_several_objectives_with_a_pointer():
    sampler = RavenSampler("RRO")
    with pytest.raises(rro_ng.InputError, match=r"AdaptiveRRO, or .*NSGAIISampler"):
        study_of(lambda trial: (sphere(trial), 0), 1, sampler, directions=["minimize"] * 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"algorithm": "RR0"}, "Did you mean"),
        ({"algorithm": "RRO", "options": {"populaton": 3}}, "Did you mean 'population'"),
        ({"seed": -1}, "seed"),
        ({"budget": 0}, "budget"),
        ({"workers": 0.5}, "workers"),
        ({"constraints_func": 2}, "constraints_func"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, cause):
    with pytest.raises(rro_ng.InputError, match=cause):
        RavenSampler(**arguments)


def test_a_dependent_range_repeats_no_trial_when_the_study_is_loaded_for_each():
    def objective(trial):
        layers = trial.suggest_int("layers", 1, 12)
        return abs(layers - 5) - trial.suggest_int("frozen", 1, layers) / 2

    study = optuna.create_study()
    for _ in range(14):
        study.sampler = RavenSampler(seed=0)
        study.optimize(objective, n_trials=1)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 14


def test_a_branch_that_is_always_pruned_rests_after_two_trials():
    def objective(trial):
        if trial.suggest_categorical("kind", ["a", "b", "c"]) != "c":
            raise optuna.TrialPruned
        return trial.suggest_float("x", -1, 1) ** 2

    study = study_of(objective, 25, RavenSampler("UniformSearch", seed=0))
    kinds = [trial.params["kind"] for trial in study.trials]
    assert max(kinds.count("a"), kinds.count("b")) == 2
