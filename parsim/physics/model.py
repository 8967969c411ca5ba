"""The model's keys, each declared once, and the scales that follow from them."""
# ruff: noqa: RUF009  # _key returns a dataclass field.

import hashlib
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields, replace
from enum import Enum, auto
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.physics import formulas
from parsim.physics.custom.expressions import Parameters, as_parameters, with_value
from parsim.physics.functions import (
    DERIVATIVES,
    ROLES,
    checked_function,
    compile_function,
    frozen_function,
    is_python,
)

INTERACTIONS = ("full", "pair")
DEFAULT_CUTOFF = 12.0  # in screening lengths
# Beyond these, products of fields and gradients would leave the range of floating point.
SMALLEST_SCALE = 1e-30
LARGEST_SCALE = 1e30
VARIABLES = frozenset(name for role in ROLES.values() for name in role.variables)


class Kind(Enum):
    """The values that a key takes."""

    PROPERTY = auto()  # a number, one for each species in an input, or for each particle in Python
    SCALE = auto()  # a number from 0
    INTERACTION = auto()
    CUTOFF = auto()
    FUNCTION = auto()  # a formula, or in Python a function, whose variables are in ROLES
    PARAMETERS = auto()


class Key(NamedTuple):
    """The input, stored runs, sweeps, units and the manual all follow from this."""

    kind: Kind
    default: Any
    meaning: str  # in Markdown
    dimension: tuple[int, int, int] | None = None  # powers of length, field and time
    signed: bool = False
    departs: bool = False  # whether any value but the default leaves the paper's theory behind


