import pytest

from rro_ng.algorithms.adaptive import optimizer


@pytest.fixture
def no_model_first(monkeypatch):
    """Small budgets get the tables for ample ones, so that tests reach those solvers quickly."""
    monkeypatch.setattr(optimizer, "has_few_evaluations", lambda budget, dimension: False)
