"""Random numbers as a function of (seed, purpose, step, id), so that no rank holds a stream.

The generator is Philox4x32-10 (Salmon et al., SC11, 2011). The seed is its key. Its counter holds
the id in 56 bits, the purpose in 8 and the step in 64.
"""

import math

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.kernels.jit import compiled
from parsim.kernels.simd.elementary import cos_sin, log
from parsim.kernels.simd.lanes import F32, F64, I32, Lanes, Memory, vector_code

# Purposes
START, DIFFUSION, ROTATION, HEADING, OPTIMUM, SPECIES, DIFFUSION_PATH, ROTATION_PATH = range(8)
WALL_CONTACT = 8

# The smallest uniform number is 2^-63, so no Gaussian pair is longer than this.
LONGEST_GAUSSIAN = 9.4

_LOW = 0xFFFFFFFF
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STRIDES = (0x9E3779B9, 0xBB67AE85)


def philox(seed: Lanes, purpose: Lanes | int, step: Lanes, ids: Lanes) -> list[Lanes]:
    """Four random words for each 64-bit id."""
    # Words sit in 64-bit lanes with stray upper halves, which the multiplication ignores.
    counter = ids | (seed.like(purpose) << 56)
    a, b, c, d = counter, counter >> 32, ids.like(step), ids.like(step >> 32)
    keys = [ids.like(seed), ids.like(seed >> 32)]
    for _ in range(10):
        first, second = (a & _LOW) * _MULTIPLIERS[0], (c & _LOW) * _MULTIPLIERS[1]
        a, b, c, d = (second >> 32) ^ b ^ keys[0], second, (first >> 32) ^ d ^ keys[1], first
        keys = [key + stride for key, stride in zip(keys, _KEY_STRIDES, strict=True)]
    return [word.to(I32) for word in (a, b, c, d)]


def gaussian_pair(words: list[Lanes]) -> tuple[Lanes, Lanes]:
    """Two independent standard normal numbers by Box and Muller's method, to 7 digits."""
    coarse, fine = (words[0] >> 1).to(F32), (words[1] >> 1).to(F32)
    uniform = coarse.fma(2.0**-31, fine.fma(2.0**-62, 2.0**-63))
    radius = (log(uniform) * -2).sqrt()
    cos, sin = cos_sin(words[2].to(F32) * (math.pi / 2 * 2.0**-32))
    # The angle covers a quarter of the circle. Two more bits choose which.
    swapped, signed = words[3] < 0, radius.where((words[3] << 1) < 0, -radius)
    return (signed * cos.where(swapped, sin)).to(F64), (signed * sin.where(swapped, cos)).to(F64)


def exponential(words: list[Lanes]) -> Lanes:
    """A number with the density ``exp(-x)``, to 7 digits. None is above 22.2."""
    return (-log((words[0] >> 1).to(F32).fma(2.0**-31, 2.0**-32))).at_least(0).to(F64)


@vector_code
def _draw_words(seed: Lanes, purpose: Lanes, step: Lanes, id_: Lanes, out: Memory) -> None:
    for position, word in enumerate(philox(seed, purpose, step, id_)):
        out[position] = word


@compiled
def random_words(seed: int, purpose: int, step: int, ids: Integers) -> NDArray[np.uint32]:
    """The generator's output for each id, shape (n, 4). ``seed`` comes from ``as_key``."""
    words = np.empty((len(ids), 4), np.uint32)
    for row in range(len(ids)):
        _draw_words(seed, purpose, step, ids[row], words[row])
    return words


def as_key(seed: int) -> int:
    """A seed below 2^64 as the signed integer with the same bits."""
    return seed - 2**64 if seed >= 2**63 else seed


def shuffled(seed: int, purpose: int, ids: Integers, count: int) -> Integers:
    """Where each id stands in a random permutation of ``range(count)``, which no rank holds.

    A Feistel network permutes a range of 4^k numbers, and is repeated on those that land too high.
    """
    half = (count.bit_length() + 1) // 2 + 1
    mask = (1 << half) - 1
    places, pending = ids.copy(), np.arange(len(ids))
    while len(pending):
        left, right = places[pending] >> half, places[pending] & mask
        for round_ in range(6):
            words = random_words(as_key(seed), purpose, round_, right)
            left, right = right, left ^ (words.view(np.int64)[:, 0] & mask)
        places[pending] = (left << half) | right
        pending = pending[places[pending] >= count]
    return places


def uniform_pairs(seed: int, purpose: int, ids: Integers, attempt: int = 0) -> Floats:
    """Two numbers in [0, 1) for each id, shape (n, 2), with 53 random bits each."""
    words = random_words(as_key(seed), purpose, attempt, ids)
    return (words.view(np.uint64) >> np.uint64(11)) * 2.0**-53
