"""Ranks that take one point at a time, under the real mpiexec."""

import contextlib
import csv
import json
import os
import signal
import sys

import psutil
import pytest
from helpers import CLI, finish, mpiexec, run, script, start, wait_until

pytestmark = pytest.mark.slow

HEAD = """
        import csv, ctypes
        from mpi4py import MPI
        from rro_ng.adapters.mpi import MPIEvaluator
        world = MPI.COMM_WORLD
        rank = world.rank
        def rows(path):
            return list(csv.DictReader(open(path)))"""

COMMAND = """
        from rro_ng.adapters.cli import main
        try:
            main({})
        except SystemExit as end:
            assert end.code == 0"""


def job(ranks, folder, source):
    return [*mpiexec(ranks), *script(folder, HEAD + source)]


def logged(folder):
    with open(folder / "log.csv", newline="") as file:
        return list(csv.DictReader(file))


def assert_no_process_is_left_in(folder):
    """Ranks, their children and those children's programs all work in the job's folder."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.cwd() == str(folder) and process.pid != os.getpid():
                found.append(process)
    psutil.wait_procs(found, timeout=20)
    left = []
    for process in found:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                left.append(process.cmdline())
                process.kill()
    assert not left


def test_no_rank_waits_for_a_slow_one_not_even_for_the_root(on_ranks):
    """The slow rank's one evaluation ends only after the others have done all the rest."""
    source = """
        for slow in (0, 1):
            for name in ("AdaptiveRRO", "RRO"):
                log, calls = f"{name}-{slow}.csv", []

                def uneven(x):
                    calls.append(1)
                    while rank == slow and len(rows(log)) < 59:
                        sum(range(10_000))  # Python code, which holds the GIL
                    return bowl(x)

                with MPIEvaluator(uneven) as evaluate:
                    if evaluate.is_root:
                        result = rro_ng.minimize(evaluate, BOX, name, 60, 0, asynchronous=True,
                                                 log=log)
                        assert result.nfev == 60 and result.fun == bowl(result.x)
                        assert rows(log)[-1]["worker"] == f"rank {slow}"
                counts = world.allgather(len(calls))
                assert sum(counts) == 60 and counts[slow] == 1, counts
        print("fine", flush=True)
        """
    assert on_ranks(2, source).stdout.count("fine") == 2


def test_a_root_whose_evaluations_hold_the_gil_leaves_them_to_the_others(on_ranks, tmp_path):
    source = """
        def native(x):
            ctypes.PyDLL(None).usleep(5_000 if rank else 400_000)  # PyDLL keeps the GIL
            return bowl(x)

        with MPIEvaluator(native) as evaluate:
            if evaluate.is_root:
                rro_ng.minimize(evaluate, BOX, "RRO", 80, 0, asynchronous=True, log="log.csv")
        """
    on_ranks(3, source)
    assert [row["worker"] for row in logged(tmp_path)].count("rank 0") in (1, 2)


@pytest.mark.parametrize("ranks", [1, 3])
def test_logs_arguments_constraints_integers_and_noise_give_the_bits_of_one_process(
    ranks, on_ranks
):
    source = """
        from scipy.optimize import LinearConstraint

        def model(x, shift=0.0, limits=0):
            value = bowl(x - shift)
            return (value, *[x[0] - 0.5] * limits) if limits else value

        cases = [
            {"args": (0.5,)},
            {"args": (0.5, 2), "constraints": 2},
            {"args": (0.5, 1), "constraints": 1, "timeout": 60},
            {"constraints": LinearConstraint([1, 1, 0], ub=1), "integrality": [1, 0, 0]},
            {"noisy": True},
            {},
        ]
        for threads in (1, 2):
            with MPIEvaluator(model, threads=threads) as evaluate:
                for number, case in enumerate(cases if evaluate.is_root else []):
                    if threads > 1 and "timeout" in case:
                        continue
                    log = f"{threads}-{number}.csv"
                    run = {"bounds": BOX, "method": "RRO", "budget": 30, "rng": 0, **case}
                    alone = fingerprint(rro_ng.minimize(model, **run | {"timeout": None}))
                    assert fingerprint(rro_ng.minimize(evaluate, **run)) == alone, case
                    assert fingerprint(rro_ng.minimize(evaluate, **run, log=log)) == alone, case
                    assert sorted(int(row["id"]) for row in rows(log)) == list(range(30))
                    assert len({row["worker"].split()[1] for row in rows(log)}) == world.size
                    free = rro_ng.minimize(evaluate, **run, asynchronous=True)
                    assert free.nfev == 30 and free.constr_violation == 0
        print("same", flush=True)
        """
    assert on_ranks(ranks, source).stdout.count("same") == ranks


