"""The raven's mechanisms, against Brabazon's Table 3, Halsema's Algorithm 2 and Flores."""

import numpy as np
import pytest
from helpers import batches, bowl
from scipy import stats

import rro_ng
from rro_ng.algorithms.raven.flock import RavenParameters, recruit
from rro_ng.registry import lookup

BOX = [(-5, 5)] * 4
RADIUS = 5 / (3.6 * 30 ** (1 / 4))  # Flores, equation 9


def flat(points):
    return np.ones(len(points))


def ever_better():
    """An objective under which every point beats all before it."""
    count = iter(range(10**9))
    return lambda points: [-next(count) for _ in points]


def sizes(name, fun, count, **params):
    return [len(b) for b in batches(rro_ng.create(name, BOX, 0, **params), fun, count)]


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("RRO", [30, *[330] * 10, 6]),
        ("RRO4", [30, *[180] * 10, 6]),
        ("RRO5", [30, *[630] * 10, 6]),
        ("RRO6", [30, *[330] * 5, 6]),
        ("RRO7", [30, *[330] * 20, 6]),
        ("RRO8", [30, *[330] * 10, 12]),
        ("RRO9", [30, *[330] * 10, 18]),
        ("RRO10", [30, *[330] * 10, 24]),
        ("RROv", [30, *[30] * 10, 6]),
        ("IRRO5", [30, *[330] * 20, 6]),
        ("IRRO6", [30, *[330] * 10, 12]),
    ],
)
def test_the_batches_of_a_day(name, day):
    assert sizes(name, flat, 2 * len(day)) == day * 2


def test_flores_scouts_once_and_evaluates_only_perceptions():
    assert sizes("RROFlores", flat, 25) == [30, *[300] * 24]


def test_table_3s_stop_probabilities():
    names = ("RRO", "RRO0", "RRO11", "RRO12", "RRONoStop")
    assert [lookup(n).parameters({}).stop_probability for n in names] == [0.1, 0.1, 0.2, 0.4, 0]


def perception_offsets(name, bounds=BOX):
    """From positions far enough inside the box that nothing was clipped."""
    steps = [
        b for seed in range(6) for b in batches(rro_ng.create(name, bounds, seed), flat, 11)[1:]
    ]
    by_raven = np.vstack(steps).reshape(-1, 11, 4) / (np.array(bounds)[:, 1] / 5)
    inner = by_raven[(abs(by_raven[:, 0]) < 5 - 2 * RADIUS).all(axis=1)]
    return (inner[:, 1:] - inner[:, :1]).reshape(-1, 4)


@pytest.mark.parametrize(("name", "factor"), [("RRO", 1), ("RRO1", 1), ("RRO2", 2), ("RRO3", 2)])
def test_perceptions_are_uniform_in_a_ball_scaled_to_each_axis(name, factor):
    offsets = perception_offsets(name, [(-5, 5), (-1e-6, 1e-6), (-1e9, 1e9), (-5, 5)])
    lengths = np.linalg.norm(offsets, axis=1) / (factor * RADIUS)
    assert 0.999 < lengths.max() <= 1
    assert stats.kstest(lengths**4, "uniform").pvalue > 0.001
    for squared in (offsets**2 / (offsets**2).sum(axis=1, keepdims=True)).T:
        assert stats.kstest(squared, "beta", (0.5, 1.5)).pvalue > 0.001  # a uniform direction
    assert abs(np.corrcoef(offsets.T) - np.eye(4)).max() < 0.04


def test_the_tables_reading_perceives_in_a_cube():
    for axis in perception_offsets("RROTables").T / RADIUS:
        assert abs(axis).max() <= 1 and stats.kstest(axis, "uniform", (-1, 2)).pvalue > 0.001


@pytest.mark.parametrize("flight", ["partition", "remaining"])
def test_positions_lie_in_order_between_the_roost_and_the_destination(flight):
    ravens = rro_ng.create("RROv", BOX, 0, population=400, follower_share=0, flight=flight)
    bests, *steps = batches(ravens, flat, 11)
    way, flown = bests - ravens.roost, np.array(steps) - ravens.roost
    shares = (flown * way).sum(axis=2) / (way * way).sum(axis=1)
    assert flown == pytest.approx(shares[..., None] * way)
    assert (np.diff(shares, axis=0, prepend=0, append=1) >= -1e-12).all()
    # Eleven parts alike; or half of the remaining way each time.
    expected = np.arange(1, 11) / 11 if flight == "partition" else 1 - 0.5 ** np.arange(1, 11)
    assert shares.mean(axis=1) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(("name", "factor"), [("RRO", 1), ("RRO1", 2), ("RRO2", 1), ("RRO3", 2)])
def test_followers_land_within_the_leaders_radius(name, factor):
    ravens = rro_ng.create(name, BOX, 0, x0=[1.25] * 4, stop_probability=0, follower_share=1)
    distances = np.linalg.norm(batches(ravens, bowl, 12)[-1] - 1.25, axis=1) / (factor * RADIUS)
    assert len(distances) == 30 and 0.9 < distances.max() <= 1