def _key(kind: Kind, default: Any, meaning: str, **facts: Any) -> Any:
    key = Key(kind, default, " ".join(meaning.split()), **facts)
    return field(default=default, metadata={"key": key})


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Particles that emit a Yukawa field and move toward the value ``u_op``.

    With ``Y(r) = exp(-κ r) / r`` and ``u_i = b(r_i, t) + Σ_j e_j Y(r_ij)``, the force is

    - ``"full"``: ``F_i = s_i R(u_i, u_op) ∇_i u_i``
    - ``"pair"``: ``F_i = s_i Σ_j R(e_j Y_ij, u_op) ∇_i e_j Y_ij + s_i R(b, u_op) ∇b``

    plus that of a core, plus an external force. A particle moves at its mobility times the force.
    In the paper's units, lengths are in screening lengths.

    A Python function of the same variables may stand for any formula, and counts as it is when a
    simulation is made. In a periodic box, functions get the wrapped position. A NaN, an infinity
    or an exception ends a run, with the function's name and arguments.

    Parameters
    ----------
    u_op
        The field that particles prefer, 0 or more: a number, or shape (N,).
    interaction
        ``"full"``, or ``"pair"`` for the Hamiltonian approximation.
    kappa
        The inverse screening length κ. 0 needs an open boundary.
    cutoff
        The distance from which ``Y`` is zero: by default ``12 / kappa``, or infinity.
    emission, sensitivity
        e and s, of any sign: each a number, or shape (N,).
    mobility
        m, 0 or more: a number, or shape (N,). 0 pins a particle.
    diameter, repulsion
        The length σ and the strength ε of a WCA core. By default there is none.
    response
        R, a formula of ``u`` and ``u_op``, by default ``"u_op - u"``. It is not called where the
        field and its gradient are both zero.
    external
        A force: two formulas of ``x``, ``y`` and ``t``.
    background
        b, a formula of ``x``, ``y`` and ``t``.
    region
        A formula of ``x`` and ``y``: the distance to the nearest wall, positive inside.
    parameters
        The numbers that the formulas name.

    Examples
    --------
    >>> Model(u_op=6.0, kappa=2.0).cutoff
    6.0
    >>> Model(6.0, response="w * tanh((u_op - u) / w)", parameters={"w": 0.5})
    Model(u_op=6, response='w * tanh((u_op - u) / w)', parameters={'w': 0.5})
    """

    u_op: float | Floats = _key(
        Kind.PROPERTY,
        MISSING,
        """The field that particles prefer, 0 or more. `{ A = 2, B = 6 }` makes a mixture. It is
        required, unless `schedule`, `c_op` or the start file stands in for it.""",
        dimension=(0, 1, 0),
    )
    interaction: str = _key(
        Kind.INTERACTION, "full", """`"full"`, or `"pair"` for the Hamiltonian approximation."""
    )
    kappa: float = _key(
        Kind.SCALE,
        1.0,
        """The inverse screening length κ. With 0 the field is 1/r, which needs an open boundary
        because its periodic sum diverges.""",
    )
    cutoff: float = _key(
        Kind.CUTOFF,
        None,
        """The distance from which a particle's field is zero: 12/κ by default, and `inf` at κ = 0.
        `inf` needs an open boundary. A step then costs N², and every rank holds all positions.""",
        dimension=(1, 0, 0),
    )
    _: KW_ONLY
    emission: float | Floats = _key(
        Kind.PROPERTY,
        1.0,
        """The factor on a particle's field: a number, or one for each species. A consumer's is
        negative.""",
        signed=True,
        departs=True,
    )
    sensitivity: float | Floats = _key(
        Kind.PROPERTY,
        1.0,
        "The factor on a particle's response, of any sign: a number, or one for each species.",
        signed=True,
        departs=True,
    )
    mobility: float | Floats = _key(
        Kind.PROPERTY,
        1.0,
        """The factor on a particle's velocity and on its `diffusion`, 0 or more: a number, or one
        for each species. 0 pins a particle, and the time series then leaves it out.""",
        departs=True,
    )
    diameter: float = _key(
        Kind.SCALE,
        0.0,
        """σ of a WCA core, whose force is that of 4ε[(σ/r)¹² − (σ/r)⁶] below 2^(1/6) σ. 0 is no
        core.""",
        dimension=(1, 0, 0),
        departs=True,
    )
    repulsion: float = _key(
        Kind.SCALE,
        1.0,
        """ε of the core, whose force at one diameter is 24ε/σ. With the default and σ = 0.3 that is
        80, twice what the field exerts there at `u_op` = 6, so particles keep their diameter. A
        smaller ε lets them overlap, and hardly softens a loaded contact.""",
        dimension=(2, 0, -1),
    )
    response: Any = _key(
        Kind.FUNCTION,
        None,
        """R, as a [formula](#formulas) of `u` and `u_op`. The default is `"u_op - u"`.""",
        departs=True,
    )
    external: Any = _key(
        Kind.FUNCTION,
        None,
        """An external force, as two [formulas](#formulas) of `x`, `y` and `t`, like
        `["-k * x", "-k * y"]`. In a periodic box they get the wrapped position.""",
        departs=True,
    )
    background: Any = _key(
        Kind.FUNCTION,
        None,
        """A field that particles sense on top of their own, as a [formula](#formulas) of `x`, `y`
        and `t`, like `"g * x"`. In a periodic box it gets the wrapped position.""",
        departs=True,
    )
    region: Any = _key(
        Kind.FUNCTION,
        None,
        """Reflecting walls, as a [formula](#formulas) of `x` and `y` that gives the distance to the
        nearest one and is positive inside, like `"8 - hypot(x, y)"`. The field passes through
        them.""",
        departs=True,
    )
    parameters: Mapping[str, float] = _key(
        Kind.PARAMETERS,
        None,
        """The numbers that formulas name, like `{ w = 0.5, k = 0.1 }`. In `--set` and in a sweep,
        one of them is `parameters.w`.""",
    )

    if TYPE_CHECKING:
        # It takes more kinds of values than it holds.
        def __init__(
            self,
            u_op: ArrayLike,
            interaction: str = ...,
            kappa: float = ...,
            cutoff: float | None = ...,
            **keys: Any,
        ) -> None: ...

    def __post_init__(self) -> None:
        # Formulas come last, since they take their values from the parameters.
        for name in sorted(MODEL_KEYS, key=FUNCTIONS.__contains__):
            vars(self)[name] = _checked(self, name, getattr(self, name))

    def __eq__(self, other: object) -> bool:
        """By value. Functions have to be the same objects."""
        if not isinstance(other, Model):
            return NotImplemented
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __hash__(self) -> int:
        return hash(tuple(np.shape(value) or value for value in vars(self).values()))

    def __repr__(self) -> str:
        """As it would be written, without the defaults."""
        usual = Model(0.0, kappa=self.kappa)
        texts = {name: _short(value) for name, value in vars(self).items()}
        defaults = {name: _short(value) for name, value in vars(usual).items()}
        defaults |= {"u_op": "", "kappa": "1"}
        given = (f"{name}={texts[name]}" for name in MODEL_KEYS if texts[name] != defaults[name])
        return f"Model({', '.join(given)})"


