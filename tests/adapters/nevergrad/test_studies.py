"""Workers, lost results, constraints, dumps and composition: progress, not just no crash."""

import json
import sys

import nevergrad as ng
import numpy as np
import pytest
from helpers import bowl, run
from scipy import stats

import rro_ng
from rro_ng.adapters.nevergrad import RavenFamily, minimize_in_batches

registry = ng.optimizers.registry
#: A day of this flock is 202 evaluations, so that a short study has many.
SMALL = RavenFamily("RRO", population=10, perceptions=3, steps=5)
#: Its models take most of AdaptiveRRO's time, so long studies that are not about them go without.
NO_MODELS = RavenFamily("AdaptiveRRO", model_flights=False)


def make(kind, seed=0, dimension=3, **options):
    space = ng.p.Array(shape=(dimension,), lower=-5, upper=5)
    optimizer = (registry[kind] if isinstance(kind, str) else kind)(space, **options)
    optimizer.parametrization.random_state.seed(seed)
    return optimizer


def study(optimizer, asks, out=1, lost=0.0, seed=0, until=-np.inf):
    """Keep `out` candidates in flight, which end in random order or, if lost, never.

    The study ends early once a loss is below `until`.
    """
    rng, flying = np.random.default_rng(seed), []
    for _ in range(asks):
        flying.append(optimizer.ask())
        if len(flying) == out:
            candidate = flying.pop(rng.integers(out))
            if rng.random() >= lost:
                optimizer.tell(candidate, bowl(candidate.value))
                if candidate.loss < until:
                    break
    return bowl(optimizer.recommend().value)


def stop_below(loss):
    return ng.callbacks.EarlyStopping(lambda it: it.current_bests["minimum"].mean < loss)


IMPORT_ORDERS = """
import importlib, os, sys

def in_a_child(check, *arguments):
    if not os.fork():
        check(*arguments)
        os._exit(0)
    assert os.wait()[1] == 0, arguments

def is_light():
    import rro_ng
    assert not {"nevergrad", "scipy", "ioh", "mpi4py"} & set(sys.modules)

def registers(first):
    importlib.import_module(first)
    import rro_ng, nevergrad as ng
    for name in rro_ng.algorithm_names():
        assert type(ng.optimizers.registry[name]).__name__ == "RavenFamily"

in_a_child(is_light)
# Nevergrad's own dependencies take seconds to import, so the children share them.
import nevergrad
for name in [name for name in sys.modules if name.split(".")[0] == "nevergrad"]:
    del sys.modules[name]
for first in ["rro_ng", "nevergrad", "rro_ng.adapters.nevergrad"]:
    in_a_child(registers, first)
"""


@pytest.mark.slow
def test_names_are_registered_in_any_import_order(tmp_path):
    run([sys.executable, "-c", IMPORT_ORDERS], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "asks", "factor", "floor"), [(SMALL, 1100, 3, 0), ("AdaptiveRRO", 400, 1, 1e-8)]
)
def test_disturbed_studies_keep_finishing_days_and_stay_near_the_undisturbed(
    kind, asks, factor, floor
):
    def outcome(out=1, told_workers=1, lost=0.0, constrained=False):
        errors, days = [], []
        for seed in range(3):
            optimizer = make(kind, seed, num_workers=told_workers)
            if constrained:
                optimizer.parametrization.register_cheap_constraint(lambda x: x[0] >= 0)
            errors.append(study(optimizer, asks, out, lost, seed, until=floor))
            days.append(optimizer.iterations)
        return np.median(errors), min(days)

    error, days = outcome()
    for disturbance in (
        {"out": 8, "told_workers": 8},
        {"out": 8},
        {"lost": 0.1},
        {"constrained": True},
    ):
        disturbed_error, disturbed_days = outcome(**disturbance)
        assert disturbed_error <= max(factor * error, floor), disturbance
        if kind is SMALL:  # an iteration of AdaptiveRRO is only a round of its workers
            assert disturbed_days >= 0.6 * days, disturbance


@pytest.mark.slow
def test_with_one_worker_it_matches_the_core_in_distribution():
    settings = {"population": 6, "perceptions": 2, "steps": 3}
    ours = [
        rro_ng.minimize(bowl, [(-5, 5)] * 3, "RRO", 150, s, True, options=settings).fun
        for s in range(400)
    ]
    theirs = [study(make(RavenFamily("RRO", **settings), seed), 150) for seed in range(60)]
    assert stats.ks_2samp(ours, theirs).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"), [(SMALL, 2000), (NO_MODELS, 2000), ("AntLifeCycle", 2000)]
)
def test_many_asks_before_the_first_tell_are_all_different_and_all_count(name, count):
    optimizer = make(name)
    candidates = [optimizer.ask() for _ in range(count)]
    assert len({candidate.value.tobytes() for candidate in candidates}) == count
    for candidate in [*reversed(candidates), candidates[0]]:
        optimizer.tell(candidate, bowl(candidate.value))
    assert bowl(optimizer.recommend().value) == min(bowl(each.value) for each in candidates)
    before = optimizer.iterations
    for _ in range(800):
        if optimizer.iterations == before:
            study(optimizer, 1)
    assert optimizer.iterations > before and optimizer.num_tell_not_asked == 1


