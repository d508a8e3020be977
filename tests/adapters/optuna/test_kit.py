"""Optuna's own test kit for samplers."""

import optuna
import pytest

from rro_ng.adapters.optuna import RavenSampler

kit = pytest.importorskip("optuna.testing.pytest_samplers", reason="older releases have no kit")
optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.mark.slow
class TestAdaptiveRRO(
    kit.BasicSamplerTestCase, kit.RelativeSamplerTestCase, kit.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: RavenSampler(seed=0)


class TestPublishedAlgorithm(kit.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: RavenSampler("RRO", seed=0)