def test_who_follows():
    values, rng = np.array([5.0, 0, 9, 1, 7, 2, 3, 8, 4, 6]), np.random.default_rng(0)

    def draws(**params):
        return np.array([recruit(RavenParameters(**params), values, rng) for _ in range(2000)])

    assert (draws(followers="weakest") == (values >= 8)).all()
    exact, free, flores = draws(), draws(followers="independent"), draws(leader_may_follow=False)
    assert (exact.sum(axis=1) == 2).all() and exact.mean(axis=0) == pytest.approx(0.2, abs=0.03)
    assert free.sum(axis=1).var() == pytest.approx(10 * 0.2 * 0.8, rel=0.1)
    assert (flores.sum(axis=1) == 2).all() and not flores[:, 1].any()


@pytest.mark.parametrize(("grounding", "next_day"), [(False, 30), (True, 29)])
def test_a_stopped_raven_emits_nothing_more_that_day(grounding, next_day):
    settings = {"stop_probability": 1, "follower_share": 1, "grounding": grounding}
    ravens, twin = (rro_ng.create("RROv", BOX, 0, **settings) for _ in "ab")
    expected = batches(twin, flat, 12)
    batches(ravens, flat, 1)
    ravens.tell(np.where(np.arange(len(ravens.ask())) == 7, 0.0, 1.0))
    for seen, with_all in zip(batches(ravens, flat, 10), expected[2:], strict=True):
        assert np.array_equal(seen, np.delete(with_all, 7, axis=0))
    assert [len(b) for b in batches(ravens, flat, 2)] == [30, next_day]


@pytest.mark.parametrize(("name", "stay"), [("RRO", 0.9), ("RRO12", 0.6), ("RROFlores", 0.9**10)])
def test_an_improving_step_or_perception_stops_a_raven_with_the_stated_chance(name, stay):
    _, first, second = sizes(name, ever_better(), 3, population=3000)
    assert second / first == pytest.approx(stay, abs=0.025)


@pytest.mark.parametrize("spent", [0.25, 0.5, 0.8, 1.0])
def test_the_food_runs_out_with_the_budget(spent):
    total = int(3000 * 12 / spent)  # a scouting batch and one step
    for limit in ({"budget": total}, {"food_horizon": total}):
        _, first, second = sizes("RROFood", ever_better(), 3, population=3000, **limit)
        assert second / first == pytest.approx(spent, abs=0.025)


def halsema_algorithm_2(rng, count, days, stop):
    """Loop by loop, for two coordinates in [-5, 5]. Gives the mean and least best, and the cost."""
    radius, calls = 5 / (3.6 * count**0.5), 0
    best_x, best_f = [None] * count, [np.inf] * count

    def visit(raven, x):
        nonlocal calls
        calls += 1
        x = x.clip(-5, 5)
        improved = bowl(x) < best_f[raven]
        if improved:
            best_x[raven], best_f[raven] = x, bowl(x)
        return improved

    def near(centre):
        while np.hypot(*(offset := rng.uniform(-1, 1, 2))) > 1:
            pass
        return centre + radius * offset

    roost = rng.uniform(-5, 5, 2)
    for _ in range(days):
        for raven in range(count):
            visit(raven, rng.uniform(-5, 5, 2))
        leader = best_x[int(np.argmin(best_f))]
        followers = rng.choice(count, round(0.4 * count), replace=False)
        goals = [near(leader).clip(-5, 5) if r in followers else best_x[r] for r in range(count)]
        for raven, goal in enumerate(goals):
            parts, here = rng.random(4), roost
            for part in parts[:3] / parts.sum():
                here = here + part * (goal - roost)
                finds = [visit(raven, here), visit(raven, near(here)), visit(raven, near(here))]
                if any(finds) and rng.random() < stop:
                    break
            else:
                if raven in followers:
                    visit(raven, goal)
    return np.mean(best_f), min(best_f), calls


@pytest.mark.slow
def test_the_machine_agrees_with_a_loop_transcription_in_distribution():
    def machine(seed, **changes):
        settings = {"population": 5, "steps": 3, "perceptions": 2, "follower_share": 0.4}
        ravens = rro_ng.create(
            "RRO", BOX[:2], seed, **settings | {"stop_probability": 0.3} | changes
        )
        while ravens.iteration < 3:
            ravens.tell(bowl(ravens.ask()))
        return ravens.memory.values.mean(), ravens.best_f, ravens.evaluations

    def agreement(**changes):
        return stats.ks_2samp(
            loops, [machine(s, **changes) for s in range(400)], method="asymp"
        ).pvalue.min()

    loops = [halsema_algorithm_2(np.random.default_rng(seed), 5, 3, 0.3) for seed in range(400)]
    assert agreement() > 0.005
    assert agreement(followers="weakest") < 0.005  # the comparison can tell variants apart
