"""Format 1 files from the middle of a hard search: they open whole, and they go on well.

facts.json has what release 0.1.0 read from each, and the `final` value that it went on to reach.
A dump's `.pending` file has the candidates that were out.
"""

import json
import pickle
import shutil
from pathlib import Path

import nevergrad as ng
import numpy as np
import pytest
from helpers import KINKED_BOX, kinked, tree

import rro_ng
from rro_ng.registry import lookup
from rro_ng.spaces.box import Box
from rro_ng.storage.checkpoint import Checkpoint

STORED = Path(__file__).with_name("format-1") / "mid-search"
FACTS = json.loads((STORED / "facts.json").read_text())
CHECKPOINTS = [name for name in FACTS if name.endswith(".ckpt")]
DUMPS = [name for name in FACTS if name.endswith(".pkl")]

#: The value to get under, for the algorithms whose rules have changed since. Six thousand random
#: points get to about 150. The ants must beat their own record, and the terraces must leave the one
#: that they are on, at 13.04: whether a run reaches the lowest, at 5.98, is luck. So is the mixed
#: study's end: release 0.1.0 ends fresh ones anywhere from 0 to 6, and this one stands at 102.
GOALS = {
    "AdaptiveRRO-first-batch.ckpt": 1e-3,
    "AdaptiveRRO-descent.ckpt": 1e-3,
    "AdaptiveRRO-axes.ckpt": 1e-3,
    "AdaptiveRRO-terraces.ckpt": 12.0,
    "AdaptiveRRO-strategy.ckpt": 1e-3,
    "AdaptiveRRO-workers.ckpt": 1e-3,
    "AdaptiveRRO.pkl": 1e-3,
    "AdaptiveRRO-mixed.pkl": 6.0,
    "AntLifeCycle.ckpt": FACTS["AntLifeCycle.ckpt"]["fun"],
    "AntLifeCycle.pkl": FACTS["AntLifeCycle.pkl"]["fun"],
}


def separable(x):
    return float(np.abs(np.asarray(x) - 1.25) @ np.logspace(0, 3, 6))


def terraced(x):
    return kinked(np.r_[np.round(x[:2]) + 0.25, x[2:]])


def mixed(x, rate, layers, kind):
    return kinked(x) + abs(np.log10(rate) + 2) + abs(layers - 3) + (kind != "c")


def distant(x):
    return kinked(x - 300)


OBJECTIVES = {fun.__name__: fun for fun in (kinked, separable, terraced, mixed, distant)}


def resume(name, folder, budget):
    """The result of going on to `budget`, and the points that this took."""
    fact, seen = FACTS[name], []

    def fun(x):
        seen.append(x.tolist())
        return OBJECTIVES[fact["objective"]](x)

    file = shutil.copy(STORED / name, folder)
    result = rro_ng.minimize(
        fun, KINKED_BOX, fact["algorithm"], budget, options=fact["options"], checkpoint=file
    )
    return result, seen


def load(name):
    """A dump's optimiser, the candidates that were out, and a function of a candidate."""
    fact = FACTS[name]
    optimizer = ng.optimizers.registry[fact["algorithm"]].load(STORED / name)
    pending = pickle.loads((STORED / name).with_suffix(".pending").read_bytes())
    fun = OBJECTIVES[fact["objective"]]
    return optimizer, pending, lambda candidate: fun(*candidate.args, **candidate.kwargs)


def finish(name, goal=-np.inf):
    """A dump's further values, until its budget is spent or one is under `goal`."""
    optimizer, pending, loss = load(name)
    for candidate in pending:
        optimizer.tell(candidate, loss(candidate))
    values = [np.inf]
    while optimizer.num_ask < optimizer.budget and values[-1] >= goal:
        candidate = optimizer.ask()
        values.append(loss(candidate))
        optimizer.tell(candidate, values[-1])
    return values[1:]


def test_every_file_has_its_facts():
    files = {file.name for kind in ("*.ckpt", "*.pkl") for file in STORED.glob(kind)}
    assert files == set(FACTS) and len(files) == 20


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_keeps_its_record_history_and_counts(name, tmp_path):
    fact = FACTS[name]
    result, seen = resume(name, tmp_path, budget=1)
    assert (result.x.tolist(), result.fun) == (fact["x"], fact["fun"])
    assert (result.nfev, result.nit, result.nfail) == (fact["nfev"], fact["nit"], 0)
    assert result.history.tolist() == fact["history"] and not seen


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoints_pending_points_are_evaluated_first(name, tmp_path):
    fact = FACTS[name]
    _, seen = resume(name, tmp_path, budget=fact["nfev"] + len(fact["pending"]))
    assert seen == fact["pending"] != []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CHECKPOINTS if name in GOALS])
def test_a_checkpoint_goes_on_well(name, tmp_path):
    fact = FACTS[name]
    result, seen = resume(name, tmp_path, fact["budget"])
    assert result.fun < GOALS[name]
    assert result.nfev == fact["nfev"] + len(seen) == fact["budget"]
    assert result.history.tolist()[: len(fact["history"]) - 1] == fact["history"][:-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CHECKPOINTS if name not in GOALS])
