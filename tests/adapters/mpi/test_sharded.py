"""`minimize_sharded` under the real mpiexec."""

import pytest
from helpers import finish, mpiexec, run, script, start

from rro_ng.storage.locks import locked_file

pytestmark = pytest.mark.slow

HEAD = """
        from mpi4py import MPI
        from rro_ng.adapters.mpi import minimize_sharded
        world = MPI.COMM_WORLD
        rank = world.rank"""


def job(ranks, folder, source):
    return [*mpiexec(ranks), *script(folder, HEAD + source)]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_rank_gets_one_repeatable_result_within_the_total_budget(ranks, on_ranks):
    source = """
        for name, ravens, budget in (
            ("RRO", 31, 3001), ("RRO", 2, 700), ("RRO", 30, 1), ("IRRO", 7, 1000),
            ("RROFlores", 8, 1000), ("RROTables", 5, 1500),
        ):
            seen, results = [], []
            for seed in (0, 0, 1):
                fun = lambda x: seen.append(len(x)) or bowl(x)
                run = (fun, BOX, name, budget, seed, True)
                results.append(minimize_sharded(*run, options={"population": ravens}))
            one, same, other = map(fingerprint, results)
            assert world.allreduce(sum(seen)) == 3 * budget == 3 * results[0].nfev
            assert world.allgather(one) == [same] * world.size and one != other
            assert bowl(results[0].x) == results[0].fun == results[0].history[-1, 1]
        assert minimize_sharded(bowl, BOX, max_iterations=2, vectorized=True).nit == 2
        assert minimize_sharded(bowl, BOX, budget=1e9, target=0.1, vectorized=True).fun <= 0.1
        assert minimize_sharded(bowl, BOX, vectorized=True, callback=lambda r: r.nit == 2).nit == 2
        print("fine", flush=True)
        """
    assert on_ranks(ranks, source).stdout.count("fine") == ranks


def test_ravens_follow_a_leader_on_another_rank_with_their_own_streams(on_ranks):
    source = """
        x0, seen = np.full((6, 3), -4.0), []
        x0[5] = 1.25  # the leader, on the last rank
        options = {"follower_share": 1, "stop_probability": 0}
        minimize_sharded(lambda x: seen.append(x) or bowl(x), BOX, rng=0, vectorized=True, x0=x0,
                         options=options, max_iterations=1)
        assert [len(batch) for batch in seen] == [2, *[22] * 10, 2]
        assert np.linalg.norm(seen[-1] - 1.25, axis=1).max() <= 5 / (3.6 * 6 ** (1 / 3))
        assert len(set(world.allgather(seen[-1].tobytes()))) == 3
        print("fine", flush=True)
        """
    assert on_ranks(3, source).stdout.count("fine") == 3


def test_errors_are_raised_on_every_rank(on_ranks):
    source = """
        for arguments, kind, message in (
            ({"fun": lambda x: 1 / (rank != 1)}, rro_ng.ObjectiveError, "on rank 1"),
            ({"fun": lambda x: rank and sys.exit()}, rro_ng.ObjectiveError, "SystemExit"),
            ({"method": "IRROCSO"}, rro_ng.InputError, "only the published raven"),
            ({"budget": 100 + rank}, rro_ng.InputError, "other arguments"),
            ({"callback": lambda r: 1 / 0}, Exception, "division"),
        ):
            try:
                minimize_sharded(**{"fun": bowl, "bounds": BOX} | arguments)
            except kind as error:
                print(message in str(error), end=" ", flush=True)
        """
    assert on_ranks(2, source).stdout.count("True") == 10


def test_a_killed_job_resumes_exactly_on_the_same_ranks_only(on_ranks, tmp_path):
    source = """
        calls = []
        def mortal(x):
            calls.append(1)
            if len(calls) == 30 and rank == 1 and "DIE" in os.environ:
                os.kill(os.getpid(), 9)
            return bowl(x)

        run = {"budget": 12_000, "rng": 0, "vectorized": True}
        resumed = minimize_sharded(mortal, BOX, **run, checkpoint="c", checkpoint_interval=0)
        redone = len(calls)
        whole = minimize_sharded(mortal, BOX, **run)
        if not rank:
            print(redone < len(calls) - redone, fingerprint(resumed) == fingerprint(whole))
        """
    assert finish(start(job(2, tmp_path, source), tmp_path, DIE="1")).returncode != 0
    assert "sharded over 2 rank(s)" in run(job(3, tmp_path, source), tmp_path, status=1).stderr
    assert on_ranks(2, source).stdout.split() == ["True", "True"]