def test_rows_of_any_width_and_named_outputs_come_back_in_batches_and_by_their_ids(on_ranks):
    source = """
        from rro_ng.evaluation.returned import Evaluation
        from rro_ng.evaluation.objective import join
        wide, points = np.arange(100_000.0), np.arange(6.0)[:, None]

        def simulate(x):
            return Evaluation(x[0] + wide, {"level": [1, x[0]]})

        with MPIEvaluator(simulate) as evaluate:
            if evaluate.is_root:
                evaluate.expect_outputs(None)
                results = [list(evaluate.pieces(points, False))]
                for timeout in (None, 60):
                    with evaluate.dispatcher(skip=False, timeout=timeout) as dispatcher:
                        for number, point in enumerate(points, start=40):
                            dispatcher.submit([number], point[None])
                        got = {}
                        while len(got) < 6:
                            got |= {each.ids[0]: each for each in dispatcher.collect(1)}
                    results.append([got[number].piece for number in range(40, 46)])
                    print(len({each.worker for each in got.values()}))
                for whole in map(join, results):
                    assert np.array_equal(whole.values, points + wide)
                    assert [each["level"][1] for each in whole.named] == [0, 1, 2, 3, 4, 5]
        """
    assert on_ranks(2, source).stdout.split() == ["2", "2"]


def test_what_ranks_cannot_do_is_refused_and_the_block_goes_on(on_ranks):
    source = """
        import threading

        class Stranger:
            def __reduce__(self):
                return __import__, ("no_such_module",)

        def fussy(x, *args):
            return bowl(x) if x[0] < 3 else 1 / 0

        with MPIEvaluator(fussy, threads=2) as evaluate:
            for arguments, message in [
                ({"timeout": 5}, "start more ranks"),
                ({"args": (threading.Lock(),)}, "args cannot be sent"),
                ({"args": (Stranger(),)}, "rank 1 cannot load args"),
                ({"constraints": 2, "on_error": "skip"}, "must return 3 numbers"),
                ({}, "ZeroDivisionError"),
            ] * evaluate.is_root:
                try:
                    rro_ng.minimize(evaluate, BOX, rng=0, asynchronous=True, **arguments)
                except (rro_ng.InputError, rro_ng.ObjectiveError) as error:
                    print(message in str(error))
            if evaluate.is_root:
                result = rro_ng.minimize(evaluate, BOX, "RRO", 40, 0, on_error="skip", log="l")
                print(result.fun == bowl(result.x) and result.nfail > 0)
        """
    assert on_ranks(2, source).stdout.split() == ["True"] * 6


def test_with_a_timeout_a_crash_or_a_hang_costs_one_point_and_nothing_is_pickled(
    on_ranks, tmp_path
):
    source = """
        import subprocess, threading
        lock = threading.Lock()

        def first(kind):
            with lock:
                return not os.path.exists(f"{kind}-{rank}") and open(f"{kind}-{rank}", "w")

        def brittle(x):
            if first("crash"):
                ctypes.string_at(0)
            if first("hang"):
                subprocess.run(["sleep", "600"], start_new_session=True)
            return bowl(x)

        with MPIEvaluator(brittle) as evaluate:
            if evaluate.is_root:
                run = {"asynchronous": True, "timeout": 2, "rng": 0}
                result = rro_ng.minimize(
                    evaluate, BOX, "AdaptiveRRO", **run, on_error="skip", log="log.csv",
                    callback=lambda so_far: so_far.nfail >= 4 and so_far.nfev > 20,
                )
                print(result.nfail, result.fun == bowl(result.x))
                os.remove("crash-1")
                try:
                    rro_ng.minimize(evaluate, BOX, "RRO", **run)
                except rro_ng.WorkerLost as error:
                    print("SIGSEGV at the point [" in str(error))
        """
    assert on_ranks(2, source).stdout.split() == ["4", "True", "True"]
    failures = [(row["worker"], row["status"]) for row in logged(tmp_path) if row["status"] != "ok"]
    expected = [(f"rank {rank}", status) for rank in (0, 1) for status in ("crashed", "timeout")]
    assert sorted(failures) == expected
    assert_no_process_is_left_in(tmp_path)


STUCK = """
import os, subprocess
from helpers import bowl
RANK = os.environ["PMI_RANK"]
with open(f"pid-{RANK}", "w") as file:
    file.write(str(os.getpid()))
def slow(x):
    if "STICK" in os.environ and os.path.exists("calls") and len(open("calls").readlines()) > 20:
        open(f"stuck-{RANK}", "w").close()
        subprocess.run(["sleep", "600"], check=True)
    with open("calls", "a") as file:
        print(x.tolist(), file=file)
    return bowl(x)
"""


