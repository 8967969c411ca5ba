"""External forces that use much of Python, and which its versions compile in different ways."""

import collections
import enum
import math

import numpy as np

SIDE, COUNT, TABLE = 10, 3, np.arange(12.0).reshape(3, 4)
CENTRES = ((1.0, 2.0), (4.0, 0.5))
TRAP = collections.namedtuple("Trap", "stiffness centre")(0.5, (1, 2))
Level = enum.IntEnum("Level", {"LOW": 1, "HIGH": 4})


def conditional(x, y, t):
    return (1.0 if t < 2 else 0.0), 0.0


def nested_conditionals(x, y, t):
    return x * (1 if t < 1 else 2 if not t < 2 else 3), math.sin(x if y > 1 else y) + (x > y)


def logic(x, y, t):
    inside = (x > 1 and y > 1) or t > 2
    outside = (x < 0 or y < 0) and not t
    if (0 < x < 3 and not 1 <= y < 2) or outside:
        return 1.0 * inside, 1.0 * (0 < x < y < 5)
    return -1.0, 1.0 * (not inside)


def ladder(x, y, t):
    along = across = 0.0
    if x < 1:
        along += 1
    elif x < 2:
        across -= y
    else:
        along, across = y, x
    if t in (0, 1):
        along, across = across, along
    if y not in (3, 4):
        along *= 2
    return along, across


def while_loop(x, y, t):
    total, k = 0.0, 1
    while k < 9 and total < 5:
        k += 1
        if k == 3:
            continue
        total += x / k
        if total < -y:
            break
    else:
        total -= 1
    return total, 1.0 * k


def for_loops(x, y, t):
    along, across = 0.0, 0.0
    for number, (a, b) in enumerate(CENTRES):
        for k in range(1, COUNT + 1):
            if math.hypot(x - a, y - b) > k:
                along += (a - x) * k**-2
            else:
                across += number
    return along, across


def comprehension(x, y, t):
    terms = [math.sin(k * x) for k in range(COUNT) if k != 1]
    return sum(terms), np.array([y * k for k in (1, 2)]).sum()


def arrays(x, y, t):
    force = np.zeros(2)
    force[0] = TABLE[int(abs(x)) % 3, -1] + TABLE[1:, :2].sum()
    force[1:] = np.interp(y, TABLE[0], TABLE[2])
    return force


def inner_function(x, y, t):
    def well(z, depth=2.0):
        return -depth * z * math.exp(-z * z - t)

    return well(x), well(y, 3.0)


def falloff(r, power=2, scale=1.0):
    return scale if power == 0 else falloff(r, power - 1, scale) / (1 + r)


def helpers(x, y, t, strength=0.25):
    assert t >= 0
    return strength * falloff(abs(x), scale=3.0), Level.HIGH.value * TRAP.stiffness * TRAP.centre[1]


def whole_numbers(x, y, t):
    return -x * SIDE**-2 + 10**-COUNT, y**11 / (5 * SIDE) ** 12 + 6 * 10**23 / 10**24


def powers_as_indices(x, y, t):
    return TABLE[0, 2 ** (x > 1)], float(COUNT**2 >> 1)


def sigmoid(x, y, t):
    return 1 / (1 + math.exp(x)), round(y) + math.floor(-x) + min(x, y, t)


ALL = [
    *(conditional, nested_conditionals, logic, ladder, while_loop, for_loops, comprehension),
    *(arrays, inner_function, helpers, whole_numbers, powers_as_indices, sigmoid),
]


def weakened(u, u_op):
    return TRAP.stiffness * math.log(u_op / u)


def ring(x, y, t):
    return math.sqrt(x) / SIDE, -0.1 * y