MODEL_KEYS: dict[str, Key] = {each.name: each.metadata["key"] for each in fields(Model)}
# These may differ between particles. All but u_op have a column only where they are not 1.
PROPERTIES = tuple(name for name, key in MODEL_KEYS.items() if key.kind is Kind.PROPERTY)
FUNCTIONS = tuple(name for name, key in MODEL_KEYS.items() if key.kind is Kind.FUNCTION)
SHARED_KEYS = tuple(name for name in MODEL_KEYS if name not in PROPERTIES)
# Keys of [dynamics] that take a number, which is 0 by default, or a formula.
SWIMMING_KEYS = tuple(name for name in ROLES if name not in MODEL_KEYS)
_PAPER = {name: key.default for name, key in MODEL_KEYS.items() if key.departs}
_PAPER |= dict.fromkeys(SWIMMING_KEYS, 0)


def _checked(model: Model, name: str, given: Any) -> Any:
    match MODEL_KEYS[name].kind:
        case Kind.PROPERTY:
            return _checked_property(name, given, -LARGEST_SCALE * MODEL_KEYS[name].signed)
        case Kind.INTERACTION:
            if given not in INTERACTIONS:
                raise InputError(f'{name} = {given!r} is unknown. Use "full" or "pair".')
            return given
        case Kind.SCALE:
            if not (isinstance(given, Real) and (given == 0 or _is_scale(float(given)))):
                raise InputError(f"{name} = {given!r} must be 0, or a number from 1e-30 to 1e30.")
            return float(given)
        case Kind.CUTOFF:
            if given is None:
                return DEFAULT_CUTOFF / model.kappa if model.kappa else math.inf
            if not (isinstance(given, Real) and float(given) > 0):
                raise InputError(f"{name} = {given!r} must be a positive number.")
            return float(given)
        case Kind.FUNCTION:
            return checked_function(name, given, model.parameters)
        case Kind.PARAMETERS:
            try:
                return Parameters() if given is None else as_parameters(given, VARIABLES)
            except ValueError as error:
                raise InputError(f"{name} = {given!r:.120} {error}") from None


def _short(value: Any) -> str:
    if isinstance(value, np.ndarray):
        span = f" from {value.min():g} to {value.max():g}" if value.size else ""
        return f"<{value.size:,} values{span}>"
    return getattr(value, "__name__", None) or repr(value).removesuffix(".0")


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model = {model!r:.60} must be a parsim.Model.")
    return model


def departures(keys: Mapping[str, Any]) -> list[str]:
    """Those of an input's keys, or of a sweep's columns, that the paper's theory lacks.

    >>> departures({"kappa": 2, "emission.A": 1, "emission.B": 0, "python": {"response": "f #1"}})
    ['emission.B', 'response']
    """
    found = []
    for name, value in keys.items():
        base, _, rest = name.partition(".")
        if isinstance(value, Mapping):
            found += departures({f"{name}.{part}": each for part, each in value.items()})
        elif value is None or value == "" or value != value:
            continue
        elif base == "python":
            found += [rest] if rest in _PAPER else []
        elif base in _PAPER and value != _PAPER[base]:
            found.append(name)
    return list(dict.fromkeys(found))


