"""Real MPI jobs that run one test's script after another, since starting ranks is slow."""

import os
import signal
import subprocess
import textwrap
from types import SimpleNamespace

import pytest
from helpers import ROOT, mpiexec, script, wait_until

#: Each rank reads folders from its own pipe, and runs the script that it finds in each.
SERVER = """
    import contextlib, runpy, warnings
    from mpi4py import MPI
    import rro_ng.adapters.mpi  # from now on, an error on any rank aborts the job
    rank, home = MPI.COMM_WORLD.rank, os.getcwd()
    for line in open(f"pipe-{rank}"):
        os.chdir(line.strip())
        sys.path.insert(0, os.getcwd())
        with (
            open(f"stdout-{rank}", "w") as out, contextlib.redirect_stdout(out),
            open(f"stderr-{rank}", "w") as err, contextlib.redirect_stderr(err),
            warnings.catch_warnings(),
        ):
            runpy.run_path("shared.py", run_name="__main__")
        sys.modules.pop("model", None)
        os.chdir(home)
        open(f"{line.strip()}/done-{rank}", "w").close()
    """
HEAD = """
import csv, ctypes
from mpi4py import MPI
from rro_ng.adapters.mpi import MPIEvaluator, minimize_sharded
world = MPI.COMM_WORLD
rank = world.rank
def rows(path):
    return list(csv.DictReader(open(path)))
"""


class SharedJob:
    def __init__(self, ranks, home):
        self.pipes = []
        for rank in range(ranks):
            os.mkfifo(home / f"pipe-{rank}")
            self.pipes.append(os.open(home / f"pipe-{rank}", os.O_RDWR))
        self.process = subprocess.Popen(
            [*mpiexec(ranks), *script(home, SERVER)],
            cwd=home,
            env={**os.environ, "PYTHONPATH": str(ROOT / "tests")},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def run(self, folder):
        for pipe in self.pipes:
            os.write(pipe, f"{folder}\n".encode())
        wait_until(lambda: len(list(folder.glob("done-*"))) == len(self.pipes), self.process, 120)

    def close(self):
        for pipe in self.pipes:
            os.close(pipe)
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            os.killpg(self.process.pid, signal.SIGKILL)
        return self.process.wait()


@pytest.fixture(scope="session")
def shared_jobs():
    jobs = {}
    yield jobs
    assert [job.close() for job in jobs.values()] == [0] * len(jobs)


@pytest.fixture
def on_ranks(shared_jobs, tmp_path, tmp_path_factory):
    """Runs a script on so many ranks, in `tmp_path`. It must end without an error on each."""

    def run(ranks, source):
        if ranks not in shared_jobs:
            shared_jobs[ranks] = SharedJob(ranks, tmp_path_factory.mktemp("job"))
        script(tmp_path, HEAD + textwrap.dedent(source), "shared.py")
        try:
            shared_jobs[ranks].run(tmp_path)
        except BaseException:
            shared_jobs.pop(ranks).close()
            raise
        return SimpleNamespace(stdout=take("stdout"), stderr=take("stderr"), done=take("done"))

    def take(name):
        files = sorted(tmp_path.glob(f"{name}-*"))
        text = "".join(file.read_text() for file in files)
        for file in files:
            file.unlink()
        return text

    return run
