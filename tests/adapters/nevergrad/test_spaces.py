"""Every parametrisation is searched over the user's true range, or refused."""

import collections

import nevergrad as ng
import numpy as np
import pytest
from scipy import stats

import rro_ng
from rro_ng.adapters.nevergrad.layout import LeafLayout

p = ng.p


def make(name, space, seed=0, **options):
    optimizer = ng.optimizers.registry[name](space, **options)
    optimizer.parametrization.random_state.seed(seed)
    return optimizer


def solved(optimizer, loss, until):
    """The recommendation, once a loss is below `until` or the budget is spent."""
    stop = ng.callbacks.EarlyStopping(lambda it: it.current_bests["minimum"].mean < until)
    optimizer.register_callback("ask", stop)
    return optimizer.minimize(loss)


def samples(space, count=600):
    optimizer, values = make("UniformSearch", space), []
    for _ in range(count):
        candidate = optimizer.ask()
        values.append(candidate.value)
        optimizer.tell(candidate, 1.0)
    return values


def bounded(method):
    return p.Array(init=np.array([9.0, -4])).set_bounds(-5, 10, method=method)


@pytest.mark.slow
@pytest.mark.parametrize(
    "space",
    [
        p.Array(shape=(2, 3), lower=-5, upper=10),
        p.Array(init=np.array([9.0]), lower=-5, upper=10),
        p.Scalar(lower=-5, upper=10),
        *(bounded(method) for method in ("bouncing", "clipping", "constraint", "arctan", "tanh")),
    ],
    ids=lambda space: space.name,
)
def test_a_bounded_array_is_covered_evenly(space):
    values = np.array(samples(space)).ravel()
    assert values.min() >= -5 and values.max() <= 10
    assert stats.kstest(values, "uniform", (-5, 15)).pvalue > 0.001


@pytest.mark.slow
def test_a_log_scale_stays_logarithmic():
    exponents = np.log10(samples(p.Log(lower=1e-6, upper=1e2)))
    assert stats.kstest(exponents, "uniform", (-6, 8)).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "options"),
    [
        (p.Scalar(lower=1, upper=5).set_integer_casting(), {1, 2, 3, 4, 5}),
        (p.Scalar(lower=0.2, upper=3.9).set_integer_casting(), {1, 2, 3}),
        (p.Choice(list("abcd")), set("abcd")),
        (p.TransitionChoice(list("abcd")), set("abcd")),
    ],
)
def test_each_integer_or_option_has_equal_weight(space, options):
    counts = collections.Counter(samples(space))
    assert set(counts) == options and stats.chisquare(list(counts.values())).pvalue > 0.001


def mixed():
    return p.Instrumentation(
        p.Array(shape=(2, 2), lower=-3, upper=3),
        rate=p.Log(lower=1e-5, upper=1),
        layers=p.Scalar(lower=1, upper=8).set_integer_casting(),
        more=p.Dict(
            kind=p.Choice(["a", "b", p.Scalar(lower=0, upper=1)]), pair=p.Tuple(p.Scalar(), "fixed")
        ),
        size=p.TransitionChoice([8, 16, 32]),
    )


def mixed_loss(weights, rate, layers, more, size):
    smooth = ((weights - 1) ** 2).sum() + (np.log10(rate) + 3) ** 2 + (more["pair"][0] - 2) ** 2
    return smooth + abs(layers - 8) + 3 * (more["kind"] != "b") + 3 * (size != 8)


@pytest.mark.slow
def test_a_nested_mixed_space_is_solved():
    best = solved(make("AdaptiveRRO", mixed(), budget=600), mixed_loss, until=1e-6)
    assert mixed_loss(*best.args, **best.kwargs) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", rro_ng.algorithm_names())
def test_every_name_runs_on_a_mixed_space_with_workers(name):
    optimizer, losses = make(name, mixed(), budget=16, num_workers=8), []
    for _ in range(2):
        for candidate in [optimizer.ask() for _ in range(8)]:
            losses.append(mixed_loss(*candidate.args, **candidate.kwargs))
            optimizer.tell(candidate, losses[-1])
    best = optimizer.recommend()
    assert mixed_loss(*best.args, **best.kwargs) == min(losses)


@pytest.mark.parametrize("method", ["bouncing", "clipping", "constraint", "arctan", "tanh"])
def test_a_corner_is_reached_and_never_passed(method):
    def slope(x):
        assert (x >= -5).all() and (x <= 10).all()
        return x[0] - x[1]

    best = solved(make("AdaptiveRRO", bounded(method), budget=100), slope, until=-15 + 1e-6)
    assert best.value == pytest.approx([-5, 10], abs=1e-6)


def test_an_unbounded_search_starts_around_the_init_at_the_scale_of_sigma():
    values = np.array(samples(p.Array(init=np.array([500.0])).set_mutation(sigma=0.01), 30))
    assert 0.02 < abs(values - 500).max() <= 0.0300001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget", "sigmas"), [("RRO", 4000, 3), ("PHO", 3000, 3), ("AdaptiveRRO", 300, 1e-3)]
)
@pytest.mark.parametrize("lower", [None, 0.0])
def test_an_optimum_a_thousand_sigmas_away_is_reached(name, budget, sigmas, lower):
    space = p.Array(init=np.ones(3), lower=lower).set_mutation(sigma=2)
    goal = np.array([2001, 5, 1500.0])
    optimizer = make(name, space, budget=budget)
    best = solved(optimizer, lambda x: ((x - goal) ** 2).sum(), until=(2 * sigmas) ** 2)
    assert np.linalg.norm(best.value - goal) < 2 * sigmas