@pytest.mark.slow
def test_a_constraint_added_mid_run_is_obeyed():
    optimizer = make(NO_MODELS)
    assert study(optimizer, 100, until=1e-8) < 1e-8
    optimizer.parametrization.register_cheap_constraint(lambda x: x[0] <= 0)
    assert study(optimizer, 1000, until=1.02 * 1.25**2) == pytest.approx(1.25**2, rel=0.02)
    assert optimizer.recommend().value[0] <= 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "violation",
    [lambda x: x[0], lambda x: max(0.0, x[0]), lambda x: np.nan if x[0] > 0.5 else x[0]],
    ids=["signed", "clipped", "nan"],
)
def test_constraint_violation_steers_the_search(violation):
    # Nevergrad's own penalty is nothing for a negative loss, until half of the budget is spent.
    optimizer, losses = make("AdaptiveRRO", budget=10_000), []
    for _ in range(1000):
        candidate = optimizer.ask()
        losses.append(bowl(candidate.value) - 99)
        optimizer.tell(candidate, losses[-1], [violation(candidate.value), -1])
        if optimizer.recommend().value == pytest.approx([0, 1.25, 1.25], abs=0.05):
            break
    assert optimizer.recommend().value == pytest.approx([0, 1.25, 1.25], abs=0.05)
    assert optimizer.recommend().value[0] <= 0


@pytest.mark.slow
def test_signed_violations_and_the_bare_loss_reach_the_core():
    optimizer = make("AdaptiveRRO", budget=30)
    best = optimizer.minimize(bowl, constraint_violation=[lambda x: 6 - x[0], lambda x: x[1:] - 9])
    core = optimizer._study.optimizer
    assert (core.constraints, core.best_f) == (3, bowl(best.value))
    assert core.best_violation == 6 - best.value[0] < 2  # with none feasible, the least violating
    assert optimizer._study._best_constraints[1:].tolist() == (best.value[1:] - 9).tolist()


@pytest.mark.slow
def test_a_list_of_only_the_violated_constraints_is_taken():
    optimizer = make("AdaptiveRRO")
    for _ in range(1000):
        candidate = optimizer.ask()
        violated = [value for value in candidate.value[:2] + 1 if value > 0]
        optimizer.tell(candidate, bowl(candidate.value), violated)
        if optimizer.recommend().value == pytest.approx([-1, -1, 1.25], abs=0.2):
            break
    assert optimizer.recommend().value == pytest.approx([-1, -1, 1.25], abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", [NO_MODELS, "RRO", "PHO", "AntLifeCycle", "UniformSearch"])
@pytest.mark.parametrize("declared", ["first", "late"])
def test_under_noise_neither_a_repeat_nor_a_lucky_point_is_recommended(name, declared):
    optimizer, rng = make(name, budget=300), np.random.default_rng(0)
    optimizer.parametrization.function.deterministic = declared == "late"
    poor = optimizer.parametrization.spawn_child(new_value=np.full(3, -1.0))
    for _ in range(2):
        optimizer.tell(poor, bowl(poor.value))
    optimizer.parametrization.function.deterministic = False
    best = optimizer.minimize(lambda x: bowl(x) + 3 * rng.normal())
    assert bowl(best.value) < 3 and abs(best.loss - bowl(best.value)) < 3  # the poor point has 15


@pytest.mark.slow
def test_a_deterministic_objective_is_not_asked_twice_for_one_cell():
    grid, cells = ng.p.Array(shape=(3,), lower=1, upper=20).set_integer_casting(), []
    grid.random_state.seed(0)
    NO_MODELS(grid, budget=100).minimize(lambda x: cells.append(x) or bowl(x / 5))
    assert len(np.unique(cells, axis=0)) == 100


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("bad", [np.nan, np.inf, np.array([np.nan]), [np.inf]])
def test_failed_losses_are_the_worst(bad):
    optimizer = make("AdaptiveRRO", budget=300)
    optimizer.register_callback("ask", stop_below(1e-8))
    best = optimizer.minimize(lambda x: bad if x[0] < 0 else bowl(x))
    assert bowl(best.value) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["RROv", "PHO", "AdaptiveRRO"])
@pytest.mark.parametrize("how", ["suggest", "warm start"])
def test_outside_points_steer_the_search(name, how):
    def needle(x):
        return min(1.0, 4 * bowl(x))

    optimizer, values = make(name, dimension=8), []
    if how == "suggest":
        optimizer.suggest(np.full(8, 1.3))
    else:
        known = optimizer.parametrization.spawn_child(new_value=np.full(8, 1.3))
        optimizer.tell(known, needle(known.value))
    for _ in range(900):
        candidate = optimizer.ask()
        values.append(bowl(candidate.value))
        optimizer.tell(candidate, needle(candidate.value))
        if sum(value < 2 for value in values[-50:]) >= 5:
            break
    assert np.count_nonzero(np.array(values) < 2) >= 5  # by chance, one in a million is so near