def properties(model: Model, count: int) -> dict[str, Floats]:
    """A column for ``u_op``, and for each other property that is not at its default."""
    found = {name: getattr(model, name) for name in PROPERTIES}
    for name, values in found.items():
        if np.ndim(values) and np.size(values) != count:
            raise InputError(f"{name} has {np.size(values)} values for {count} particles.")
    return {
        name: np.broadcast_to(values, count)
        for name, values in found.items()
        if name == "u_op" or np.any(values != MODEL_KEYS[name].default)
    }


def compiled(model: Model) -> Model:
    """With its functions as they are now, whatever becomes of the values that they capture."""
    functions = {name: frozen_function(name, getattr(model, name)) for name in FUNCTIONS}
    for name, function in functions.items():
        compile_function(name, function)
    return replace(model, **functions) if any(map(is_python, functions.values())) else model


def at_time(model: Model, time: float) -> Model:
    """Its external force and its background stay as they are at this time."""
    if not (isinstance(time, Real) and math.isfinite(time)):
        raise InputError(f"time = {time!r:.60} must be a finite number.")
    timed = (name for name in FUNCTIONS if "t" in ROLES[name].variables and getattr(model, name))
    held = {name: _held(getattr(model, name), float(time)) for name in timed if time}
    return replace(model, **held) if held else model


def _held(function: Any, time: float) -> Any:
    if not is_python(function):
        return with_value(function, "t", time)
    plain = getattr(function, "twin", function)
    return lambda x, y, t: plain(x, y, time)


def python_parts(model: Model) -> dict[str, Any]:
    """What no input file can hold: values for each particle, and Python functions."""
    parts = {name: getattr(model, name) for name in MODEL_KEYS}
    return {
        name: frozen_function(name, part)
        for name, part in parts.items()
        if isinstance(part, np.ndarray) or is_python(part)
    }


def identity(part: Any) -> str:
    """Of one of the `python_parts`: a label, a ``#`` and a digest."""
    if isinstance(part, np.ndarray):
        return f"{len(part)} values #{hashlib.sha256((part + 0.0).tobytes()).hexdigest()[:12]}"
    return str(part.identity)


def identities(model: Model) -> dict[str, str]:
    return {name: identity(part) for name, part in python_parts(model).items()}


def response_of(model: Model, u: Floats, u_op: Any, order: int = DERIVATIVES) -> tuple[Floats, Any]:
    """``R`` and its derivative by ``u``. A user's own is not called where ``u`` is NaN."""
    if function := compile_function("response", model.response):
        response, gain = function(u, u_op, order=order)
        return response, gain
    return formulas.linear_response(u, u_op), formulas.LINEAR_GAIN


def response_where_felt(
    model: Model, u: Floats, is_steep: Any, u_op: Any, order: int = DERIVATIVES
) -> tuple[Floats, Any]:
    """`response_of`, without a call where the field is zero and has no gradient either."""
    return response_of(
        model, np.where(is_steep | (u != 0), u, np.nan) if model.response else u, u_op, order
    )


def _spatial_rows(
    role: str,
    model: Model,
    positions: Floats,
    box: tuple[float, float] | None,
    time: float,
    order: int,
    widening: float = 1.0,
) -> Floats:
    """The `Role`'s six rows, or zeros without a function. ``widening`` lengthens differences."""
    if not (function := compile_function(role, getattr(model, role))):
        return np.zeros((6, len(positions)))
    length = widening * length_scale(model)
    return function(*positions.T, time, *(box or (0.0, 0.0)), length, order=order)


def background_of(
    model: Model,
    positions: Floats,
    box: tuple[float, float] | None,
    time: float = 0.0,
    order: int = DERIVATIVES,
) -> tuple[Floats, Floats, Floats]:
    """``b``, shape (N,), its gradient, shape (2, N), and its Hessian, shape (2, 2, N)."""
    rows = _spatial_rows("background", model, positions, box, time, order)
    if order == DERIVATIVES:
        # A second difference needs a longer shift than a first, or rounding spoils it.
        rows[3:] = _spatial_rows("background", model, positions, box, time, order, 30)[3:]
    return rows[0], rows[1:3], rows[[3, 4, 4, 5]].reshape(2, 2, -1)


