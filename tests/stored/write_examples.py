"""Writes tests/stored/format-N for today's format N: example files, and the stored shape.

Run: python tests/stored/write_examples.py [--replace]

facts.json has what each example held, for later versions to find again. shape.json has each stored
kind's fields with their types, as seen over all algorithms and modes. under-way/ has hard
searches that were stopped half way.
"""

import argparse
import contextlib
import functools
import importlib
import inspect
import io
import itertools
import json
import pickle
import pkgutil
import shutil
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import nevergrad as ng
import numpy as np
import optuna

sys.path.insert(0, str(Path(__file__).parents[1]))  # as pytest does

from helpers import CLI, KINKED_BOX, kinked, mpiexec, run
from stored import under_way

import rro_ng
import rro_ng.adapters
from rro_ng import state
from rro_ng.adapters.optuna import RavenSampler
from rro_ng.registry import lookup
from rro_ng.spaces.axes import Real
from rro_ng.spaces.fields import WrittenSpace
from rro_ng.spaces.goals import SumOfSquares, TradeOff

BUDGET = 3000
#: With so few evaluations, AdaptiveRRO searches by a model.
FEW = 60
#: One name for each class of algorithm.
ALGORITHMS = list(
    {lookup(name).algorithm: name for name in rro_ng.algorithm_names()[::-1]}.values()
)


def limited(x):
    return kinked(x), x[0] + x[1] - 1, x[2] * x[3] - 9


def shaken(x):
    return kinked(x) + np.sin(1e9 * x.sum())


def printed(x):
    """A curved valley, with six digits."""
    return float(f"{(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum():.5e}")


def rugged(x):
    """A sum of terms that each have many minima."""
    return ((x - 1.25) ** 2 - 10 * np.cos(2 * np.pi * (x - 1.25))).sum()


def fenced(x):
    return kinked(x) if x[0] + x[1] < 1 else np.nan


def residuals(x):
    """Of a sum of three decays. The data have heights of 1.25, and rates of 0.5, 1.5 and 2.5."""
    times = np.linspace(0, 2, 12)[:, None]
    return (x[:3] * np.exp(-x[3:] * times) - 1.25 * np.exp(-times * [0.5, 1.5, 2.5])).sum(axis=1)


def objectives(x):
    return kinked(x), kinked(x + 1)


#: Each mode's objective, and its arguments to `create` and to `minimize`.
MODES = {
    "plain": (kinked, {}),
    "started": (printed, {"x0": [0.0] * 6, "step": 0.5}),
    "constrained": (limited, {"constraints": 2}),
    "integer": (kinked, {"integrality": [True, True, False, False, False, False]}),
    "noisy": (shaken, {"noisy": True}),
    "separable": (rugged, {}),
    "failing": (fenced, {}),
}
#: The modes with several terms: the objective, and the function that takes it.
GOALS = {
    "fit": (residuals, rro_ng.least_squares),
    "front": (objectives, rro_ng.pareto_front),
}


def read_checkpoint(file):
    with zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read("checkpoint.json"))
        return header, [np.load(archive.open(f"{n}.npy")) for n in range(header["arrays"])]


class Shape:
    """Gathers the fields of each stored kind, and the types that each field has had."""

    def __init__(self):
        self._kinds = defaultdict(lambda: defaultdict(set))

    def add(self, value):
        arrays = []
        self._types(state.flatten(value, arrays), arrays)

    def add_checkpoint(self, file):
        header, arrays = read_checkpoint(file)
        self._types(header["state"], arrays)
        self.add_names("checkpoint.json", header)

    def add_dump(self, optimizer):
        """Nevergrad pickles our optimiser's own attributes as they are."""
        inherited = vars(ng.optimizers.base.Optimizer(2))
        own = {
            name: item for name, item in optimizer.__getstate__().items() if name not in inherited
        }
        self.add_names("Nevergrad dump", own)
        self.add([item for item in own.values() if isinstance(item, state.Stateful)])

    def add_sampler(self, sampler):
        """The Optuna adapter's own objects are pickled with their attributes as they are."""
        shape = self

        class Watcher(pickle.Pickler):
            def reducer_override(self, item):
                if isinstance(item, state.Stateful):
                    shape.add(item)
                elif type(item).__module__.startswith(RavenSampler.__module__.rpartition(".")[0]):
                    names = getattr(item, "_fields", None) or vars(item)
                    shape.add_names(f"Optuna pickle: {type(item).__name__}", names)
                return NotImplemented

        Watcher(io.BytesIO()).dump(sampler)

    def add_names(self, kind, names):
        for name in names:
            self._kinds[kind].setdefault(name, set())

    def as_dict(self):
        return {
            kind: {name: sorted(types) for name, types in sorted(fields.items())}
            for kind, fields in sorted(self._kinds.items())
        }

    def _types(self, node, arrays):
        """None and empty lists say nothing of a field's type, so they give none."""
        if isinstance(node, list):
            return {f"list of {name}" for item in node for name in self._types(item, arrays)}
        if type(node) is int or (isinstance(node, dict) and "float" in node):
            return {"number"}  # a sum is an int until its first float, which depends on the search
        if not isinstance(node, dict):
            return set() if node is None else {type(node).__name__}
        if "kind" in node:
            fields = self._kinds[node["kind"]]
            for name, item in node["dict"].items():
                fields[name] |= self._types(item, arrays)
            return {"object"}
        if "dict" in node:
            items = node["dict"].values()
            return {f"dict of {name}" for item in items for name in self._types(item, arrays)}
        if "array" in node:
            array = arrays[node["array"]]
            return {f"{array.ndim}-D {array.dtype.name.rstrip('0123456789')} array"}
        return set(node)  # a stream