@pytest.mark.slow
def test_several_objectives_give_a_pareto_front():
    optimizer = make("PHO", budget=400, dimension=2)
    optimizer.minimize(lambda x: [bowl(x), bowl(-x)])
    front = np.array([candidate.value for candidate in optimizer.pareto_front()])
    assert len(front) > 5 and np.median(abs(front[:, 0] - front[:, 1])) < 1


def test_seeding_before_or_after_construction_is_the_same():
    space = ng.p.Array(shape=(3,), lower=-5, upper=5)
    space.random_state = np.random.RandomState(4)
    assert (
        study(registry["RRO"](space), 50) == study(make("RRO", 4), 50) != study(make("RRO", 5), 50)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", rro_ng.algorithm_names())
def test_a_dump_with_pending_candidates_continues_exactly(name, tmp_path):
    def carry_on(optimizer):
        for candidate in pending:
            optimizer.tell(candidate, bowl(candidate.value))
        return study(optimizer, 70, 3), optimizer.ask().value.tolist()

    original = make(name, budget=500, num_workers=4)
    study(original, 45)
    pending = [original.ask() for _ in range(4)]
    original.dump(tmp_path / "study.pkl")
    assert carry_on(registry[name].load(tmp_path / "study.pkl")) == carry_on(original)


def enough(optimizer):
    return optimizer.num_ask >= 12


def test_callbacks(tmp_path):
    optimizer = make("AdaptiveRRO", budget=500)
    optimizer.register_callback("tell", ng.callbacks.OptimizerDump(tmp_path / "dump.pkl"))
    optimizer.register_callback("tell", ng.callbacks.ParametersLogger(tmp_path / "log.json"))
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping(enough))
    optimizer.minimize(bowl)
    records = [json.loads(line) for line in (tmp_path / "log.json").read_text().splitlines()]
    assert len(records) == 12 and records[0]["#optimizer"] == "AdaptiveRRO"
    loaded = registry["AdaptiveRRO"].load(tmp_path / "dump.pkl")  # its last result is missing
    loaded.remove_all_callbacks()
    assert study(loaded, 150, until=1e-8) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Chaining", "ConfPortfolio", "ConfSplitOptimizer"])
def test_inside_nevergrads_own_composites(kind):
    ours, lib = NO_MODELS, ng.optimizers
    composite = {
        "Chaining": lambda: lib.Chaining([registry["RRO"], ours], [100]),
        "ConfPortfolio": lambda: lib.ConfPortfolio(optimizers=[ours, registry["PHO"]]),
        "ConfSplitOptimizer": lambda: lib.ConfSplitOptimizer(
            num_optims=2, multivariate_optimizer=ours
        ),
    }[kind]()
    optimizer = make(composite, budget=800, dimension=4)
    optimizer.register_callback("ask", stop_below(1e-3))
    assert bowl(optimizer.minimize(bowl).value) < 1e-3


def test_a_family_member_can_be_named_and_registered():
    big = RavenFamily("RRO", population=77).set_name("TestBigFlock", register=True)
    try:
        sizes = []
        minimize_in_batches(
            make("TestBigFlock", budget=100), lambda x: sizes.append(len(x)) or bowl(x)
        )
        assert sizes == [77, 23] and repr(big) == "TestBigFlock"
    finally:
        registry.unregister("TestBigFlock")
    with pytest.raises(rro_ng.InputError, match="Did you mean 'population'"):
        RavenFamily("RRO", populaton=3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("PHO", 100), ("TwoPointsDE", 20), ("CMA", 20)])
def test_whole_batches_for_any_optimiser_and_instrumentation(name, size):
    def loss(x, scale, kind):
        assert x.shape == (size, 2) and scale.shape == (size,) and len(kind) == size
        return bowl(x) + np.log(scale) ** 2 + [k == "bad" for k in kind]

    space = ng.p.Instrumentation(
        ng.p.Array(shape=(2,), lower=-5, upper=5),
        scale=ng.p.Log(lower=0.01, upper=10),
        kind=ng.p.Choice(["bad", "good"]),
    )
    space.random_state.seed(0)
    optimizer = registry[name](space, budget=500, num_workers=20)
    best = minimize_in_batches(optimizer, loss)
    assert bowl(best.args[0]) < 0.3 and best.kwargs["kind"] == "good" and optimizer.num_tell == 500


def test_a_batch_objective_of_the_wrong_shape_is_refused():
    with pytest.raises(rro_ng.InputError, match=r"must return shape \(30,\)"):
        minimize_in_batches(make("RRO", budget=99), np.sum)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_adaptive_rro_passes_nevergrads_own_checks():
    from nevergrad.optimization import test_optimizerlib as theirs

    np.random.seed(0)  # noqa: NPY002
    theirs.check_optimizer(registry["AdaptiveRRO"])
    theirs.test_optimizers_minimal("AdaptiveRRO")
