"""The particles at one time, and sequences of such states."""

import operator
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import InitVar, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Indices, Integers
from parsim.errors import InputError
from parsim.physics.box import Box
from parsim.physics.custom.expressions import parameters_in, spelling_aside
from parsim.physics.functions import frozen_function, is_python, is_same_function
from parsim.physics.model import FUNCTIONS, PROPERTIES, SHARED_KEYS, Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Physics:
    """What a run's input says about its model, with the functions that no input can hold."""

    def __init__(
        self, sections: Mapping[str, Mapping[str, Any]], supplied: Mapping[str, Any] | None = None
    ) -> None:
        self._keys = sections["model"]
        self._named: Mapping[str, str] = self._keys.get("python", {})
        self.start = [sections["system"].get(key) for key in ("start", "frame", "seed")]
        self.diffusion: float = sections["dynamics"]["diffusion"]
        self.dimensions: int = sections["system"].get("dimensions", 2)
        self.c_inf: float | None = self._keys.get("c_inf")
        # Each with the values that it captured when the run began.
        self._functions = {
            name: each for name, each in (supplied or {}).items() if name in FUNCTIONS
        }

    def take_functions(self, model: Model) -> None:
        """Refuses any but those that the run was made with. Its formulas may be left out."""
        found, stored = {}, Model(0.0, **self._shared())
        for name in FUNCTIONS:
            given, formula = frozen_function(name, getattr(model, name)), getattr(stored, name)
            if is_python(given):
                is_same = is_same_function(name, given, self._named.get(name, ""))
                found[name] = given
            elif given is None or formula is None:
                is_same = given is None and name not in self._named
            else:
                is_same = all(f(given) == f(formula) for f in (spelling_aside, parameters_in))
            if not is_same:
                raise InputError(
                    f"The run's {name} was {self._named.get(name) or _shown(formula)}, and the "
                    f"model's is {_shown(given)}. Give the run's own. The values that a function "
                    "captures count too."
                )
        self._functions = found

    def model(self, columns: Mapping[str, Floats]) -> Model:
        """``columns`` are ``u_op``, and the other properties that are not at their default."""
        given = self._shared() | self._own_functions()
        for name, values in columns.items():
            is_shared = name not in self._named and len(values) and (values == values[0]).all()
            given[name] = values[0] if is_shared else values
        return Model(**given)

    def walls(self) -> Model | None:
        """A model with just the run's region, if it has one and that is known."""
        region = self._functions.get("region", self._keys.get("region"))
        if region is None and "region" in self._named:
            warnings.warn(
                "The run's region was a Python function, so its walls cannot be drawn. Give it "
                "again: parsim.open_run(path, model=parsim.Model(..., region=...)).",
                stacklevel=1,
            )
        scales: dict[str, Any] = {name: self._keys.get(name) for name in ("kappa", "parameters")}
        return region and Model(0.0, region=region, **scales)

    def _shared(self) -> dict[str, Any]:
        given = {name: self._keys[name] for name in SHARED_KEYS if name in self._keys}
        return given | {"cutoff": float(given["cutoff"])}

    def _own_functions(self) -> dict[str, Any]:
        if missing := [name for name in FUNCTIONS if name in self._named.keys() - self._functions]:
            named = ", ".join(
                f"{name}=<{self._named[name].rpartition(' #')[0]}>" for name in missing
            )
            raise InputError(
                "This run was made with Python functions, which its folder cannot hold. Give them "
                f"again: parsim.open_run(path, model=parsim.Model(..., {named}))."
            )
        return {name: function.as_written() for name, function in self._functions.items()}


def _shown(function: Any) -> str:
    if function is None or is_python(function):
        return function.identity if function else "none"
    values = ", ".join(f"{name} = {value!r}" for name, value in parameters_in(function).items())
    return f"{function!r} with {values}" if values else repr(function)


