"""The keys of the input, with their defaults. The manual shows each docstring, as Markdown."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from numpy.typing import ArrayLike
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from parsim.arrays import Floats
from parsim.config import values
from parsim.config.slab import ORIENTATIONS, Slab, fitted_slab
from parsim.errors import InputError
from parsim.physics.box import Box
from parsim.physics.functions import checked_function
from parsim.physics.model import (
    LARGEST_SCALE,
    MODEL_KEYS,
    PROPERTIES,
    SWIMMING_KEYS,
    Kind,
    Model,
    identity,
    python_parts,
)
from parsim.process.timing import parse_duration

# In standard deviations. The normal one is cut off, so that a stable dt exists.
DISTRIBUTION_REACH = {"normal": 4.0, "uniform": math.sqrt(3)}


def _checked(check: Callable[..., object], **limits: object) -> BeforeValidator:
    bound = partial(check, **limits)
    # Pydantic would take a second parameter as a request for its own context.
    return BeforeValidator(lambda value: bound(value))


Positive = Annotated[float, _checked(values.number)]
NonNegative = Annotated[float, _checked(values.number, zero=True)]
Count = Annotated[int, _checked(values.whole_number, least=1)]
ColumnChoice = tuple[str | int, str | int] | dict[str, str | int | bool]


def what_to_pass(named: dict[str, str]) -> str:
    arguments = ", ".join(f"{name}=<{text.rpartition(' #')[0]}>" for name, text in named.items())
    if named.keys() - MODEL_KEYS:
        return f"Pass them in Python, as in parsim.simulate(..., {arguments})."
    return (
        f"Pass parsim.Model(..., {arguments}) in Python, as in parsim.Simulation(..., model=...)."
    )


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _declared(name: str) -> tuple[Any, Any]:
    """The type and the default, in an input, of a key of `Model`."""
    key = MODEL_KEYS[name]
    kind = Annotated[Any, _checked(values.model_key(name))]
    if key.kind is Kind.CUTOFF:
        return float, Field(None, validate_default=True, description=key.meaning)
    return kind, Field(None if name == "u_op" else key.default, description=key.meaning)


if TYPE_CHECKING:

    class _ModelKeys(Section):
        def __getattr__(self, name: str) -> Any: ...

else:
    _ModelKeys = create_model(
        "_ModelKeys", __base__=Section, **{name: _declared(name) for name in MODEL_KEYS}
    )


class ModelSection(_ModelKeys):
    """The interaction."""

    spread: NonNegative = 0.0
    """The standard deviation of `u_op` between the particles of a species."""
    distribution: Annotated[str, _checked(values.choice(*DISTRIBUTION_REACH))] = "normal"
    """Of that spread: `"normal"`, which is cut off at 4σ, or `"uniform"`."""
    schedule: Annotated[tuple[tuple[float, float], ...], _checked(values.timetable)] | None = None
    """In place of `u_op`: `[[time, u_op], ...]`, with rising times, for all particles. The value
    changes linearly between them, and stays constant before the first and after the last. A resumed
    run must have the same schedule, so write out the whole of it at the start."""
    c_inf: NonNegative | None = None
    """In place of `u_op`, for particles that consume a substance: its concentration in the bath.
    They follow the same model, with u = c_inf − c. That is linear, and does not keep c positive."""
    c_op: NonNegative | None = None
    """The concentration that those particles prefer, so that u_op = c_inf − c_op."""
    python: Annotated[dict[str, str], _checked(values.identities)] | None = None
    """Written by parsim, for a model made in Python: the name and a digest of each function and
    array, and the plain numbers that a function captured."""
    # The functions and arrays that `python` names, where this input was made with them.
    _supplied: dict[str, Any] = PrivateAttr(default_factory=dict)

    @field_validator("cutoff", mode="before")
    @classmethod
    def _cutoff_follows_kappa(cls, value: object, info: ValidationInfo) -> float:
        if value is None:
            return Model(u_op=0, kappa=info.data.get("kappa", 1.0)).cutoff
        return values.number(value, infinite=True)

    @property
    def optima(self) -> list[float]:
        """The values of u_op that the input names, if any: one, each species', or a schedule's."""
        if self.schedule is not None:
            return [u_op for _, u_op in self.schedule]
        if self.c_inf is not None and self.c_op is not None:
            return [max(self.c_inf - self.c_op, 0.0)]
        if isinstance(self.u_op, dict):
            return list(self.u_op.values())
        return [] if self.u_op is None else [self.u_op]

    @property
    def by_species(self) -> dict[str, dict[str, float]]:
        """The properties that are given for each species."""
        return {
            name: found for name in PROPERTIES if isinstance(found := getattr(self, name), dict)
        }

    @property
    def species(self) -> list[str]:
        return list(next(iter(self.by_species.values()), ()))

    def has(self, function: str) -> bool:
        """Whether it has this one, as a formula or from Python."""
        return getattr(self, function) is not None or function in (self.python or ())

    @property
    def supplied(self) -> dict[str, Any]:
        return dict(self._supplied)

    def supplying(self, parts: dict[str, Any]) -> "ModelSection":
        section = self.model_copy()
        section._supplied = self._supplied | parts
        return section

    @property
    def per_particle(self) -> dict[str, Floats]:
        return {name: self._supplied[name] for name in PROPERTIES if name in self._supplied}

    @property
    def widest_offset(self) -> float:
        """The most that the spread adds to a particle's u_op, or takes from it."""
        return self.spread * DISTRIBUTION_REACH[self.distribution]

    def build(self, u_op: ArrayLike | None = None) -> Model:
        """The model with the given ``u_op``, or else with the largest that the input allows.

        Any other property that is given by species has a value for each species here.
        """
        if u_op is None:
            u_op = min(max(self.optima, default=0.0) + self.widest_offset, LARGEST_SCALE)
        given = {name: getattr(self, name) for name in MODEL_KEYS}
        given |= {name: list(table.values()) for name, table in self.by_species.items()}
        given |= {name: part for name, part in self._supplied.items() if name in MODEL_KEYS}
        given["u_op"] = u_op
        return Model(**given)


