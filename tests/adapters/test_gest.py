"""`RavenGenerator` by itself, and in real runs of libEnsemble."""

import json
import pickle

import numpy as np
import pytest
from gest_api import vocs as gest
from gest_api.vocs import VOCS
from helpers import mpiexec, run, script

from rro_ng.adapters.gest import RavenGenerator

PLANE = {"variables": {"x": [-5, 5], "y": [-5, 5]}, "objectives": {"f": "MINIMIZE"}}


def generator(seed=0, **fields):
    return RavenGenerator(VOCS(**PLANE | fields), seed=seed)


def bowl(point):
    return {"f": (point["x"] - 1) ** 2 + (point["y"] + 2) ** 2}


def drive(generator, simulate, rounds, batch=1, change=lambda result: result):
    """Give every result. Each batch comes back in reverse."""
    history = []
    for _ in range(rounds):
        results = [point | simulate(point) for point in generator.suggest(batch)]
        generator.ingest([change(result) for result in reversed(results)])
        history += results
    return history


def test_it_suggests_as_many_points_as_asked_with_names_constants_and_ids():
    ravens = generator(constants={"mesh": "fine"})
    points = ravens.suggest(40) + ravens.suggest() + ravens.suggest(0)
    assert [point.pop("_id") for point in points] == list(range(41))
    assert len({(point.pop("x"), point.pop("y")) for point in points}) == 41
    assert points == [{"mesh": "fine"}] * 41


@pytest.mark.slow
def test_ranges_whole_numbers_and_sets_are_searched_together():
    variables = {
        "x": [-5, 5],
        "n": gest.ContinuousVariable(domain=[0.5, 6], dtype=int),
        "plate": {0.8, 1.5, 4.0, 12.0},
        "alloy": {"steel", "brass"},
    }

    def simulate(point):
        misses = [point["x"] - 1, point["n"] - 2, np.log(point["plate"] / 4)]
        return {"f": -np.square(misses).sum() - (point["alloy"] != "brass")}

    ravens = generator(variables=variables, objectives={"f": "MAXIMIZE"})
    history = drive(ravens, simulate, 20, batch=4)
    best = max(history, key=lambda result: result["f"])
    assert (best["n"], best["plate"], best["alloy"]) == (2, 4.0, "brass") and best["f"] > -0.01
    assert {type(result["n"]) for result in history} == {int}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constraint", "best_x"),
    [(["LESS_THAN", 1], 0), (["GREATER_THAN", 1], 2), (["BOUNDS", 3, 4], 3)],
)
def test_constraints_hold_as_the_standard_checks_them(constraint, best_x):
    variables = {"x": set(range(-5, 6)), "y": [-5, 5]}
    ravens = generator(variables=variables, constraints={"c": constraint})
    history = drive(ravens, lambda point: bowl(point) | {"c": point["x"]}, 40)
    assert ravens._search.optimizer.best_f == pytest.approx((best_x - 1) ** 2, abs=0.01)
    allowed = [each["f"] for each in history if ravens.vocs.constraints["c"].check(each["c"])]
    assert ravens._search.optimizer.best_f == min(allowed)


@pytest.mark.slow
def test_several_objectives_in_mixed_directions_give_the_front():
    def simulate(point):
        x, y = point["x"], point["y"]
        return {"cost": (x - 1) ** 2 + y**2, "gain": -1e4 * ((x - 3) ** 2 + y**2)}

    history = drive(generator(objectives={"cost": "MINIMIZE", "gain": "MAXIMIZE"}), simulate, 15, 4)
    on_front = [each["x"] for each in history if abs(each["y"]) < 0.2 and 0.9 < each["x"] < 3.1]
    assert np.diff([1, *sorted(on_front), 3]).max() < 0.5


@pytest.mark.parametrize("no_id", [{}, {"_id": None}, {"_id": np.nan}, {"_id": -1}], ids=str)
def test_results_with_no_id_count_like_those_with_one(no_id):
    def change(result):
        return {name: np.float64(result[name]) for name in "xyf"} | no_id

    assert drive(generator(), bowl, 4, 3, change) == drive(generator(), bowl, 4, 3)


def test_results_in_single_precision_find_their_suggestions():
    ravens = generator()
    drive(ravens, bowl, 2, 3, lambda result: {name: np.float32(result[name]) for name in "xyf"})
    assert not ravens._search.pending


def test_results_from_before_the_first_suggestion_teach_it():
    grid = [{"x": x, "y": y} for x in range(-4, 5, 2) for y in range(-5, 6, 2)]
    ravens = generator()
    with pytest.warns(UserWarning, match="'x' out of its domain"):
        ravens.ingest([point | bowl(point) for point in grid] + [{"x": 9, "y": 0, "f": -1}])
    assert min(result["f"] for result in drive(ravens, bowl, 4)) < 0.1


