"""The field and slope of many pairs, worked out in short passes over a buffer.

One pair's chain of results is about 100 cycles long. In a single loop the core would wait for it;
cut into three, the iterations of each overlap. A short list then needs no padding to whole batches.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import NamedTuple

from parsim.kernels.simd.elementary import decay
from parsim.kernels.simd.lanes import I64, Lanes, Memory, Variable, loop
from parsim.numba_internals import cgutils

# The pairs that the buffer holds. It stays in the first cache.
CHUNK = 32
_DX, _DY, _DISTANCE, _INVERSE, _FIELD, _EMISSION = range(6)


class Pair(NamedTuple):
    """Of each lane with one source. A pair that is out of reach has no field and no slope."""

    dx: Lanes
    dy: Lanes
    distance: Lanes
    field: Lanes
    slope: Lanes  # -Y'/r. This and the field include the emission


def size_of(term: Lanes, law: SimpleNamespace) -> Lanes:
    """Stiffness adds up whatever the signs of the emissions."""
    return abs(term) if law.weights else term


def bond_slope(slope: Lanes, distance: Lanes, weight: Lanes, gain: Lanes) -> Lanes:
    """What stands for the slope where the stiffness of the pair model's bonds is estimated."""
    return (slope * distance * distance).fma(abs(gain), abs(weight)) * slope


class PairBuffer:
    def __init__(self, zero: Lanes, law: SimpleNamespace) -> None:
        self._law, self._width, self._fields = law, zero.width, 5 + bool(law.weights)
        size = self._fields * zero.width
        room = cgutils.alloca_once(zero.builder, zero.kind, CHUNK * size)
        room.align = 64
        self._room = Memory(zero.builder, room, zero.kind, Lanes(zero.builder, I64(size)))
        self.count = Variable(Lanes(zero.builder, I64(0)))

    def _at(self, number: Lanes, field: int) -> Memory:
        return self._room.row(number).after(field * self._width)

    def add(self, dx: Lanes, dy: Lanes, square: Lanes, emission: Lanes | None = None) -> None:
        number = self.count.get()
        # The clamp keeps the padding, which stands very far away, from overflowing.
        values = {_DX: dx, _DY: dy, _DISTANCE: square.sqrt().at_most(self._law.reach)}
        for field, lanes in (values | ({_EMISSION: emission} if emission else {})).items():
            self._at(number, field).store(lanes)
        self.count.set(number + 1)

    def drain(self) -> Iterator[Pair]:
        """A loop over the pairs so far, in their order. It empties the buffer."""
        law, count, width = self._law, self.count.get(), self._width
        with loop(count.like(0), count) as number:
            distance = self._at(number, _DISTANCE).load(width)
            inverse = (1 / distance).where((distance < law.reach) & (distance > law.closest))
            self._at(number, _INVERSE).store(inverse)
            self._at(number, _FIELD).store(decay(distance, law.kappa) * inverse)
        with loop(count.like(0), count) as number:
            dx, dy, distance, inverse, field, *emission = (
                self._at(number, k).load(width) for k in range(self._fields)
            )
            field = field * emission[0] if emission else field
            slope = field * ((inverse + law.kappa) * inverse)
            yield Pair(dx, dy, distance, field, slope)
        self.count.set(count.like(0))