class SystemSection(Section):
    """The particles, their box and where they start."""

    particles: Count | None = None
    """The number of particles. It is required, unless the start is a file or a slab."""
    density: Positive | None = None
    """Particles per area, or per length on a line. It or `box` is required, unless the start has
    its own box. With an open boundary they only size the start, and set the ρ of the order
    parameter; walls that enclose the particles then take their place. In a periodic box it counts
    the whole box, with what lies beyond any walls."""
    box: Annotated[Box, _checked(values.box_sides)] | None = None
    """In place of `density`: the sides, as `16.0` or `[16.0, 20.0]`. A line has one length."""
    boundary: Annotated[str, _checked(values.choice("periodic", "open"))] = "periodic"
    """`"periodic"` or `"open"`."""
    dimensions: Annotated[int, _checked(values.whole_number, least=1, most=2)] = 2
    """1 keeps the particles at y = 0, while their field still spreads in space. The order parameter
    is then d̄ρ, `start = "square"` spaces them evenly, and swimmers are refused. Files give the box
    a height that no image reaches across."""
    fractions: Annotated[dict[str, float], _checked(values.by_species)] | None = None
    """The shares of a mixture's species, like `{ A = 0.25, B = 0.75 }`; equal by default. The
    species are dealt out at random, in numbers as close to these as whole numbers allow."""
    start: str = "random"
    """`"random"` is uniform in the box. `"hexagonal"` and `"square"` are perfect lattices: with
    `density` the box takes their shape, and with `box` they are stretched to fit. In a periodic box
    they need N to be a product of two similar numbers. With a `region`, all three fill its inside,
    for any N. Any other text is the path of a start file, a checkpoint or a run's folder. Two
    particles at one point are refused, and so is one beyond a wall."""
    frame: Annotated[int, _checked(values.whole_number, least=-values.MOST_STEPS)] = -1
    """The frame to take from a start that has several: 0 is the first, -1 the last."""
    columns: Annotated[ColumnChoice, _checked(values.column_choice)] | None = None
    """The x and y columns of a start file, by name or by number from 1: `["a", "b"]` or `[2, 3]`.
    Or any column by its role, like `{ frame = "image" }`. By default their names tell."""
    seed: Annotated[int, _checked(values.whole_number, least=0, most=2**64 - 1)] = 1
    """The seed of the start and of the noise, from 0 to 2⁶⁴ − 1."""
    slab_width: Positive | None = None
    """Makes the random or lattice start a slab of this width, rounded to whole layers. It spans the
    shorter side of `box`, in the middle of the longer one, and the number of particles follows. It
    needs `slab_density`, `box` and a plane."""
    slab_density: Positive | None = None
    """The slab's density, which is met exactly. A lattice that does not close across the box is
    stretched, with a note above 2% that names a side that fits."""
    slab_orientation: Annotated[str, _checked(values.choice(*ORIENTATIONS))] | None = None
    """Whether the close-packed rows run `"along"` the box, which is the default, or `"across"`
    it."""
    fill_density: NonNegative | None = None
    """The density of random particles in the rest of the box, which is empty by default."""

    @field_validator("start", mode="before")
    @classmethod
    def _start_is_named_or_absolute(cls, value: object, info: ValidationInfo) -> str:
        return values.start_name(value, info.context["folder"] if info.context else Path())

    @model_validator(mode="after")
    def _particles_follow_from_slab(self) -> "SystemSection":
        if self.particles is None and (slab := self.slab):
            # Not marked as given, so that it follows the slab's keys when they are overridden.
            self.__dict__["particles"] = slab.particles
        return self

    @property
    def slab(self) -> Slab | None:
        if not (self.box and self.slab_width and self.slab_density and self.is_generated):
            return None
        orientation, fill = self.slab_orientation or ORIENTATIONS[0], self.fill_density or 0.0
        return fitted_slab(
            self.box, self.start, orientation, self.slab_width, self.slab_density, fill
        )

    @property
    def is_generated(self) -> bool:
        return self.start in values.GENERATED_STARTS

    @property
    def start_file(self) -> Path | None:
        """The table, checkpoint or run folder to start from, if there is one."""
        return None if self.is_generated or self.start == values.ARRAY_START else Path(self.start)