NO_MODEL = {"model_flights": False}


def watch_searches(shape):
    """Look at each algorithm in each mode, many times, in whole batches and in any order."""
    for name, mode in itertools.product(ALGORITHMS, MODES):
        fun, settings = MODES[mode]
        if name == "AdaptiveRRO":  # its searches come and go, some within a few evaluations
            budget, every = 910, 7
        elif settings:
            budget, every = 300, 70
        else:
            continue
        create = functools.partial(rro_ng.create, name, KINKED_BOX, 3, budget, **settings)
        watch_batches(shape, create(), fun, every)
        watch_any_order(shape, rro_ng.AnyOrder(create(workers=8)), fun, every)
    alone = {"gradient_flights": False, "axis_flights": False, "difference_flights": False}
    alone |= NO_MODEL
    for fun, settings in MODES.values():  # in a short run the strategy may never get its turn
        strategy = rro_ng.create("AdaptiveRRO", KINKED_BOX, 3, 150, **settings, **alone)
        watch_batches(shape, strategy, fun, every=7)
    whole = [True] * 4 + [False] * 2  # with mostly integers, the budget's end goes to the reals
    mostly_whole = rro_ng.create("AdaptiveRRO", KINKED_BOX, 3, 1200, integrality=whole)
    watch_batches(shape, mostly_whole, kinked, every=11)
    settling = rro_ng.create("AdaptiveRRO", KINKED_BOX, 3, 150, integrality=whole, **alone)
    watch_batches(shape, settling, kinked, every=7)
    shape.add(WrittenSpace([Real(0, 1)], {0: ".3f"}))  # only a problem file makes one
    large = rro_ng.create("AdaptiveRRO", [(-5, 5)] * 500, 3, 2000, x0=np.zeros(500))
    watch_batches(shape, large, printed, every=100)
    distant = ng.optimizers.registry["PHO"](ng.p.Array(shape=(6,)), budget=300)
    distant.parametrization.random_state.seed(3)
    for told in range(300):
        candidate = distant.ask()
        distant.tell(candidate, kinked(candidate.value - 300))
        if told % 20 == 0:
            shape.add_dump(distant)


def watch_models(shape):
    """Look at the searches that are costly to run: those with few evaluations, fits and fronts."""
    create = functools.partial(rro_ng.create, "AdaptiveRRO", KINKED_BOX, 3)
    for mode in ("started", "constrained", "integer"):
        fun, settings = MODES[mode]
        watch_batches(shape, create(30, **settings), fun, every=3)
    watch_batches(shape, create(300, goal=SumOfSquares()), residuals, every=3)
    watch_batches(shape, create(30, goal=SumOfSquares(), x0=[1, 2, 3] * 2), residuals, every=1)
    watch_batches(shape, create(30, goal=TradeOff(2)), objectives, every=3)
    watch_batches(shape, create(150, goal=TradeOff(2), **NO_MODEL), objectives, every=7)
    study = optuna.create_study(sampler=RavenSampler(seed=3))
    study.optimize(under_way.trial_loss, n_trials=5)
    under_way.trial_loss(study.ask())
    shape.add_sampler(study.sampler)


def watch_batches(shape, optimizer, fun, every):
    while optimizer.evaluations < optimizer.budget:
        before = optimizer.evaluations
        outputs = np.array([np.atleast_1d(fun(x)) for x in optimizer.ask(every)])
        terms, constraints = np.hsplit(outputs, [outputs.shape[1] - optimizer.constraints])
        optimizer.tell(terms if terms.shape[1] > 1 else terms[:, 0], constraints)
        if optimizer.evaluations // every > before // every:
            shape.add(optimizer)