def test_failures_and_results_that_never_come_do_not_stop_it():
    ravens = generator()
    ravens.suggest(2)
    history = drive(ravens, lambda point: bowl(point) if point["x"] > -1 else {"f": None}, 40)
    assert min(result["f"] for result in history if result["f"] is not None) < 0.01


def test_default_values_are_the_first_point():
    variables = {"x": gest.ContinuousVariable(domain=[0, 9], default_value=7), "y": [2, 4]}
    assert generator(variables=variables).suggest(1) == [{"x": 7, "y": 3, "_id": 0}]


def test_one_seed_gives_one_search_also_across_a_pickle():
    whole, half = drive(generator(), bowl, 10), generator()
    first = drive(half, bowl, 5)
    assert whole == first + drive(pickle.loads(pickle.dumps(half)), bowl, 5)
    assert whole != drive(generator(seed=1), bowl, 10)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"objectives": {}}, "no objective"),
        ({"objectives": {"f": "EXPLORE"}}, "'f' is an ExploreObjective"),
        ({"variables": {}}, "nothing to search"),
        ({"variables": {"wind": "CONTEXTUAL"}}, "'wind' is a ContextualVariable"),
        ({"variables": {"x": [0, np.inf]}}, "'x'.*not finite"),
        (
            {"variables": {"x": gest.ContinuousVariable(domain=[0, 1], dtype=(3,))}},
            "'x' is an array",
        ),
        ({"variables": {"x": gest.DiscreteVariable(values={1}, default_value=2)}}, "'x' has a def"),
        ({"constraints": {"c": gest.BaseConstraint()}}, "'c' is a BaseConstraint"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(fields, cause):
    with pytest.raises(ValueError, match=cause):
        generator(**fields)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"x": 0, "y": 0, "f": 1, "_id": 1}, "_id 1 is unknown"),
        ({"x": 0, "y": 0}, "lacks 'f'"),
        ({"x": 0, "y": 0, "f": "failed"}, "'f' must be real"),
        ("x", "list of dicts"),
    ],
)
def test_a_bad_result_is_refused_and_none_of_its_batch_is_lost(bad, cause):
    ravens = generator()
    (point,) = ravens.suggest(1)
    with pytest.raises(ValueError, match=cause):
        ravens.ingest([point | bowl(point), bad])
    assert list(ravens._search.pending) == [0]


ENSEMBLE = """
    import json
    from gest_api.vocs import VOCS
    from libensemble import Ensemble
    from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
    from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, SimSpecs
    from rro_ng.adapters.gest import RavenGenerator

    vocs = VOCS(
        variables={"x": [-5, 5], "plate": {1, 2, 5}, "alloy": {"steel", "brass"}},
        constants={"goal": 3.0},
        objectives={"f": "MAXIMIZE"},
        constraints={"reach": ["LESS_THAN", 2]},
    )

    def simulate(point, **_):
        misses = (point["x"] - point["goal"]) ** 2 + abs(point["plate"] - 2)
        return {"f": -misses - (point["alloy"] != "brass"), "reach": point["x"]}

    if __name__ == "__main__":
        ensemble = Ensemble(
            parse_args=True,
            sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
            gen_specs=GenSpecs(generator=RavenGenerator(vocs, seed=0), vocs=vocs),
            alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={"async_return": True}),
            exit_criteria=ExitCriteria(sim_max=80),
        )
        history, _, _ = ensemble.run()
        if ensemble.is_manager:
            done = history[history["sim_ended"]]
            best = done["f"][done["reach"] < 2].max()
            print(json.dumps([len(done), len(set(done["sim_worker"])), best]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("launch", ["local workers", "mpiexec"])
def test_a_real_ensemble(launch, tmp_path):
    command = script(tmp_path, ENSEMBLE)
    command = [*mpiexec(4), *command] if launch == "mpiexec" else [*command, "--nworkers", "3"]
    simulations, workers, best = json.loads(run(command, tmp_path).stdout.splitlines()[-1])
    assert simulations == 80 and workers == 2 and -1.05 < best < -1


def test_earlier_results_with_another_constant_teach_nothing():
    fresh, taught = (generator(constants={"load": 2.0}) for _ in range(2))
    with pytest.warns(UserWarning, match="another constant 'load'"):
        taught.ingest([{"x": 1, "y": 1, "load": 1.0, "f": -9.0}])
    assert taught.suggest(3) == fresh.suggest(3)