def external_of(
    model: Model,
    positions: Floats,
    box: tuple[float, float] | None,
    time: float = 0.0,
    order: int = DERIVATIVES,
) -> tuple[Floats, Floats]:
    """The force, shape (2, N), and ``∂F_a/∂r_b``, shape (2, 2, N)."""
    rows = _spatial_rows("external", model, positions, box, time, order)
    return rows[:2], rows[2:].reshape(2, 2, -1).swapaxes(0, 1)


def largest_mobility(model: Model) -> float:
    """Or 1, if all particles are pinned."""
    return float(np.max(model.mobility)) or 1.0


def core_range(model: Model) -> float:
    return formulas.CORE_RANGE * model.diameter if model.repulsion else 0.0


def _is_scale(value: float) -> bool:
    return SMALLEST_SCALE <= value <= LARGEST_SCALE


def _checked_property(name: str, given: ArrayLike, least: float = 0.0) -> float | Floats:
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {given!r} must be a number, or one per particle.") from None
    if values.ndim > 1:
        raise InputError(f"{name} has shape {values.shape}. Give a number, or one per particle.")
    wrong = np.flatnonzero(~((values >= least) & (values <= LARGEST_SCALE)))
    if wrong.size:
        name = f"{name}[{wrong[0]}]" if values.ndim else name
        lowest = "-1e30" if least else "0"
        raise InputError(
            f"{name} = {values.flat[wrong[0]]:g} must be a number from {lowest} to 1e30."
        )
    values.flags.writeable = False
    return values if values.ndim else float(values)


def bond_length(model: Model) -> float:
    """Distance ``r₀`` at which a dimer rests, ``e Y(r₀) = u_op``, for the largest of both in size.

    >>> round(bond_length(Model(u_op=6.0)), 6)
    0.144275
    """
    u_op, emission = (
        float(np.max(np.abs(part), initial=0)) for part in (model.u_op, model.emission)
    )
    if min(u_op, emission) < SMALLEST_SCALE:
        return math.inf
    u_op /= emission
    if model.kappa == 0:
        return 1 / u_op
    # Newton's method for Lambert's W: importing scipy's would add a fifth to the start-up time.
    ratio = model.kappa / u_op
    root = math.log1p(ratio)
    for _ in range(8):
        root *= (1 + math.log(ratio / root)) / (1 + root)
    return root / model.kappa


def longest_stable_step(model: Model) -> float:
    """The ``dt`` at which the Euler step fails for a dimer, which relaxes at ``2ms(eY'(r₀))²``.

    It is infinite where a change of the model leaves the dimer unknown, or leaves none.

    >>> f"{longest_stable_step(Model(u_op=6.0)):.2e}"
    '4.42e-04'
    """
    bond = bond_length(model)
    is_changed = model.response or model.background or core_range(model)
    strengths = [getattr(model, name) for name in PROPERTIES[1:]]
    if bond >= model.cutoff or is_changed or any(np.ndim(one) or one <= 0 for one in strengths):
        return math.inf
    slope = float(np.max(model.u_op)) * (model.kappa + 1 / bond)
    return 1 / (float(model.mobility * model.sensitivity) * slope**2)


def length_scale(model: Model) -> float:
    """The length on which the force varies: 1 in the paper's units, up to ``u_op = 6``.

    It is the screening length, or seven bonds where that is shorter. A core can quarter it.
    """
    screening = 1 / model.kappa if model.kappa else math.inf
    length = min(screening, 7 * max(bond_length(model), core_range(model)))
    length = length if math.isfinite(length) else 1.0
    return min(length, max(3 * core_range(model), length / 4)) if core_range(model) else length
