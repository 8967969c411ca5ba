"""Lends a team's communicator to compiled code."""

import ctypes
import time
from functools import cache

import numpy as np

from parsim.kernels import messages
from parsim.kernels.messages import Wire
from parsim.parallel.team import COMPILED_TAG, Team
from parsim.process.timing import PhaseClock


@cache
def _address(library: str | None, name: str) -> int:
    """The search includes the libraries that this one is linked to."""
    return ctypes.cast(ctypes.CDLL(library)[name], ctypes.c_void_p).value or 0


def new_wire(team: Team, peers: int) -> Wire:
    wire = Wire(
        np.zeros(messages.REQUESTS + 2 * peers + 1, np.int64),
        clock_gettime=_address(None, "clock_gettime"),
        usleep=_address(None, "usleep"),
        monotonic=time.CLOCK_MONOTONIC,
    )
    if team.size == 1:
        return wire
    from mpi4py import MPI

    assert team.comm is not None
    named = (team.comm, MPI.DOUBLE, MPI.INT64_T, MPI.SUM)
    communicator, doubles, integers, addition = (ctypes.c_int64(it.handle).value for it in named)
    return wire._replace(
        communicator=communicator,
        tag=COMPILED_TAG,
        doubles=doubles,
        integers=integers,
        addition=addition,
        isend=_address(MPI.__file__, "MPI_Isend"),
        irecv=_address(MPI.__file__, "MPI_Irecv"),
        iallreduce=_address(MPI.__file__, "MPI_Iallreduce"),
        test=_address(MPI.__file__, "MPI_Test"),
        naps=team.naps,
    )


def settle(wire: Wire, team: Team, clock: PhaseClock, phase: str) -> None:
    """Book the wire's traffic and its waiting, and the rest of the lap to ``phase``."""
    clock.lap(phase)
    if team.size == 1:
        return
    counts, traffic = wire.state[: messages.ERROR + 1].tolist(), team.traffic
    wire.state[: messages.PENDING] = 0
    if counts[messages.ERROR]:
        from mpi4py import MPI

        raise MPI.Exception(counts[messages.ERROR])
    traffic.messages += counts[messages.MESSAGES]
    traffic.bytes += counts[messages.BYTES]
    traffic.waits += counts[messages.WAITS]
    traffic.collectives += counts[messages.COLLECTIVES]
    waits = {"halo": messages.HALO_TIME, "waiting": messages.WAITING_TIME}
    for name, entry in waits.items():
        clock.seconds[name] += counts[entry] * 1e-9
        clock.seconds[phase] -= counts[entry] * 1e-9
