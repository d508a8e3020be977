"""Files written by the release that introduced format 1. Never rewrite them: migrate the reader."""

import json
import shutil
from pathlib import Path

import nevergrad as ng
import pytest
from helpers import BOX, bowl, mpiexec, run, script, tree

import rro_ng

STORED = Path(__file__).with_name("format-1")
#: For each file: the best value when it was written, and after going on to 1,000 evaluations.
BESTS = json.loads((STORED / "bests.json").read_text())
#: These two need only go on well: their rules have changed since. The rest keep their trajectories.
CHANGED = ("AdaptiveRRO", "AntLifeCycle")


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("name", [name[:-5] for name in BESTS if name.endswith(".ckpt")])
def test_early_checkpoints_open_and_go_on(name, files):
    opened, resumed = (
        rro_ng.minimize(bowl, BOX, name, budget, checkpoint=files / f"{name}.ckpt")
        for budget in (1, 1000)
    )
    before, after = BESTS[f"{name}.ckpt"]
    assert (opened.nfev, opened.fun) == (250, before)
    assert resumed.nfev == 1000 and resumed.fun <= before
    if name not in CHANGED:
        # Processors differ in the last digits of their vectorised sines and logarithms.
        assert resumed.fun == pytest.approx(after, rel=1e-3)


@pytest.mark.slow
def test_a_sharded_checkpoint(files):
    code = """
        from rro_ng.adapters.mpi import minimize_sharded
        from rro_ng.adapters.mpi import runtime
        result = minimize_sharded(bowl, BOX, budget=1000, checkpoint="two-ranks.sharded")
        if runtime.speaks():
            print(result.fun)
        """
    printed = run([*mpiexec(2), *script(files, code)], files).stdout
    assert float(printed) == pytest.approx(BESTS["two-ranks.sharded"][1], rel=1e-3)


@pytest.mark.parametrize("name", ["RRO", "AdaptiveRRO"])
def test_nevergrad_dumps(name):
    optimizer = ng.optimizers.registry[name].load(STORED / f"{name}.pkl")
    before, after = BESTS[f"{name}.pkl"]
    assert (optimizer.num_tell, bowl(optimizer.recommend().value)) == (9, before)
    expected = pytest.approx(0, abs=1e-8) if name in CHANGED else pytest.approx(after, rel=1e-3)
    assert bowl(optimizer.minimize(bowl).value) == expected


def test_a_campaign_folder_is_added_to(files, cli):
    before = tree(files / "campaign/data")
    done = cli(
        "bbob --algorithms RRO,PHO",
        "--functions 1 --dims 2 --instances 1-2 --budget 50 --out campaign",
    )
    assert "2 run(s) done, 2 done before" in done.out
    assert before.items() < tree(files / "campaign/data").items()
