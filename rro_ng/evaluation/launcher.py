"""Keeping an MPI launcher's variables from the programs that an objective starts.

A program that is linked to MPI and inherits them takes itself for one of the job's ranks. It
then fails, or hangs the job. Without them it starts as a job of its own.
"""

import contextlib
import os
from collections.abc import Iterator

#: A process that has none of these was not started by mpiexec or srun.
_MARKS = ("PMI_RANK", "PMI_PORT", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_STEP_NUM_TASKS")
#: How the names of a launcher's variables begin. Slurm's job variables are not among them, so
#: that a program can still call srun.
_PREFIXES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "HYDRA_",
    "MPI_LOCAL",
    "SLURM_PMIX",
    "SLURM_STEP_ID",
    "SLURM_STEPID",
    "SLURM_STEP_NUM_TASKS",
)
#: These begin alike, but are the user's own settings.
_SETTINGS = ("OMPI_ALLOW_RUN_AS_ROOT", "HYDRA_FULL_ERROR")
#: These only say which rank this is. Objectives read them to pick a GPU or a folder.
_LABELS = ("PMI_RANK", "PMI_ID", "PMI_SIZE", "OMPI_COMM_WORLD_", "MPI_LOCAL")


def launcher_free_environment() -> dict[str, str]:
    """A copy of `os.environ` without the variables of mpiexec or srun, to start a program with."""
    unwanted = _launcher_variables()
    return {name: value for name, value in os.environ.items() if name not in unwanted}


@contextlib.contextmanager
def launcher_hidden() -> Iterator[None]:
    """Have every program that starts meanwhile inherit the launcher-free environment.

    If this process is to be a rank, it must have started MPI before.
    """
    hidden = _launcher_variables()
    for name in hidden:
        if name.startswith(_LABELS):
            os.unsetenv(name)  # children no longer inherit it, but `os.environ` still shows it
        else:
            del os.environ[name]
    try:
        yield
    finally:
        os.environ.update(hidden)


def _launcher_variables() -> dict[str, str]:
    if not any(mark in os.environ for mark in _MARKS):
        return {}
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_PREFIXES) and not name.startswith(_SETTINGS)
    }