def test_a_published_algorithms_checkpoint_keeps_its_trajectory(name, tmp_path):
    result, _ = resume(name, tmp_path, FACTS[name]["budget"])
    # Processors differ in the last digits of their vectorised sines and logarithms.
    assert result.fun == pytest.approx(FACTS[name]["final"], rel=1e-6)


@pytest.mark.parametrize("name", DUMPS)
def test_a_dump_keeps_its_record_and_counts_and_takes_its_pending_results(name):
    fact = FACTS[name]
    optimizer, pending, loss = load(name)
    assert loss(optimizer.recommend()) == pytest.approx(fact["fun"], rel=1e-12)
    counts = (optimizer.num_ask, optimizer.num_tell, optimizer.iterations)
    assert counts == (fact["num_ask"], fact["num_tell"], fact["iterations"])
    for number, candidate in enumerate(pending):
        optimizer.tell(candidate, -number)
    assert (optimizer.num_tell, optimizer.num_tell_not_asked) == (fact["num_ask"], 0)
    assert loss(optimizer.recommend()) == pytest.approx(loss(pending[-1]), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in DUMPS if name in GOALS])
def test_a_dump_goes_on_well(name):
    assert min(finish(name, GOALS[name])) < GOALS[name]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in DUMPS if name not in GOALS])
def test_a_published_algorithms_dump_keeps_its_trajectory(name):
    fact, values = FACTS[name], finish(name)
    assert values[:20] == pytest.approx(fact["next_values"], rel=1e-9)
    assert min(values) == pytest.approx(fact["final"], rel=1e-6)


CAMPAIGN = "bbob --functions 13 --dims 2 --budget 400 --out campaign --algorithms"


def test_a_campaign_opens_with_nothing_to_do_or_change(cli, tmp_path):
    folder = shutil.copytree(STORED / "campaign", tmp_path / "campaign")
    done = cli(CAMPAIGN, "AntLifeCycle,AdaptiveRRO,informed=RRO --instances 1")
    assert "0 run(s) done, 3 done before" in done.out and "mixed" not in done.err
    assert tree(folder / "data") == tree(STORED / "campaign/data")


@pytest.mark.slow
def test_a_campaign_is_added_to_and_says_that_versions_are_mixed(cli, tmp_path):
    folder = shutil.copytree(STORED / "campaign", tmp_path / "campaign")
    done = cli(CAMPAIGN, "AntLifeCycle,AdaptiveRRO,informed=RRO,PHO --instances 1-2")
    assert "5 run(s) done, 3 done before" in done.out
    both = f"0.1.0 and {rro_ng.__version__}"
    assert "Versions of rro-ng are mixed" in done.err and done.out.count(both) == 3
    after = tree(folder / "data")
    assert {name.partition("/")[0] for name in after} == {
        "AntLifeCycle",
        "AdaptiveRRO",
        "informed",
        "PHO",
    }
    for name, content in tree(STORED / "campaign/data").items():
        assert name.endswith(".json") or after[name].startswith(content)
    cli("report campaign")
    page = (folder / "report/report.html").read_text()
    assert f"mixed in these runs (AdaptiveRRO: {both}; AntLifeCycle: {both}; PHO: " in page


def test_a_campaigns_logs_are_rebuilt_from_its_journal_under_names_fit_to_upload(cli, tmp_path):
    folder = shutil.copytree(STORED / "campaign", tmp_path / "campaign")
    shutil.rmtree(folder / "data")
    cli(CAMPAIGN, "informed=RRO --instances 1")
    rebuilt = tree(folder / "data")
    assert sorted(rebuilt.values()) == sorted(tree(STORED / "campaign/data").values())
    assert not any("info" in name for name in rebuilt)


@pytest.mark.parametrize("name", [name for name in FACTS if FACTS[name].get("distribution")])
def test_the_learnt_distribution_is_kept(name, tmp_path):
    fact = FACTS[name]
    if name in DUMPS:
        machine = load(name)[0]._study.optimizer
    else:
        file = Path(shutil.copy(STORED / name, tmp_path))
        params = lookup("AdaptiveRRO").parameters(fact["options"])
        settings = {"parameters": params, "box": Box.of(KINKED_BOX), "interval": 60, "rng": None}
        stored = Checkpoint(file, algorithm="AdaptiveRRO", **settings)
        machine = stored.load().optimizer
    (strategy,) = (
        run.solver for name, run in machine._scheduler.running.items() if "strat" in name
    )
    width = machine.context.units
    steps = (strategy.sample(np.eye(6)) - strategy.mean) * width
    assert strategy.mean * width == pytest.approx(fact["distribution"]["mean"], rel=1e-12)
    assert steps.T @ steps == pytest.approx(np.array(fact["distribution"]["covariance"]), rel=1e-9)
