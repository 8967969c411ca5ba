"""What the launcher's environment says about this process. Nothing here starts MPI."""

import os
import re
import stat
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from parsim.errors import InputError


class Launch(NamedTuple):
    launcher: str
    rank: int
    size: int


# mpirun comes first: inside a SLURM job, its ranks inherit the variables of its srun helpers.
_VARIABLES = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("an MPICH-style launcher", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)

_HINTS = ("PMI_", "PMIX_RANK", "PALS_", "ALPS_", "MV2_COMM", "MPIRUN_RANK", "MPI_RANK", "MP_CHILD")
_MPI, _RANKS_PID = "mpi4py.MPI", "PARSIM_RANK_PID"


def launch() -> Launch | None:
    """The launcher that started this process, if one did."""
    for launcher, *names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        # A command typed into the shell of `srun --pty` is not one of that step's tasks.
        typed = launcher == "srun" and "SLURM_PTY_PORT" in os.environ
        if rank.isdigit() and size.isdigit() and not typed:
            inherited = _is_child_of_a_rank(os.getpid(), f"{names[0]}={rank}")
            return None if inherited else Launch(launcher, int(rank), int(size))
    return None


def may_be_launched() -> bool:
    """Also by a launcher that parsim does not know, as far as the environment hints at one."""
    hints = [name for name in os.environ if name.startswith(_HINTS)]
    return launch() is not None or (bool(hints) and not inherits_launch())


def inherits_launch() -> bool:
    """Whether the launcher's variables are meant for a rank that has started this process."""
    settings = (f"{rank}={os.environ[rank]}" for _, rank, _ in _VARIABLES if rank in os.environ)
    return _is_child_of_a_rank(os.getpid(), next(settings, None))


@cache
def _is_child_of_a_rank(pid: int, setting: str | None) -> bool:
    """A rank can start MPI only once, and its subprocess would try to do so again."""
    if setting is not None and not _has_proc():
        return os.environ.get(_RANKS_PID, str(pid)) != str(pid) or _lacks_launchers_socket()
    with suppress(OSError, ValueError):
        while setting is not None:
            pid = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[1])
            if setting.encode() not in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                break
            if b"/mpi4py/MPI." in Path(f"/proc/{pid}/maps").read_bytes():
                return True
    return False


def _has_proc() -> bool:
    return Path("/proc/self/stat").exists()


def _lacks_launchers_socket() -> bool:
    """MPICH's launcher hands each rank one, which Python closes in a subprocess."""
    number = os.environ.get("PMI_FD", "")
    if not number.isdigit() or _MPI in sys.modules:
        return False
    with suppress(OSError):
        return not stat.S_ISSOCK(os.fstat(int(number)).st_mode)
    return True


class _MarkAtImport:
    """An import hook that finds nothing."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == _MPI:
            os.environ.setdefault(_RANKS_PID, str(os.getpid()))


def mark_rank() -> None:
    """Without /proc, a subprocess cannot see that its parent has loaded MPI, and must be told."""
    if _has_proc():
        return
    if _MPI in sys.modules:
        _MarkAtImport().find_spec(_MPI)
    else:
        sys.meta_path.insert(0, _MarkAtImport())


def cores_are_shared() -> bool:
    """Whether all ranks are on this machine, and compete for its cores. All give one answer."""
    found = launch()
    here = os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") or os.environ.get("MPI_LOCALNRANKS")
    if found is None or here != str(found.size):
        return False
    return found.size > (os.cpu_count() or 1) or os.environ.get("PARSIM_SHARED_CORES") == "1"


def mpi_rank() -> int | None:
    """This process's rank, if MPI has started with more than one."""
    mpi = sys.modules.get(_MPI)
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi.COMM_WORLD.Get_rank() if mpi.COMM_WORLD.Get_size() > 1 else None


def launcher_rank() -> int:
    if (rank := mpi_rank()) is not None:
        return rank
    found = launch()
    return found.rank if found else 0


def parse_part(text: str) -> tuple[int, int]:
    """Which task of a job array this is, and of how many."""
    if match := re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text):
        return int(match[1]), int(match[2])
    raise InputError(f'--part "{text}" is no share. Write I/N, with I from 0, like 0/4.')
