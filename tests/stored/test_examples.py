"""The stored shape is that of its format, and the examples of formats 2 and later still open."""

import json
import pickle
import shutil
from pathlib import Path

import nevergrad as ng
import numpy as np
import pytest
from stored import write_examples as examples

from rro_ng import state

HERE = Path(__file__).parent
FOLDERS = [HERE / f"format-{number}" for number in range(2, state.FORMAT + 1)]
REMEDY = "the stored shape has changed: see 'Changing what is stored' in CONTRIBUTING.md"


def read(folder, name):
    return json.loads((folder / name).read_text())


def stored(ending):
    return [
        pytest.param(file, read(folder, "facts.json")[file.name], id=f"{folder.name}/{file.name}")
        for folder in FOLDERS
        for file in sorted(folder.glob(f"*{ending}"))
    ]


def changes(old, new):
    """Searches differ between processors, so one that meets fewer kinds or types is no change."""
    for kind, fields in new.items():
        if kind not in old:
            yield f"{kind} is new"
            continue
        yield from (f"{kind}.{name} is gone" for name in old[kind] if name not in fields)
        for name, types in fields.items():
            if name not in old[kind]:
                yield f"{kind}.{name} is new"
            elif old[kind][name] and not set(types) <= set(old[kind][name]):
                yield f"{kind}.{name} was {old[kind][name]}, and is {types}"


@pytest.mark.slow
def test_the_stored_shape_changes_only_with_the_format(tmp_path):
    expected = read(FOLDERS[-1], "shape.json")
    _, shape = examples.write_states(tmp_path / "now")
    assert list(changes(expected, shape)) == [], REMEDY
    kinds = examples.stored_kinds()
    assert kinds - expected.keys() == set(), REMEDY
    assert expected.keys() - kinds - shape.keys() == set(), REMEDY


def loss(result):
    """The value, a fit's cost, or the lowest sum of a front's objectives."""
    return result.cost if hasattr(result, "cost") else np.atleast_2d(result.fun).sum(axis=1).min()


def test_the_guard_sees_each_kind_of_change():
    class Toy(state.Stateful, stored_as="test.Toy"):
        pass

    def shape(**fields):
        toy, gathered = Toy(), examples.Shape()
        vars(toy).update(fields)
        gathered.add([toy])
        return gathered.as_dict()

    old = shape(mean=np.zeros(3), count=1)
    assert list(changes(old, shape(mean=np.ones(5), count=None))) == []
    assert list(changes({}, old)) == ["test.Toy is new"]
    assert list(changes(old, shape(mean=np.zeros((1, 3)), total=1))) == [
        "test.Toy.count is gone",
        "test.Toy.mean was ['1-D float array'], and is ['2-D float array']",
        "test.Toy.total is new",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("file", "fact"), stored(".ckpt"))
def test_a_checkpoint_opens_whole_and_goes_on(file, fact, tmp_path):
    for part in file.parent.glob(f"{file.stem}.*"):
        shutil.copy(part, tmp_path)
    opened = examples.minimize(fact, tmp_path / file.name, budget=1)
    found, expected = examples.record(opened), fact["record"]
    if fact["mode"] == "noisy":  # these are estimated on opening, and the estimator may improve
        found |= {name: expected[name] for name in ("x", "fun")}
    assert json.dumps(found) == json.dumps(expected)
    budget = fact.get("budget", 800)
    resumed = examples.minimize(fact, tmp_path / file.name, budget)
    assert resumed.nfev == budget
    is_adaptive = fact["algorithm"] == "AdaptiveRRO"
    assert loss(resumed) < loss(opened) if is_adaptive else loss(resumed) <= loss(opened)


@pytest.mark.parametrize(("file", "fact"), stored(".ckpt") + stored(".pkl"))
def test_raising_the_format_alone_changes_no_state(file, fact, monkeypatch):
    """An upgrade from format 1 must not be applied to the files of a later one."""

    def opened():
        if file.suffix == ".pkl":
            restored = pickle.loads(file.read_bytes())._study
        else:
            header, arrays = examples.read_checkpoint(file)
            restored = state.restore(header["format"], header["state"], arrays)
        arrays = []
        return state.flatten(restored, arrays), [array.tobytes() for array in arrays]

    today = opened()
    monkeypatch.setattr(state, "FORMAT", state.FORMAT + 1)
    assert opened() == today


@pytest.mark.slow
@pytest.mark.parametrize(("file", "fact"), stored(".pkl"))
def test_a_dump_opens_whole_and_goes_on(file, fact):
    optimizer = ng.optimizers.registry[fact["algorithm"]].load(file)
    assert (optimizer.num_tell, optimizer.recommend().loss) == (fact["num_tell"], fact["fun"])
    out = pickle.loads(file.with_suffix(".pending").read_bytes())
    while optimizer.num_tell < 200:
        candidate = out.pop() if out else optimizer.ask()
        optimizer.tell(candidate, examples.mixed(*candidate.args, **candidate.kwargs))
    assert optimizer.recommend().loss < fact["fun"] and not optimizer.num_tell_not_asked


@pytest.mark.slow
@pytest.mark.parametrize(("file", "fact"), stored(".sharded"))
def test_a_sharded_checkpoint_opens_whole(file, fact, tmp_path):
    shutil.copy(file, tmp_path)
    opened = examples.sharded(tmp_path, budget=1)
    assert [opened[name] for name in ("x", "nfev")] == [fact["x"], fact["nfev"]]


@pytest.mark.slow
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_campaign_and_a_run_go_on(folder, cli, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    assert "2 run(s) done, 2 done before" in cli(examples.CAMPAIGN, "--instances 1-2").out
    fact = read(folder, "facts.json")["run"]
    assert f"Lowest value: {fact['fun']:.10g}" in cli("report run").out
    resumed = json.loads(cli("run problem.toml --out run --budget 30 --json").out)
    assert resumed["nfev"] == 30 and resumed["fun"] <= fact["fun"]
    assert (tmp_path / "run/log.csv").read_text().startswith((folder / "run/log.csv").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", examples.DECAY_RUNS)
@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_run_with_outputs_opens_with_its_answer_and_goes_on(folder, name, cli, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    fact, command = read(folder, "facts.json")[name], f"run {name}.toml --out {name} --json"
    opened = json.loads(cli(command, "--budget 20").out)
    for field in {"x", "fun", "outputs", "front", "nfev"} & fact.keys():
        assert opened[field] == fact[field]
    assert json.loads(cli(command, "--budget 24").out)["nfev"] == 24
    for file in ("log.csv", "log.csv.series"):
        assert (tmp_path / name / file).read_bytes().startswith((folder / name / file).read_bytes())