def watch_any_order(shape, search, fun, every):
    optimizer = search.optimizer
    out = [search.ask() for _ in range(optimizer.workers)]
    for told in range(optimizer.budget // 4):
        ticket, x = out.pop(told % 3)
        value, *constraints = np.atleast_1d(fun(x))
        search.tell(ticket, value, constraints or None)
        out.append(search.ask())
        if told % every == 0:
            shape.add(search)


def minimize(fact, file, budget, fun=None):
    """Start or resume the run of a checkpoint's `fact`."""
    if fact["mode"] in GOALS:
        objective, solve = GOALS[fact["mode"]]
        settings = {}
    else:
        objective, settings = MODES[fact["mode"]]
        solve = functools.partial(rro_ng.minimize, method=fact["algorithm"])
    if fact["driver"] == "logged":
        settings = settings | {"log": file.with_suffix(".csv")}
    elif fact["driver"] == "asynchronous":
        settings = settings | {"asynchronous": True, "threads": 4}
    return solve(fun or objective, KINKED_BOX, budget=budget, rng=3, checkpoint=file, **settings)


def record(result):
    """A fit's `fun` is its residuals. A front's has a row for each point, and it has no history."""
    counts = {"nfev": result.nfev, "nit": result.nit, "nfail": result.nfail}
    best = {"x": result.x.tolist(), "fun": np.asarray(result.fun).tolist()}
    history = {"history": result.history.tolist()} if hasattr(result, "history") else {}
    return best | {"violation": result.constr_violation} | counts | history


def write_checkpoint(folder, algorithm, mode="plain", driver="batches", budget=BUDGET):
    """Stop a run in the middle of a batch, as Ctrl-C does."""
    fact = {"algorithm": algorithm, "mode": mode, "driver": driver}
    file, calls = folder / f"{algorithm}-{mode}-{driver}.ckpt", itertools.count(1)
    objective = (MODES | GOALS)[mode][0]
    last = 504 if algorithm == "AntLifeCycle" else 104  # the ants take 300 to found their nests
    if budget == FEW:
        fact["budget"], last = FEW, 26

    def interrupted(x):
        if next(calls) == last:
            raise KeyboardInterrupt
        return objective(x)

    with contextlib.suppress(KeyboardInterrupt):
        minimize(fact, file, budget, interrupted)
    copy = shutil.copytree(folder, folder.with_name("copy"))
    opened = minimize(fact, copy / file.name, budget=1)
    shutil.rmtree(copy)
    return file, fact | {"record": record(opened)}


def mixed(x, rate=0.01, layers=3, kind="c"):
    return kinked(x) + abs(np.log10(rate) + 2) + abs(layers - 3) + (kind != "c")


def write_dump(folder, shape, algorithm, is_bounded):
    """With four candidates out, which go in a file of their own."""
    space = ng.p.Instrumentation(ng.p.Array(shape=(6,)))
    if is_bounded:
        space = ng.p.Instrumentation(
            ng.p.Array(shape=(6,), lower=-5, upper=5),
            rate=ng.p.Log(lower=1e-5, upper=1),
            layers=ng.p.Scalar(lower=1, upper=8).set_integer_casting(),
            kind=ng.p.Choice(list("abc")),
        )
    space.random_state.seed(3)
    optimizer = ng.optimizers.registry[algorithm](space, budget=400, num_workers=4)
    out = [optimizer.ask() for _ in range(4)]
    for told in range(30):
        candidate = out.pop(told % 3)
        optimizer.tell(candidate, mixed(*candidate.args, **candidate.kwargs))
        out.append(optimizer.ask())
    file = folder / f"{algorithm}-{'mixed' if is_bounded else 'unbounded'}.pkl"
    optimizer.dump(file)
    file.with_suffix(".pending").write_bytes(pickle.dumps(out))
    shape.add_dump(optimizer)
    return file, {"algorithm": algorithm, "fun": optimizer.recommend().loss, "num_tell": 30}


def sharded(folder, budget):
    """Start or resume a run on two ranks, and return its result."""
    flags = f"minimize sphere --dim 3 --sharded --budget {budget} --checkpoint two-ranks.sharded"
    return json.loads(run([*mpiexec(2), *CLI, *flags.split(), "--json"], folder).stdout)


CAMPAIGN = "bbob --algorithms AdaptiveRRO,RRO --functions 13 --dims 2 --budget 99 --out campaign"
PROBLEM = """objective = "model.py:loss"
constraints = 1

[parameters]
rate = { low = 1e-6, high = 1, log = true }
layers = { low = 1, high = 12, integer = true }
alloy = { choices = ["steel", "titanium"] }
"""
MODEL = """def loss(rate, layers, alloy):
    return abs(rate - 0.01) + layers + (alloy == "steel"), 3 - layers
"""
DECAY = """objective = "decay.py:simulate"
{}

[parameters]
height = {{ values = [1, 1.5, 2, 3] }}
rate = {{ low = 0.1, high = 3, start = 2.5 }}
"""
DECAY_MODEL = """import numpy as np


def simulate(height, rate):
    level = height * np.exp(-rate * np.arange(4))
    return {"level": level, "left": level[-1], "cost": height + 1 / rate}
"""
#: What each run of that model is for. Their logs have named outputs and series.
DECAY_RUNS = {
    "design": 'maximize = "left"\nconstraints = ["cost <= 3", "height >= rate"]',
    "front": 'minimize = ["cost"]\nmaximize = ["left"]',
    "fit": '[fit]\ndata = "levels.csv"\ncompare = { level = "level" }',
}


def write_states(folder):
    """Write the checkpoints and dumps, and return their facts and the stored shape."""
    folder.mkdir()
    shape = Shape()
    cases = [(name, "plain", "batches") for name in ALGORITHMS]
    cases += [("AdaptiveRRO", "noisy", "batches"), ("AdaptiveRRO", "integer", "logged")]
    cases += [(name, "constrained", "asynchronous") for name in ("AdaptiveRRO", "RRO")]
    cases += [("AdaptiveRRO", mode, "logged", FEW) for mode in ("plain", "fit", "front")]
    checkpoints = dict(write_checkpoint(folder, *case) for case in cases)
    checkpoints[folder / "two-ranks.sharded"] = sharded(folder, 200)
    for file in checkpoints:
        shape.add_checkpoint(file)
    dumps = dict(
        write_dump(folder, shape, name, is_bounded)
        for name, is_bounded in [("AdaptiveRRO", True), ("AdaptiveRRO", False), ("RRO", False)]
    )
    watch_searches(shape)
    watch_models(shape)
    return {file.name: fact for file, fact in (checkpoints | dumps).items()}, shape.as_dict()


def write_folders(folder):
    """Write a campaign's folder and some runs', and return the runs' facts."""
    run([*CLI, *CAMPAIGN.split(), "--instances", "1"], folder)
    (folder / "problem.toml").write_text(PROBLEM)
    (folder / "model.py").write_text(MODEL)
    (folder / "decay.py").write_text(DECAY_MODEL)
    (folder / "levels.csv").write_text("level\n2.02\n1.19\n0.75\n0.44\n")
    for name, keys in DECAY_RUNS.items():
        (folder / f"{name}.toml").write_text(DECAY.format(keys))

    def result(problem, out):
        flags = f"run {problem}.toml --out {out} --seed 3 --budget 20 --json"
        return json.loads(run([*CLI, *flags.split()], folder).stdout)

    return {"run": result("problem", "run")} | {name: result(name, name) for name in DECAY_RUNS}


def stored_kinds():
    """The kind of each of our classes that has no subclass, and so must be in the shape."""
    for package in (rro_ng, rro_ng.adapters):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)

    def leaves(base):
        ours = [cls for cls in base.__subclasses__() if cls.__module__.startswith("rro_ng.")]
        return {leaf for cls in ours for leaf in leaves(cls)} or {base}

    concrete = [cls for cls in leaves(state.Stateful) if not inspect.isabstract(cls)]
    return {state.flatten(object.__new__(cls), [])["kind"] for cls in concrete}


def write_lines(file, entries):
    """JSON with a line for each entry, so that a change shows in a diff."""
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replace", action="store_true", help="only for an unreleased format")
    folder = Path(__file__).resolve().with_name(f"format-{state.FORMAT}")
    if parser.parse_args().replace:
        shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        parser.error(f"{folder} exists: raise FORMAT, or if it is unreleased give --replace")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    facts, shape = write_states(folder)
    write_lines(folder / "facts.json", facts | write_folders(folder))
    write_lines(folder / "shape.json", shape)
    under_way.write(folder / "under-way")
    for leftover in [*folder.rglob(".*.lock"), *folder.rglob("*.pyc")]:
        leftover.unlink()
    unseen = stored_kinds() - shape.keys()
    if unseen:
        sys.exit(f"no example stores {', '.join(sorted(unseen))}: add a mode or a case that does")


if __name__ == "__main__":
    main()
