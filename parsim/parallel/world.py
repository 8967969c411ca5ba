"""Starting MPI, and what a team can learn about the nodes that it runs on."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Literal, TypeAlias

from parsim.errors import InputError
from parsim.parallel import ending
from parsim.parallel.team import Team
from parsim.process import guest
from parsim.process.launcher import inherits_launch, launch, may_be_launched, mpi_rank

if TYPE_CHECKING:
    from mpi4py import MPI

Communicator: TypeAlias = "MPI.Intracomm | Literal[False] | None"


def world() -> Team:
    """All the ranks that were launched together. One process needs no MPI library."""
    if inherits_launch():
        return Team(None)
    launched = launch()
    several = launched is not None and launched.size > 1
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        if several:
            raise InputError(
                "Several ranks were launched, but mpi4py finds no MPI library. Load the cluster's "
                'MPI module, or install parsim with its "mpi" extra.'
            ) from None
        return Team(None)
    if MPI.Is_finalized() or not MPI.Is_initialized():
        raise InputError(
            "MPI has not started, or has ended. For a run without it, give comm=False."
        )
    if launched is not None and several and MPI.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"{launched.size} processes were started by {launched.launcher}, but each is alone: "
            f"mpi4py has loaded another MPI ({mpi_library()}). Use that MPI's own mpirun, "
            "or srun with --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI. To use the cluster's "
            "MPI, run: pip uninstall mpich"
        )
    return Team(MPI.COMM_WORLD)


def mpi_library() -> str:
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def is_mpi_error(error: BaseException) -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and isinstance(error, mpi.Exception)


def as_team(comm: Communicator) -> Team:
    """``None`` is the world, and ``False`` is this process without MPI.

    A process that is alone does not start MPI, which its forks and threads could not share. The
    worker of a pool is alone, also if a rank has started it.
    """
    if comm is False:
        return Team(None)
    if comm is None:
        if guest.in_worker() or not (may_be_launched() or mpi_rank() is not None):
            return Team(None)
        team = world()
    elif not hasattr(comm, "Get_size"):
        raise InputError(f"comm = {comm!r} must be an mpi4py communicator, None or False.")
    else:
        team = Team(comm)
    if team.size > 1:
        ending.guard()
    return team


def ranks_on_node(team: Team) -> int:
    if team.comm is None or team.size == 1:
        return 1
    from mpi4py import MPI

    node = team.comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = node.Get_size()
    node.Free()
    return count


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_threads(sharers: int) -> int:
    """What the job asks for, within this rank's part of a node that has ``sharers`` ranks."""
    asked = os.environ.get("OMP_NUM_THREADS") or os.environ.get("SLURM_CPUS_PER_TASK") or ""
    wanted = int(asked) if asked.isdigit() else 1
    return max(1, min(wanted, usable_cores(), (os.cpu_count() or 1) // sharers))