def test_what_cannot_be_mapped_is_refused_by_name():
    empty = p.Scalar(init=0.5, lower=0.4, upper=0.6).set_integer_casting()
    with pytest.raises(rro_ng.InputError, match=r"\['depth'\].*no integer"):
        make("RRO", p.Dict(depth=empty))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [p.Choice, p.TransitionChoice])
def test_a_warm_start_is_read_as_the_options_that_it_holds(kind):
    space = kind(list("abcd"), repetitions=6)
    known = space.spawn_child(new_value=tuple("cadbbc"))
    layout = LeafLayout(space)
    assert layout.space.values(layout.point(known)[None]).tolist() == [[2, 0, 3, 1, 1, 2]]
    # Followers fly to the leader, and by chance one point in 4,096 is this one.
    optimizer, hits = make("RROv", space), 0
    optimizer.tell(known, 0.0)
    for _ in range(400):
        candidate = optimizer.ask()
        hits += candidate.value == known.value
        optimizer.tell(candidate, 1.0)
    assert hits >= 3


@pytest.mark.parametrize(
    "leaf",
    [
        p.Log(lower=1, upper=900).set_integer_casting(),
        (3 * 2 ** (0.5 * p.Scalar(lower=-4, upper=9) + 1) + 1).set_integer_casting(),
        (2.5 * p.Array(shape=(2,), lower=-4, upper=9)).set_integer_casting(),
    ],
    ids=["log", "affine exponent", "scaled"],
)
def test_the_space_rounds_as_the_leaf_does(leaf):
    layout = LeafLayout(leaf)
    points = layout.space.box.uniform(np.random.default_rng(0), 50)
    held = [np.ravel(layout.candidate(point).value).tolist() for point in points]
    assert layout.space.values(points).tolist() == held and len(np.unique(held)) > 20


def wide(init=0.0):
    return p.Array(init=np.full(2, init), lower=-600, upper=600)


@pytest.mark.parametrize(
    ("space", "step"),
    [
        (wide().set_mutation(sigma=0.5), [0.5, 0.5]),
        (wide().set_mutation(sigma=1), [1, 1]),
        (wide().set_mutation(sigma=np.array([0.1, 3])), [0.1, 3]),
        (p.Scalar(init=3, lower=0, upper=60).set_mutation(sigma=1), [1]),
        (p.Array(shape=(1,)).set_bounds(-50, 50).set_mutation(sigma=2), [2]),
        (
            p.Tuple(p.Scalar(lower=0, upper=9).set_mutation(sigma=0.1), wide()),
            [0.1, np.inf, np.inf],
        ),
        (wide(), [np.inf] * 2),
        (p.Scalar(init=3, lower=0, upper=60), [np.inf]),
        (p.Array(shape=(1,)).set_bounds(-50, 50), [np.inf]),
        (p.Array(shape=(1,), lower=-9).set_bounds(upper=50), [np.inf]),
        (p.Log(lower=1e-3, upper=10, exponent=2), [np.inf]),
    ],
)
def test_only_a_sigma_that_the_user_set_becomes_a_step(space, step):
    assert LeafLayout(space).step == pytest.approx(step)


@pytest.mark.parametrize(
    ("space", "has_start"),
    [
        (p.Array(shape=(2,), lower=0, upper=3), False),
        (p.Array(shape=(2,)).set_bounds(-1, 5), False),
        (p.Log(lower=1, upper=900).set_integer_casting(), False),
        (p.Tuple(p.Choice("abc"), p.TransitionChoice("abcd"), p.Scalar(lower=1, upper=4)), False),
        (p.Array(init=np.zeros(2), lower=-1, upper=5), True),
        (p.Tuple(p.Scalar(init=2, lower=1, upper=4), p.Scalar(lower=1, upper=4)), True),
        (p.Scalar(lower=1, upper=4).set_mutation(sigma=0.1), True),
        (p.Array(shape=(2,), lower=-1), True),
    ],
)
def test_a_default_init_is_evaluated_first_but_is_no_start(space, has_start):
    optimizer = make("AdaptiveRRO", space)
    first = optimizer.ask().value
    assert len(optimizer._study.optimizer.context.starts) == has_start
    assert isinstance(space, p.Tuple) or first == pytest.approx(space.value)


def test_the_search_begins_at_the_init_and_within_the_users_sigma():
    def first_points(space):
        optimizer = make("AdaptiveRRO", space, num_workers=8)
        return np.array([optimizer.ask().value for _ in range(8)])

    near, far = first_points(wide(500).set_mutation(sigma=0.01)), first_points(wide(500))
    assert near[0].tolist() == far[0].tolist() == [500, 500]
    assert abs(near - 500).max() < 0.05 and abs(far - 500).max() > 1
