"""`pareto_front` on MPI ranks."""

import pytest


@pytest.mark.slow
def test_ranks_give_the_front_of_one_process_and_log_it_asynchronously(on_ranks):
    source = """
        def bowls(x):
            return bowl(x), bowl(x - 1)

        with MPIEvaluator(bowls) as evaluate:
            if evaluate.is_root:
                alone, shared = (rro_ng.pareto_front(f, BOX, 2, 15, 0) for f in (bowls, evaluate))
                assert alone.x.tolist() == shared.x.tolist()
                front = rro_ng.pareto_front(evaluate, BOX, 2, 20, 0, asynchronous=True, log="log")
                logged = [[float(row[f"objective_{n}"]) for n in "01"] for row in rows("log")]
                assert len(logged) == 20 and all(row in logged for row in front.fun.tolist())
                print("fine", flush=True)
        """
    assert "fine" in on_ranks(2, source).stdout
