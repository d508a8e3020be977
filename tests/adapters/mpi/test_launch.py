"""Which processes take themselves for ranks. The variables are as Slurm 22.05 sets them."""

import shutil
import subprocess
import sys

import pytest
from helpers import CLI, mpiexec, run, script

from rro_ng.adapters.mpi import launch

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
PMIX = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.1.0"}
PMI2 = {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "11"}
PORT = {"PMI_PORT": "node:4000", "PMI_ID": "0", "MPI_LOCALNRANKS": "2"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000"}
ONE_TASK = STEP | {"SLURM_STEP_NUM_TASKS": "1"}


@pytest.mark.parametrize(
    ("env", "ranks"),
    [
        ({}, None),
        (STEP | PMIX, 4),
        (STEP | PMI2, 4),
        (PMIX, 1),  # a launcher that states no size
        ({"PMIX_RANK": "2"}, 3),
        (PORT, 2),
        (PORT | {"MPI_LOCALNRANKS": "1"}, 1),  # the others may be on other nodes
        (PORT | {"PMI_ID": "5"}, 6),
        (PORT | ONE_TASK, 2),
        (SHELL, None),
        (SHELL | PMIX, None),
        (SHELL | PMI2, None),
        (ONE_TASK | PMIX, None),
        (ONE_TASK | {"PMI_SIZE": "2", "MPI_LOCALNRANKS": "2"}, 2),
        (SHELL | PMI2 | {"OMPI_COMM_WORLD_SIZE": "2"}, 2),
        (SHELL | {"PMI_SIZE": "1", "MPI_LOCALNRANKS": "1"}, None),
        (STEP | PMIX | {"RRO_NG_NO_MPI": "1"}, None),
        (STEP | PMIX | {"RRO_NG_NO_MPI": "0"}, 4),
    ],
)
def test_only_ranks_of_a_live_job_load_mpi(env, ranks, monkeypatch):
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    assert (launch.launched(), launch.ranks()) == (ranks is not None, ranks or 1)


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
@pytest.mark.parametrize("on_terminal", [False, True])
def test_an_srun_typed_into_the_shell_starts_ranks_all_the_same(on_terminal, tmp_path):
    """A copy of sh stands for Slurm's daemon. Its child is a wrapper script, or the shell."""
    daemon = shutil.copy(shutil.which("sh"), tmp_path / "slurmstepd")
    ask = f"import runpy; print(runpy.run_path({launch.__file__!r})['launched']())"
    (tmp_path / "task.py").write_text(
        "import os, subprocess, sys\n"
        "os.setsid()\n"
        f"if {on_terminal}: os.open(os.ttyname(os.openpty()[1]), os.O_RDWR)\n"
        f"subprocess.run([sys.executable, '-c', {ask!r}])\n"
    )
    command = [daemon, "-c", f"'{sys.executable}' task.py; true"]
    answer = subprocess.check_output(command, cwd=tmp_path, env=SHELL | PMIX, text=True)
    assert answer.strip() == str(not on_terminal)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--sharded"]])
def test_the_command_runs_alone_in_the_shell(flags, tmp_path):
    command = [*CLI, "minimize", "sphere", "--budget=40", "--quiet", *flags]
    assert "best value" in run(command, tmp_path, **SHELL, **PMI2).stdout


@pytest.mark.slow
def test_ranks_under_pmi_port_share_one_run(tmp_path):
    launcher, *ranks = mpiexec(2)
    command = [*CLI, "minimize", "sphere", "--budget=20", "--log=log.csv", "--quiet"]
    assert run([launcher, "-pmi-port", *ranks, *command], tmp_path).stdout.count("best value") == 1
    assert "rank 1" in (tmp_path / "log.csv").read_text()


@pytest.mark.slow
def test_mpiexec_in_the_shell_starts_ranks_whose_objectives_can_start_mpi_programs(tmp_path):
    source = """
        import subprocess
        from rro_ng.adapters.mpi import MPIEvaluator, minimize_sharded
        SOLVER = [sys.executable, "-c", "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"]

        def solve(x):
            env = dict(os.environ) if x[0] > 0 else None
            return int(subprocess.check_output(SOLVER, env=env)) + int(os.environ["PMI_RANK"]) / 2

        with MPIEvaluator(solve, schedule="even") as evaluate:
            if evaluate.is_root:
                print(evaluate([[0], [1]]).tolist())
        assert minimize_sharded(solve, [(-2, -1)], budget=2).fun == 1
        assert "PMI_FD" in os.environ
        """
    done = run([*mpiexec(2), *script(tmp_path, source)], tmp_path, seconds=60, **SHELL)
    assert done.stdout.strip() == "[1.0, 1.5]"
