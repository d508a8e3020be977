"""`MPIEvaluator` under the real mpiexec."""

import os
import signal

import pytest
from helpers import BOX, CLI, bowl, fingerprint, finish, mpiexec, run, script, start, wait_until

import rro_ng

pytestmark = pytest.mark.slow

HEAD = """
        from mpi4py import MPI
        from rro_ng.adapters.mpi import MPIEvaluator
        rank = MPI.COMM_WORLD.rank"""


def job(ranks, folder, source):
    return [*mpiexec(ranks), *script(folder, HEAD + source)]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_schedule_gives_the_bits_of_one_process_and_every_rank_works(ranks, on_ranks):
    source = """
        schedules = [{"schedule": name} for name in ("auto", "even", "dynamic")]
        for options in (*schedules, {"vectorized": True}, {"threads": 2}):
            calls = []
            counted = lambda x: calls.append(len(np.atleast_2d(x))) or bowl(x)
            with MPIEvaluator(counted, **options) as evaluate:
                if evaluate.is_root:
                    for name, budget in (("RRO", 700), ("RRO", 1), ("AdaptiveRRO", 60)):
                        spread = rro_ng.minimize(evaluate, BOX, name, budget, 0, vectorized=True)
                        alone = rro_ng.minimize(bowl, BOX, name, budget, 0)
                        assert fingerprint(spread) == fingerprint(alone)
            counts = MPI.COMM_WORLD.allgather(sum(calls))
            assert sum(counts) == 761 and min(counts) > 0, counts
        print("same", flush=True)
        """
    assert on_ranks(ranks, source).stdout.count("same") == ranks


def test_splits_sub_communicators_large_batches_and_objectives_that_use_mpi(on_ranks):
    source = """
        world = MPI.COMM_WORLD
        with MPIEvaluator(lambda x: rank, schedule="even") as evaluate:
            if evaluate.is_root:
                assert evaluate(np.zeros((8, 2))).tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
                assert evaluate(np.zeros((2, 2))).tolist() == [0, 1]
        uneven = lambda x: time.sleep(0.2 * (rank == 1)) or rank
        with MPIEvaluator(uneven, schedule="dynamic") as evaluate:
            if evaluate.is_root:
                assert (evaluate(np.zeros((30, 2))) == 1).sum() < 10  # the slow rank gets less
        with MPIEvaluator(lambda x: x[:, -1], vectorized=True) as evaluate:
            if evaluate.is_root:
                big = np.random.default_rng(0).random((20_000, 60))
                assert np.array_equal(evaluate(big), big[:, -1])

        def talks(x):
            request = world.isend(x[0], rank, tag=1)
            value = world.recv(source=rank, tag=MPI.ANY_TAG)
            request.wait()
            return value + 10 * rank

        team = world.Split(rank > 0)
        with MPIEvaluator(talks, comm=team, schedule="even") as evaluate:
            if evaluate.is_root:
                assert evaluate([[1], [2]]).tolist() == ([11, 22] if rank else [1, 2])
        print("fine", flush=True)
        """
    assert on_ranks(3, source).stdout.count("fine") == 3


def test_idle_ranks_get_spare_points_and_nevergrad_batches_are_spread(on_ranks):
    source = """
        calls = []
        with MPIEvaluator(lambda x: calls.append(1) or bowl(x), schedule="even") as evaluate:
            if evaluate.is_root:
                lone = {"population": 1}
                rro_ng.minimize(evaluate, BOX, "RROv", 60, options=lone, fill_idle=True)
        assert len(calls) == 20
        with MPIEvaluator(lambda x, kind: bowl(x) + (kind == "bad")) as evaluate:
            if evaluate.is_root:
                import nevergrad as ng
                from rro_ng.adapters.nevergrad import minimize_in_batches

                kind = ng.p.Choice(["bad", "good"])
                space = ng.p.Instrumentation(ng.p.Array(shape=(2,)), kind=kind)
                space.random_state.seed(0)
                optimizer = ng.optimizers.registry["AdaptiveRRO"](space, 150, num_workers=3)
                print(minimize_in_batches(optimizer, evaluate).loss < 1e-8)
        """
    assert on_ranks(3, source).stdout.strip() == "True"