@dataclass(frozen=True)
class Setting:
    """What a state knows of its run, besides its public fields."""

    physics: Physics
    area: float | None
    strengths: Mapping[str, Floats]  # the properties besides u_op that are not at their default
    is_whole: bool = True  # whether it has all the particles


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """All the particles at one time, in id order. A particle's id is its row in the start.

    It is a copy: changing its arrays changes neither a simulation nor a stored run.

    Attributes
    ----------
    step, time
        The tick of the clock, and the time ``step * dt``.
    box
        ``(Lx, Ly)``, or ``None`` for an open boundary.
    positions
        Shape (N, 2), within the box.
    images
        Shape (N, 2): net crossings of the box along x and y.
    field
        Shape (N,): the field that each particle feels.
    u_op
        Shape (N,): the field that each particle prefers.
    species, species_names
        Shape (N,): each particle's place among the names.
    headings
        Shape (N,), in radians, or ``None`` unless the particles swim.
    """

    step: int
    time: float
    box: Box | None
    positions: Floats
    images: Indices
    field: Floats
    u_op: Floats
    species: Indices
    species_names: tuple[str, ...]
    headings: Floats | None
    # No field, so that dataclasses.asdict gives just the arrays and numbers above.
    _setting: InitVar[Setting | None] = None

    def __post_init__(self, setting: Setting | None) -> None:
        vars(self)["_setting"] = setting

    @property
    def dimensions(self) -> int:
        """1 for particles on a line, whose y is 0, and otherwise 2."""
        setting = vars(self).get("_setting")
        return setting.physics.dimensions if setting else 2

    @property
    def area(self) -> float | None:
        """What gives the density, if known: the area of the box or within walls, or a length."""
        if setting := vars(self).get("_setting"):
            return setting.area
        return self.box and self.box[0] * self.box[1]

    @property
    def c_inf(self) -> float | None:
        """The bath's concentration if the particles are sinks, which feel ``c_inf - field``."""
        setting = vars(self).get("_setting")
        return setting.physics.c_inf if setting else None

    @property
    def model(self) -> Model:
        """The `Model` at this time. What differs between particles has a value for each."""
        if (setting := vars(self).get("_setting")) is None:
            raise InputError("This state comes from no run, so it has no model. Use evaluate.")
        if not setting.is_whole:
            raise InputError("This state lacks the pinned particles. Ask the whole one for this.")
        return setting.physics.model({"u_op": self.u_op, **setting.strengths})

    @property
    def pinned(self) -> NDArray[np.bool_]:
        """Shape (N,): whether each particle has a mobility of 0."""
        setting = vars(self).get("_setting")
        mobility = setting.strengths.get("mobility", 1) if setting else 1
        return np.broadcast_to(mobility == 0, len(self.positions))

    def without_pinned(self) -> "State":
        """The particles that can move, in their order, or this state if all or none can.

        They keep the ``field`` that they feel from all, but have no ``model`` or ``force``.
        """
        rows = ~self.pinned
        if rows.all() or not rows.any():
            return self
        arrays = {name: getattr(self, name) for name in (each.name for each in fields(self))}
        kept: Any = {
            name: each[rows] for name, each in arrays.items() if isinstance(each, np.ndarray)
        }
        setting = replace(vars(self)["_setting"], strengths={}, is_whole=False)
        return State(**arrays | kept, _setting=setting)

    @cached_property
    def force(self) -> Floats:
        """Shape (N, 2): the model's whole force at this time, summed in double precision.

        It includes the core and the external force, but not the mobility, a wall's push, the noise
        or a swimmer's propulsion.
        """
        from parsim.dynamics.evaluation import evaluate

        force = evaluate(self.model, self.positions, self.box, time=self.time).force
        force[:, self.dimensions :] = 0.0
        return force

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the particles, and return the Axes.

        Parameters
        ----------
        ax
            An Axes or a Figure to draw in. By default a new figure is made.
        **options
            Those of `plots.plot_state`, such as ``color="psi6"``.
        """
        from parsim.plots import plot_state

        return plot_state(self, ax=ax, **options)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, State):
            return NotImplemented
        names = (each.name for each in fields(self))
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def __repr__(self) -> str:
        system = described(len(self.positions), self.box, self.dimensions, self.species_names)
        return f"<State at t = {self.time:g}: {system}>"


def state_of(
    step: int,
    time: float,
    box: Box | None,
    area: float | None,
    frame: Mapping[str, NDArray[Any]],
    species_names: Sequence[str],
    physics: Physics,
) -> State:
    """``frame`` has ``u_op``, and all the quantities that a stored frame has."""
    strengths = {name: frame[name] for name in PROPERTIES[1:] if name in frame}
    return State(
        step,
        time,
        box,
        positions=frame["position"],
        images=frame["image"],
        field=frame["field"],
        u_op=frame["u_op"],
        species=frame.get("species", np.zeros(len(frame["field"]), np.int32)),
        species_names=tuple(species_names),
        headings=frame.get("heading"),
        _setting=Setting(physics, area, strengths),
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def described(particles: int, box: Box | None, dimensions: int, species: Sequence[str] = ()) -> str:
    """
    >>> described(4096, (64.0, 64.0), 2)
    '4,096 particles in a box of 64 × 64'
    """
    place = "with an open boundary"
    if box is not None:
        place = f"on a ring of {box[0]:g}" if dimensions == 1 else "in a box of {:g} × {:g}"
        place = place.format(*box)
    kinds = f" of {len(species)} species" if len(species) > 1 else ""
    return f"{counted(particles, 'particle')}{kinds} {place}"


class States(Sequence[State]):
    """States that are read when they are asked for, with their ``steps`` and ``times``."""

    steps: Integers
    times: Floats

    @abstractmethod
    def _state(self, frame: int) -> State:
        """Raises ``IndexError`` beyond either end."""

    @overload
    def __getitem__(self, frames: int) -> State: ...

    @overload
    def __getitem__(self, frames: slice | Sequence[int] | NDArray[Any]) -> "States": ...

    def __getitem__(self, frames: Any) -> "State | States":
        if isinstance(frames, slice) or np.ndim(frames) == 1:
            return Selection(self, np.arange(len(self))[frames])
        try:
            frame = operator.index(frames)
        except TypeError:
            raise TypeError(
                f"{frames!r:.60} is no frame. Give its number, a slice or a list. For the frame "
                "nearest a time t, write run[abs(run.times - t).argmin()]."
            ) from None
        return self._state(frame)

    def __iter__(self) -> Iterator[State]:
        return (self._state(frame) for frame in range(len(self)))

    def animate(self, **options: Any) -> Any:
        """A `Movie` of these states, which plays in a notebook and can be saved.

        Parameters
        ----------
        **options
            Those of `plots.animate`, such as ``fps=20``.
        """
        from parsim.plots import animate

        return animate(self, **options)

    def without_pinned(self) -> "States":
        """These states, each as `State.without_pinned` gives it."""
        return Selection(self, np.arange(len(self)), with_pinned=False)

    def _extent(self) -> str:
        span = f" from t = {self.times[0]:g} to {self.times[-1]:g}" if len(self) > 1 else ""
        span = f" at t = {self.times[0]:g}" if len(self) == 1 else span
        return counted(len(self), "frame") + span


class Selection(States):
    """Some of a run's states."""

    def __init__(self, whole: States, frames: NDArray[np.intp], with_pinned: bool = True) -> None:
        self._whole, self._frames, self._with_pinned = whole, frames, with_pinned
        self.steps, self.times = whole.steps[frames], whole.times[frames]

    def __len__(self) -> int:
        return len(self._frames)

    def _state(self, frame: int) -> State:
        if not -len(self) <= frame < len(self):
            raise IndexError(f"There is no frame {frame} among these {len(self)}.")
        state = self._whole._state(int(self._frames[frame]))
        return state if self._with_pinned else state.without_pinned()

    def __repr__(self) -> str:
        return f"<States of a run: {self._extent()}>"