def test_arguments_steps_integers_and_constraints_reach_every_rank(on_ranks):
    source = """
        from scipy.optimize import LinearConstraint
        seen = []

        def model(x, centre, limited=True):
            seen.append(x)
            return (bowl(x - centre), x[:, 0] - 0.5) if limited else bowl(x - centre)

        run = {"budget": 6000, "rng": 0, "vectorized": True, "integrality": [0, 1, 0]}
        counted = minimize_sharded(model, BOX, args=(1.0,), constraints=1, **run)
        limit = LinearConstraint([1, 0, 0], ub=0.5)
        objects = minimize_sharded(model, BOX, args=(1.0, False), constraints=limit, **run)
        assert fingerprint(counted) == fingerprint(objects)
        assert counted.success and counted.constr_violation == 0
        # The optimum is (0.5, 2, 2.25), at 1.75 ** 2 + 0.25 ** 2.
        assert counted.x[0] <= 0.5 and counted.x[1] == 2 and 3.125 <= counted.fun < 3.6
        assert counted.history[:, 1].min() == counted.fun
        assert all((batch[:, 1] % 1 == 0).all() for batch in seen)

        seen.clear()
        minimize_sharded(model, BOX, args=(0, False), x0=[4, 4, 4], step=0.1, budget=30,
                         vectorized=True)
        assert np.abs(seen[0] - 4).max() <= 0.1

        run["checkpoint"] = "c"
        impossible = LinearConstraint([1, 0, 0], ub=-6)
        least = minimize_sharded(bowl, BOX, constraints=impossible, target=1e9, **run)
        assert not least.success and least.nfev == 6000 and "no feasible point" in least.message
        assert least.constr_violation == least.x[0] + 6 and np.isinf(least.history[:, 1]).all()
        try:
            minimize_sharded(bowl, BOX, constraints=limit, **run)
        except rro_ng.InputError as error:
            print("it has constraints" in str(error), end=" ", flush=True)
        """
    assert on_ranks(2, source).stdout.count("True") == 2


def test_a_checkpoint_that_another_run_holds_is_refused_on_every_rank(on_ranks, tmp_path):
    source = """
        try:
            minimize_sharded(bowl, BOX, budget=9, checkpoint="c")
        except rro_ng.InputError as error:
            print("another run is writing" in str(error))
        """
    with locked_file("checkpoint", tmp_path / "c"):
        assert on_ranks(2, source).stdout.split() == ["True", "True"]


def test_every_other_argument_of_minimize_is_refused_by_name(on_ranks):
    source = """
        import inspect
        ours = inspect.signature(minimize_sharded).parameters
        theirs = inspect.signature(rro_ng.minimize).parameters
        others = theirs.keys() - ours.keys()
        defaults = {name: theirs[name].default for name in others}
        assert minimize_sharded(bowl, BOX, budget=9, **defaults).nfev == 9
        for name in sorted(others):
            try:
                minimize_sharded(bowl, BOX, budget=9, **{name: 2})
            except rro_ng.InputError as error:
                print(name if f"cannot take {name} (--" in str(error) else error)
        """
    refused = ["asynchronous", "concurrency", "fill_idle", "log", "noisy", "patience"]
    refused += ["retries", "timeout", "warm_start", "workers"]
    assert on_ranks(1, source).stdout.split() == refused


def test_a_run_that_fails_gives_its_best_so_far_and_one_that_always_fails_gives_up(on_ranks):
    source = """
        seen = []
        def mortal(x):
            if rank == 1 and len(seen) == 100:
                raise OSError
            seen.append(bowl(x))
            return seen[-1]

        try:
            minimize_sharded(mortal, BOX, rng=0)
        except rro_ng.ObjectiveError as error:
            values = world.allreduce(seen)
            assert (error.result.fun, error.result.nfev) == (min(values), len(values))
            result = minimize_sharded(lambda x: 1 / 0, BOX, on_error="skip")
            print(result.nfev < 4000 and "all failed" in result.message, end=" ", flush=True)
        """
    done = on_ranks(2, source)
    assert done.stdout.count("True") == 2 and "ZeroDivisionError" in done.stderr