@pytest.mark.parametrize(
    ("how", "flags"),
    [
        ("ctrl-c", ["--asynchronous"]),
        ("ctrl-c", ["--asynchronous", "--timeout=300"]),
        ("term", ["--asynchronous"]),
        ("kill", ["--asynchronous", "--timeout=300"]),
        ("kill", []),
    ],
)
def test_a_stopped_job_leaves_nothing_behind_and_repeats_no_finished_evaluation(
    how, flags, on_ranks, tmp_path
):
    (tmp_path / "model.py").write_text(STUCK)
    command = [*CLI, "minimize", "model.py:slow", "--bounds=-5:5", "--dim=3", "--budget=60"]
    command += ["--seed=0", "--checkpoint=c", "--log=log.csv", "--json", *flags]
    process = start([*mpiexec(2), *command], tmp_path, STICK="1")
    wait_until(lambda: len(list(tmp_path.glob("stuck-*"))) == 2, process)
    if how == "ctrl-c":
        process.send_signal(signal.SIGINT)
    else:  # one rank's signal is enough
        os.kill(int((tmp_path / "pid-1").read_text()), getattr(signal, f"SIG{how.upper()}"))
    done = finish(process, 60)
    assert done.returncode != 0 and "Traceback" not in done.stderr
    assert_no_process_is_left_in(tmp_path)
    assert len(logged(tmp_path)) > 20

    assert json.loads(on_ranks(2, COMMAND.format(command[len(CLI) :])).stdout)["nfev"] == 60
    assert sorted(int(row["id"]) for row in logged(tmp_path)) == list(range(60))
    assert {row["status"] for row in logged(tmp_path)} == {"ok"}
    assert len((tmp_path / "calls").read_text().splitlines()) == 60


def test_an_objective_can_span_a_team_of_ranks(tmp_path):
    source = """
        team = world.Split(rank // 2)
        leaders = world.Split(team.rank)

        def simulate(x):
            return team.allreduce(bowl(x) * (team.rank + 1))

        if team.rank == 0:
            with MPIEvaluator(lambda x: simulate(team.bcast(x)), comm=leaders) as evaluate:
                if evaluate.is_root:
                    result = rro_ng.minimize(evaluate, BOX, budget=12, asynchronous=True)
                    print(np.isclose(result.fun, 3 * bowl(result.x)))
            team.bcast(None)
        else:
            while (x := team.bcast(None)) is not None:
                simulate(x)
        """
    assert run(job(4, tmp_path, source), tmp_path).stdout.strip() == "True"


def test_mpi4pys_own_pool_is_an_executor_like_any_other(tmp_path):
    source = """
        import csv
        from mpi4py.futures import MPIPoolExecutor

        if __name__ == "__main__":
            with MPIPoolExecutor() as pool:
                nap = lambda x: time.sleep(0.005) or bowl(x)
                spread = rro_ng.minimize(nap, BOX, "RRO", 40, 0, workers=pool)
                assert fingerprint(spread) == fingerprint(rro_ng.minimize(bowl, BOX, "RRO", 40, 0))
                free = rro_ng.minimize(
                    nap, BOX, "AdaptiveRRO", 40, 0, workers=pool, asynchronous=True, log="log.csv"
                )
                assert free.fun == bowl(free.x)
        """
    run(
        [*mpiexec(3), sys.executable, "-m", "mpi4py.futures", script(tmp_path, source)[1]], tmp_path
    )
    assert len(logged(tmp_path)) == 40 and len({row["worker"] for row in logged(tmp_path)}) == 2


def test_a_problem_files_python_objective_may_crash_on_a_rank_with_no_timeout(on_ranks, tmp_path):
    (tmp_path / "model.py").write_text(
        "import os\ndef loss(a):\n    return a * a if a < 0.5 else os.abort()\n"
    )
    (tmp_path / "p.toml").write_text(
        'objective = "model.py:loss"\nbudget = 12\n'
        "[parameters]\na = { low = -1, high = 1, start = 0.9 }\n"
    )
    done = on_ranks(2, COMMAND.format(["run", "p.toml", "--out=out", "--json"]))
    result = json.loads(done.stdout)
    assert result["nfev"] == 12 and result["nfail"] > 0 and result["x"]["a"] < 0.5


def test_a_nevergrad_study_runs_asynchronously_with_constraints_and_crashes(on_ranks, tmp_path):
    source = """
        def model(x, kind):
            if kind == "fatal":
                os.abort()
            open(f"used-{rank}", "w").close()
            return bowl(x) + (kind == "bad"), x[0] - 1

        with MPIEvaluator(model) as evaluate:
            if evaluate.is_root:
                import nevergrad as ng
                from rro_ng.adapters.nevergrad import minimize_asynchronously

                studies = [(["bad", "good"], 60, None), (["good", "fatal"], 16, 60)]
                for kinds, budget, timeout in studies:
                    x = ng.p.Array(shape=(2,), lower=-5, upper=5)
                    space = ng.p.Instrumentation(x, kind=ng.p.Choice(kinds))
                    space.random_state.seed(0)
                    optimizer = ng.optimizers.registry["AdaptiveRRO"](space, budget, 2)
                    best = minimize_asynchronously(
                        optimizer, evaluate, constraints=1, on_error="skip", timeout=timeout
                    )
                    assert optimizer.num_tell == budget and best.args[0][0] <= 1
                    assert best.loss == model(*best.args, **best.kwargs)[0]
        """
    on_ranks(2, source)
    assert len(list(tmp_path.glob("used-*"))) == 2
