"""What the measures over several frames take: arrays or states, one or many, one at a time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parsim.analysis.points import Points
from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.process.progress import progress_bar

EVERY_ROW = slice(None)


class Part:
    """Some rows of a state, as a state."""

    def __init__(self, whole: Any, rows: Any) -> None:
        self.whole, self.rows = whole, rows
        self.time, self.box, self.dimensions = whole.time, whole.box, dimensions_in(whole)

    @property
    def positions(self) -> Floats:
        return self.whole.positions[self.rows]


def each_frame(frames: Any) -> Iterator[Any]:
    """The frames of an iterable, or the one frame that was given in its place."""
    if is_state(frames):
        return iter([frames])
    if not isinstance(frames, Iterable) or isinstance(frames, str):
        raise InputError(f"frames = {frames!r} must be arrays of shape (N, 2), states, or a run.")
    rest = iter(frames)
    if (first := next(rest, None)) is None:
        raise InputError("There are no frames. Give one or more.")
    if not is_state(first) and np.ndim(first) < 2:
        return iter([frames])
    return chain([first], rest)


def as_states(given: Any) -> Sequence[Any]:
    """A sequence of one or more states. A run stays as it is, and so is not loaded."""
    if is_state(given) or not isinstance(given, Iterable) or isinstance(given, np.ndarray | str):
        given = [given]
    states = given if isinstance(given, Sequence) else list(given)
    if not len(states):
        raise InputError("There are no frames. Give one or more.")
    if not is_state(first := states[0]):
        raise InputError(f"Give a run or its states, such as run[-1], not {type(first).__name__}.")
    return states


def is_state(frame: Any) -> bool:
    # A run has a method of this name.
    return hasattr(frame, "positions") and not callable(frame.positions)


def watched(frames: Iterable[Any]) -> Iterable[Any]:
    """With a bar at a terminal or in a notebook, once the work has taken a moment."""
    return progress_bar(None, iterable=frames, unit="frame", delay=1, leave=False)


def points_of(frame: Any, box: ArrayLike | None = None, dimensions: int | None = None) -> Points:
    """A state brings its own box and dimensions."""
    if not is_state(frame):
        return Points(frame, box, dimensions or 2)
    box = frame.box if box is None else box
    return Points(frame.positions, box, dimensions or dimensions_in(frame))


def in_one_run(earlier: Any, later: Any) -> bool:
    """Whether two frames count their crossings of the box from the same start."""
    one, other = _physics_of(earlier), _physics_of(later)
    if one is None or other is None or one is other:
        return True
    # A run may have been opened twice.
    return one.start == other.start and later.step > earlier.step


def diffusion_in(state: Any) -> float:
    """D_t of a state's run, or 0 if it has none."""
    return getattr(_physics_of(state), "diffusion", 0.0)


def _physics_of(frame: Any) -> Any:
    return getattr(getattr(frame, "_setting", None), "physics", None)


def area_of(frame: Any) -> float | None:
    """What gives a state with an open boundary its density."""
    return getattr(frame, "area", None)


def dimensions_in(state: Any) -> int:
    return getattr(state, "dimensions", 2)


def bath_in(state: Any) -> float | None:
    """c_inf, if the particles are sinks."""
    return getattr(state, "c_inf", None)