class DynamicsSection(Section):
    """The integration in time."""

    dt: Positive = 1e-4
    """The length of a step. For the adaptive method it is only the clock's tick, in which `steps`
    and output are counted. Otherwise it must keep a dimer stable: below 4.4e-4 at `u_op` = 6 and κ
    = 1, with no limit for a lone particle. The default holds up to `u_op` ≈ 9.1."""
    diffusion: NonNegative = 3e-5
    """The diffusion coefficient of a particle. 0 turns the noise off."""
    speed: Annotated[float | str, _checked(values.number_or_formula)] = 0.0
    """The speed of self-propulsion along a particle's heading: a number, or a
    [formula](#formulas) of `u` and `u_op`. Headings start at random, unless the start has them."""
    turning: Annotated[float | str, _checked(values.number_or_formula, signed=True)] = 0.0
    """χ, likewise a number or a formula. The heading p turns at the rate χ p × ∇u, so a positive χ
    turns a swimmer up the gradient."""
    rotational_diffusion: NonNegative = 0.0
    """The diffusion coefficient of a swimmer's heading."""
    steps: Annotated[int, _checked(values.whole_number, least=0)] | None = None
    """The step at which the run ends, from 0 to 2⁶², counted from step 0 also after a resume. It or
    `time` is required."""
    time: NonNegative | None = None
    """In place of `steps`: the time at which the run ends."""
    method: Annotated[str, _checked(values.choice("direct", "multirate", "adaptive"))] = "direct"
    """`"adaptive"`, `"multirate"` or `"direct"`. `parsim init` and `parsim.simulate` choose the
    first."""
    precision: Annotated[str, _checked(values.choice("double", "mixed"))] = "double"
    """`"double"`, or `"mixed"` for pair terms in single precision. Positions stay double, and their
    differences keep their accuracy in a large box. `parsim init` and `parsim.simulate` choose
    mixed."""
    accuracy: Annotated[float, _checked(values.number, most=100)] = 1.0
    """The factor on the error that the adaptive and multirate methods allow: 0.1 is ten times
    stricter. It is at most 100, and the direct method ignores it."""
    drift_limit: Annotated[float | None, _checked(values.length_or_automatic)] = None
    """The farthest that the force may move a particle in a step. The default, `"auto"`, is 0.02 of
    the screening length, or of seven dimer bonds where that is shorter. The Euler methods cut a
    longer move. The adaptive method takes shorter steps instead, and its default is 0.15 of that
    length."""
    longest_step: Positive | None = None
    """The longest step of the adaptive method, in time. Set it below the shortest pulse of an
    external force or a background, since no method can foresee one that falls between its looks.
    The Euler methods ignore it."""
    balance: Annotated[bool, _checked(values.switch)] = True
    """Whether to even out the work between ranks. It does not change the result."""

    @property
    def total_steps(self) -> int:
        """The step at which the run ends, counted from step 0."""
        return round((self.time or 0) / self.dt) if self.steps is None else self.steps


