import pytest


@pytest.mark.slow
def test_a_fit_on_ranks_gives_the_line_and_the_errors_of_linear_regression(on_ranks):
    source = """
        import numpy as np
        times = np.linspace(0, 1, 30)
        data = 3 * times + 2 + 0.1 * np.random.default_rng(0).normal(size=30)
        line, covariance = np.polyfit(times, data, 1, cov=True)
        with MPIEvaluator(lambda x: np.polyval(x, times) - data) as evaluate:
            if evaluate.is_root:
                for mode in ("fill_idle", "asynchronous"):
                    keywords = {"x0": [1, 1], "log": f"{mode}.csv", mode: True}
                    fit = rro_ng.least_squares(evaluate, [(-9, 9)] * 2, 70, 0, **keywords)
                    assert np.allclose(fit.x, line, rtol=1e-4), fit.x
                    assert np.allclose(fit.covariance, covariance, rtol=0.02), fit.covariance
                    print("fine", flush=True)
        """
    assert on_ranks(2, source).stdout.count("fine") == 2
