"""Messages between ranks, and a barrier for threads, from compiled code.

A step has hundreds of small exchanges, and going through Python would cost more than each of them.
So this calls the MPI library that mpi4py has loaded. Handles are integers in MPICH and pointers in
Open MPI. Either travels in a 64-bit argument.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from parsim.arrays import Floats, Integers
from parsim.kernels.jit import compiled_part
from parsim.numba_internals import call_address, pointer_to

# Entries of a wire's counts. The times are nanoseconds, and ERROR is the first code of a failure.
MESSAGES, BYTES, WAITS, COLLECTIVES, HALO_TIME, WAITING_TIME, PENDING, ERROR = range(8)
# The same array then has room for what C returns: a flag, a time, a status and the requests.
# The count of threads that came to a barrier has a cache line to itself.
_FLAG, _TIME, _STATUS, _ARRIVALS, REQUESTS = 8, 9, 11, 32, 48
NAP_MICROSECONDS = 20
_SPINS = 20_000  # before a thread naps


class Wire(NamedTuple):
    """One rank's means to send. With a ``communicator`` of zero it is alone, and calls nothing."""

    state: Integers
    communicator: int = 0
    tag: int = 0
    doubles: int = 0  # MPI_DOUBLE
    integers: int = 0  # MPI_INT64_T
    addition: int = 0  # MPI_SUM
    # The addresses of C functions.
    isend: int = 0
    irecv: int = 0
    iallreduce: int = 0
    test: int = 0
    clock_gettime: int = 0
    usleep: int = 0
    monotonic: int = 0  # CLOCK_MONOTONIC
    naps: bool = False  # between two looks at a request, since ranks share cores


@intrinsic
def call(_: Any, address: Any, numbers: Any) -> Any:
    """A C function of a tuple of integers and addresses, which returns an ``int``."""
    count = len(numbers)

    def generate(_: Any, builder: ir.IRBuilder, __: Any, values: list[ir.Value]) -> ir.Value:
        given = [builder.extract_value(values[1], place) for place in range(count)]
        return call_address(builder, values[0], ir.IntType(32), given)

    return types.int32(types.int64, types.UniTuple(types.int64, count)), generate


@intrinsic
def _fetch_and_add(_: Any, address: Any, number: Any) -> Any:
    def generate(_: Any, builder: ir.IRBuilder, __: Any, values: list[ir.Value]) -> ir.Value:
        place = builder.inttoptr(values[0], pointer_to(values[1].type))
        return builder.atomic_rmw("add", place, values[1], "acq_rel")

    return types.int64(types.int64, types.int64), generate


@compiled_part
def _address(array: Floats | Integers, place: int) -> int:
    return np.int64(array.ctypes.data) + 8 * place  # type: ignore[return-value]


@compiled_part
def _now(wire: Wire) -> int:
    call(wire.clock_gettime, (wire.monotonic, _address(wire.state, _TIME)))
    return wire.state[_TIME] * 10**9 + wire.state[_TIME + 1]


@compiled_part
def _check(wire: Wire, code: int) -> None:
    wire.state[ERROR] = wire.state[ERROR] or code


@compiled_part
def _next_request(wire: Wire) -> int:
    wire.state[PENDING] += 1
    return _address(wire.state, REQUESTS + wire.state[PENDING] - 1)


@compiled_part
def post(wire: Wire, peer: int, numbers: Floats, start: int, stop: int, sends: bool) -> None:
    """Begin to send or receive ``numbers[start:stop]``."""
    message = (_address(numbers, start), stop - start, wire.doubles, peer, wire.tag)
    function = wire.isend if sends else wire.irecv
    _check(wire, call(function, (*message, wire.communicator, _next_request(wire))))
    wire.state[MESSAGES] += sends
    wire.state[BYTES] += sends * 8 * (stop - start)


@compiled_part
def complete(wire: Wire, phase: int) -> None:
    """Wait for all that was posted, and add the time to the count of this ``phase``."""
    state = wire.state
    if not state[PENDING]:
        return
    state[phase] -= _now(wire)
    answers = (_address(state, _FLAG), _address(state, _STATUS))
    for place in range(REQUESTS, REQUESTS + state[PENDING]):
        state[_FLAG] = 0
        while not (state[_FLAG] or state[ERROR]):
            _check(wire, call(wire.test, (_address(state, place), *answers)))
            if wire.naps and not state[_FLAG]:
                call(wire.usleep, (NAP_MICROSECONDS,))
    state[phase] += _now(wire)
    state[PENDING] = 0


@compiled_part
def add_up(wire: Wire, own: Integers, totals: Integers) -> None:
    """Sum over all ranks."""
    if not wire.communicator:
        for place in range(len(own)):
            totals[place] = own[place]
        return
    buffers = (_address(own, 0), _address(totals, 0), len(own), wire.integers, wire.addition)
    _check(wire, call(wire.iallreduce, (*buffers, wire.communicator, _next_request(wire))))
    wire.state[COLLECTIVES] += 1
    complete(wire, WAITING_TIME)


@compiled_part
def wait_for_threads(wire: Wire, threads: int) -> None:
    if threads == 1:
        return
    arrivals, looks = _address(wire.state, _ARRIVALS), 0
    all_here = (_fetch_and_add(arrivals, 1) // threads + 1) * threads
    while _fetch_and_add(arrivals, 0) < all_here:
        looks += 1
        if looks > _SPINS:
            call(wire.usleep, (NAP_MICROSECONDS,))