class OutputSection(Section):
    """How often the run writes. Each time is rounded to the nearest step."""

    frames_every: Count | None = 10_000
    """The steps between frames. The first and last states are always frames. The adaptive method's
    default thins out instead: t = 1, 2, … 10, 20, … 100, 200, and so on."""
    frame_interval: Positive | None = None
    """In place of `frames_every`: the time between frames."""
    frames_per_decade: Annotated[int, _checked(values.whole_number, least=1, most=10**6)] | None = (
        None
    )
    """With n here, frames at the times 10^(k/n) from the first step on. They add to those of a
    `frames_every` or `frame_interval` that is given."""
    series_every: Count | None = 1_000
    """The steps between rows of the time series. The adaptive method's default thins out like that
    of frames, from t = 0.1."""
    series_interval: Positive | None = None
    """In place of `series_every`: the time between rows."""
    checkpoint_every: Annotated[int | str, _checked(values.steps_or_duration)] = "15min"
    """The wall time between checkpoints, or the steps if it is a bare number."""

    @property
    def checkpoint_steps(self) -> int | None:
        return self.checkpoint_every if isinstance(self.checkpoint_every, int) else None

    @property
    def checkpoint_seconds(self) -> float | None:
        every = self.checkpoint_every
        return parse_duration(every) if isinstance(every, str) else None


class Config(Section):
    """The whole input of a run. Make one with `load_config`, which also checks keys together."""

    model: ModelSection
    system: SystemSection
    dynamics: DynamicsSection
    output: OutputSection = OutputSection()

    @field_validator("output")
    @classmethod
    def _steps_yield_to_time(cls, output: OutputSection, info: ValidationInfo) -> OutputSection:
        """The defaults in steps hold only where nothing asks for output in time."""
        in_time = {
            "frames_every": output.frame_interval or output.frames_per_decade,
            "series_every": output.series_interval,
        }
        adaptive, given = info.data["dynamics"].method == "adaptive", output.model_fields_set
        dropped = {key: None for key in in_time if key not in given and (adaptive or in_time[key])}
        return OutputSection.model_construct(set(given), **dict(output) | dropped)

    @property
    def swims(self) -> bool:
        """Whether the particles have headings."""
        named = self.model.python or ()
        return any(getattr(self.dynamics, name) or name in named for name in SWIMMING_KEYS)

    def swimming(self) -> dict[str, Any]:
        """The speed and the turning: each a number, a checked formula or a Python function."""
        found = {}
        for name in SWIMMING_KEYS:
            given = self.model.supplied.get(name, getattr(self.dynamics, name))
            is_formula, parameters = isinstance(given, str), self.model.parameters or {}
            found[name] = checked_function(name, given, parameters) if is_formula else given
        return found

    def with_model(self, model: Model | None) -> "Config":
        """With all that ``model.python`` names. A rank's own objects replace copies of them."""
        if not (named := self.model.python):
            return self
        parts = python_parts(model) if model else {}
        own = {name: part for name, part in parts.items() if identity(part) == named.get(name)}
        if named.keys() - own.keys() - self.model.supplied.keys():
            raise InputError(f"This input is of a model made in Python. {what_to_pass(named)}")
        return self.model_copy(update={"model": self.model.supplying(own)})

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Every key that has a value, fit for strict JSON: an infinite cutoff is "inf"."""
        sections = self._plain_sections()
        if self.model.cutoff == math.inf:
            sections["model"]["cutoff"] = "inf"
        return sections

    def to_toml(self) -> str:
        """An input file that gives this run, with the defaults filled in."""
        import tomli_w

        return tomli_w.dumps(self._plain_sections())

    def _plain_sections(self) -> dict[str, dict[str, Any]]:
        return {
            name: {
                key: list(value) if isinstance(value, tuple) else value
                for key, value in section
                if value is not None
            }
            for name, section in self
        }


SECTIONS: dict[str, type[Section]] = {
    "model": ModelSection,
    "system": SystemSection,
    "dynamics": DynamicsSection,
    "output": OutputSection,
}
KEYS = tuple(f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields)
ALTERNATIVES = (
    ("dynamics.steps", "dynamics.time"),
    ("system.density", "system.box"),
    ("model.u_op", "model.schedule"),
    ("output.frames_every", "output.frame_interval"),
    ("output.series_every", "output.series_interval"),
)
# Their values may be tables, whose entries can be set and swept one by one.
KEYS_BY_SPECIES = (
    *(f"model.{name}" for name in PROPERTIES),
    "model.parameters",
    "system.fractions",
)
