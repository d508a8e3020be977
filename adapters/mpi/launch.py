"""Telling, before MPI is loaded, whether this process is a rank of a larger job."""

import os
from pathlib import Path

#: Set to 1, this has every process run alone, whatever started it.
SWITCH = "RRO_NG_NO_MPI"

#: Set by Open MPI's mpiexec and by MPICH's, and never by srun.
_MPIEXEC_MARKS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
#: Where launchers state the size. An mpiexec inside a Slurm step overrules the step.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
#: Where launchers state the rank, in the same order.
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "SLURM_PROCID")


def launched() -> bool:
    """Whether there may be other ranks, and so whether it is worth loading MPI."""
    if stands_alone():
        return False
    size = _size()
    if size is None:  # then rank 0 must load MPI like the others, to learn it
        return "PMIX_RANK" in os.environ or _uses_pmi_port()
    return size > 1


def ranks() -> int:
    """At least how many ranks the launcher says that it started. 1 with no launcher."""
    if not launched():
        return 1
    return _size() or max(rank() + 1, _stated(("MPI_LOCALNRANKS",)) or 1)


def rank() -> int:
    """This process's rank, by the launcher's word. 0 with no launcher."""
    return (_stated(_RANKS) or 0) if launched() else 0


def stands_alone() -> bool:
    """Whether a launcher's variables, if there are any, must not be followed.

    The shell of `srun --pty bash` keeps those of a step whose other tasks have ended. And in a
    step of one task, only the first command can use them.
    """
    if os.environ.get(SWITCH, "") not in ("", "0"):
        return True
    if any(mark in os.environ for mark in _MPIEXEC_MARKS):
        return False
    if "SLURM_PTY_PORT" in os.environ and not _is_slurm_task():
        return True
    return "SLURM_STEP_NUM_TASKS" in os.environ and _size() == 1


def _uses_pmi_port() -> bool:
    """Whether MPICH's `mpiexec -pmi-port` started this process."""
    return "PMI_PORT" in os.environ and "PMI_ID" in os.environ


def _size() -> int | None:
    """The number of ranks. A PMIx launcher need not state it, and `-pmi-port` does not."""
    return _stated(("PMI_SIZE",) if _uses_pmi_port() else _SIZES)


def _stated(names: tuple[str, ...]) -> int | None:
    """The number in the first of these variables that holds one."""
    texts = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in texts if text.isdecimal()), None)


def _is_slurm_task() -> bool:
    """Whether srun started this process or its wrapper script, and not a shell on a terminal.

    The variables cannot tell: an srun typed into that shell passes SLURM_PTY_PORT to its tasks.
    """
    try:
        parent, from_shell = os.getppid(), False
        while parent:
            name, parent, in_terminal = _process(parent)
            if name == "slurmstepd":
                return not from_shell
            from_shell = in_terminal
    except OSError:
        pass
    return False


def _process(pid: int) -> tuple[str, int, bool]:
    """A process's name, its parent, and whether it has a terminal. See proc(5)."""
    text = Path(f"/proc/{pid}/stat").read_text(errors="replace")
    name, _, rest = text.partition("(")[2].rpartition(")")
    _, parent, _, _, terminal, *_ = rest.split()
    return name, int(parent), terminal != "0"