@pytest.mark.parametrize(
    ("culprit", "action", "shown"),
    [
        (1, "1 / 0", "ZeroDivisionError"),
        (2, "sys.exit(7)", "SystemExit: 7"),
        (0, "1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_failure_reaches_the_root_with_its_traceback_rank_and_point(
    culprit, action, shown, tmp_path
):
    source = f"""
        def fragile(x):
            return {action} if rank == {culprit} else 1.0

        with MPIEvaluator(fragile) as evaluate:
            if evaluate.is_root:
                rro_ng.minimize(evaluate, BOX, vectorized=True)
        """
    errors = run(job(3, tmp_path, source), tmp_path, status=1).stderr
    assert (
        f"on rank {culprit} at the point [" in errors and "in fragile" in errors and shown in errors
    )


def test_failures_can_be_caught_or_skipped_and_the_block_goes_on(on_ranks):
    source = """
        def fussy(x):
            return bowl(x) if x[0] < 3 else sys.exit("too far")

        with MPIEvaluator(fussy) as evaluate:
            if evaluate.is_root:
                try:
                    rro_ng.minimize(evaluate, BOX, rng=0)
                except rro_ng.ObjectiveError as error:
                    print(error.points[0, 0] >= 3)
                run = {"bounds": BOX, "budget": 700, "rng": 0, "on_error": "skip"}
                spread, alone = rro_ng.minimize(evaluate, **run), rro_ng.minimize(fussy, **run)
                print(fingerprint(spread) == fingerprint(alone), spread.nfail == alone.nfail > 0)
        """
    assert on_ranks(3, source).stdout.split() == ["True"] * 3


@pytest.mark.parametrize("workers_do", ["1.0", "time.sleep(600)"])
def test_an_error_on_the_root_ends_the_job_even_with_busy_workers(workers_do, tmp_path):
    source = f"""
        with MPIEvaluator(lambda x: {workers_do} if rank else {{}}["oops"]) as evaluate:
            if evaluate.is_root:
                evaluate(np.zeros((9, 2)))
        MPI.COMM_WORLD.Barrier()
        """
    done = finish(start(job(2, tmp_path, source), tmp_path), 60)
    assert done.returncode != 0 and "KeyError: 'oops'" in done.stderr


def test_a_rank_that_fails_before_the_block_ends_the_job(tmp_path):
    source = """
        from rro_ng.adapters.mpi import MPIEvaluator
        if os.environ["PMI_RANK"] == "1":
            open("missing-data")
        with MPIEvaluator(bowl):
            pass
        """
    done = finish(start([*mpiexec(2), *script(tmp_path, source)], tmp_path), 60)
    assert done.returncode != 0 and "missing-data" in done.stderr


STUCK = """
import os, time
from helpers import bowl
calls = []
open(f"rank-{os.getpid()}", "w").close()
def slow(x):
    calls.append(1)
    if len(calls) == 150 and "STICK" in os.environ:
        open("stuck", "w").close()
        time.sleep(600)
    return bowl(x)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signalled_job_ends_and_resumes_exactly_on_other_ranks(number, on_ranks, tmp_path):
    (tmp_path / "model.py").write_text(STUCK)
    source = """
        from model import slow
        with MPIEvaluator(slow) as evaluate:
            if evaluate.is_root:
                saving = {"checkpoint": "c", "checkpoint_interval": 0}
                result = rro_ng.minimize(evaluate, BOX, "RRO", 900, 0, **saving)
                print(fingerprint(result))
        """
    process = start(job(2, tmp_path, source), tmp_path, STICK="1")
    wait_until((tmp_path / "stuck").exists, process)
    # A scheduler signals every rank. One killed rank takes the job with it.
    for mark in sorted(tmp_path.glob("rank-*"))[: 1 if number == signal.SIGKILL else 2]:
        os.kill(int(mark.name[5:]), number)
    assert finish(process, 60).returncode != 0
    assert rro_ng.minimize(bowl, BOX, "RRO", 1, 0, checkpoint=tmp_path / "c").nfev >= 30
    expected = fingerprint(rro_ng.minimize(bowl, BOX, "RRO", 900, 0))
    assert on_ranks(3, source).stdout.strip() == str(expected)


def test_ctrl_c_on_the_launcher_saves_and_releases_every_rank(tmp_path):
    (tmp_path / "model.py").write_text(STUCK)
    command = [*CLI, "minimize", "model.py:slow", "--bounds=-5:5", "--dim=3", "--checkpoint=c"]
    process = start([*mpiexec(2), *command], tmp_path, STICK="1")
    wait_until((tmp_path / "stuck").exists, process)
    process.send_signal(signal.SIGINT)
    done = finish(process, 60)
    assert "Interrupted." in done.stderr and "Traceback" not in done.stderr
    assert rro_ng.minimize(bowl, BOX, "RRO", 1, 0, checkpoint=tmp_path / "c").nfev >= 30


@pytest.mark.parametrize(
    ("env", "remedy"),
    [
        ({"PMI_SIZE": "2", "MPI4PY_LIBMPI": "none.so"}, "pip install mpich"),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, "does not match"),
    ],
)
def test_a_missing_or_mismatched_library_gets_its_remedy(env, remedy, tmp_path):
    errors = run([*CLI, "minimize", "sphere"], tmp_path, status=1, **env).stderr
    assert remedy in errors and "RRO_NG_NO_MPI=1" in errors and "Traceback" not in errors
    run([*CLI, "minimize", "sphere", "--budget=9"], tmp_path, RRO_NG_NO_MPI="1", **env)
