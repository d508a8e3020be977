import compileall
import gc
import signal
from types import SimpleNamespace

import pytest
from helpers import ROOT
from hypothesis import HealthCheck, settings

from rro_ng.adapters.cli import main
from rro_ng.algorithms.adaptive import optimizer

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    # A job in the background starts with Ctrl-C ignored, and would pass that on to the tests' jobs.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Under PYTHONDONTWRITEBYTECODE, each of the tests' many processes would compile our source.
    for folder in ("rro_ng", "adapters"):
        compileall.compile_dir(ROOT / folder, quiet=2)


def pytest_collection_finish():
    """Spare the garbage collector from looking through the imported libraries again and again."""
    gc.freeze()


@pytest.fixture
def no_model_first(monkeypatch):
    """Small budgets get the tables for ample ones, so that tests reach those solvers quickly."""
    monkeypatch.setattr(optimizer, "has_few_evaluations", lambda budget, dimension: False)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs `rro-ng` in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def call(*arguments, status=0):
        words = [
            word for item in arguments for word in (item.split() if isinstance(item, str) else item)
        ]
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        out, err = capfd.readouterr()
        assert stop.value.code == status, out + err
        return SimpleNamespace(out=out, err=err)

    return call
