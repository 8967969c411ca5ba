"""What every format is opened as: a sheet of columns, whose names suggest their roles."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.exchange.cells import Chunk, Wanted
from parsim.physics.box import Box

Column = str | int  # a name, or a number from 1

AXES = ("x", "y", "z")
BLOCKS = "blocks"  # in place of a frame column: each block of rows is a frame
SAMPLE_ROWS = 300
MOST_COLUMNS = 10_000
CHOOSE_XY = "Choose x and y with system.columns, by name or by number from 1, like [1, 2]."
UNIT = re.compile(r"(?<!\s)\s*+(?:\([^()]*+\)|\[[^][]*+\]|/\s*+\w++)")
POSITION_WORDS = {"pos", "position", "positions", "coord", "coordinate", "um", "μm", "nm", "px"}
_AXIS_NAMES = "{0},{0}u,pos{0},position{0},center {0},centroid {0},location center {0},{0}m"
# Best first.
ROLE_NAMES = {
    role: names.split(",")
    for role, names in {
        "x": _AXIS_NAMES.format("x"),
        "y": _AXIS_NAMES.format("y"),
        "z": "z,zu,posz,positionz",
        "frame": "frame,frame number,frame id,frame index,frame no,step,timestep,time step,time,t,"
        "slice",
        "id": "id,particle,particle id,particle identifier,atom id,spot id,track id,trackid,track",
        "species": "species,type,typelabel,element,particle type,typeid,type id",
        "u_op": "u_op,uop,u_opt",
        "heading": "heading",
    }.items()
}


@dataclass(frozen=True)
class Request:
    """What the input says about its start file. ``columns`` has False for a role left empty."""

    path: Path
    columns: Mapping[str, Column] = field(default_factory=dict)
    frame: int = -1
    species: Sequence[str] = ()  # those of model.u_op
    deals_species: bool = False  # system.fractions is given
    swims: bool = False
    periodic: bool = True
    most_particles: int = 2**62

    def frame_among(self, count: int) -> int:
        """The place from 0 of the frame, which may be counted from the end."""
        if not -count <= self.frame < count:
            has = {0: "none", 1: "only frame 0"}.get(count, f"frames 0 to {count - 1}")
            raise InputError(
                f"{self.path} has no frame {self.frame}: it has {has}. Check system.frame."
            )
        return self.frame % count

    def refuse_too_many(self, particles: int) -> None:
        if particles > self.most_particles:
            raise InputError(
                f"{self.path} has over {self.most_particles:,} particles in a frame, which is all "
                "that this node's memory can read. Use a larger node, or fewer particles."
            )


@dataclass(frozen=True)
class Cell:
    """A file's box. The rows of ``edges`` are its edges.

    Each axis ends in one of "periodic", "wall", "fitted" (to the particles) or "unknown".
    """

    edges: Floats
    origin: Floats = field(default_factory=lambda: np.zeros(3))
    ends: Sequence[str] = ("periodic",) * 3


@dataclass
class Sheet:
    """One frame of a file, or all its rows if ``frame`` is empty and a column may tell frames."""

    format: str
    place: str  # how a message about its columns begins
    names: list[str]  # "" for a column that has none
    sample: list[list[str]]  # its first rows
    chunks: Callable[[Mapping[int, Wanted]], Iterator[Chunk]]
    roles: dict[str, int] = field(default_factory=dict)  # the places that the format gives
    guessed: bool = True  # whether system.columns may name other places for x and y
    frame: str = ""  # which of how many
    cell: Cell | None = None
    scaled: Sequence[str] = ()  # the axes that are given as fractions of the cell's edges
    unwrapped: bool = False
    sorts_by_id: bool = False
    # Ways to name the species in the place ``roles["species"]``, best first.
    spellings: list[Callable[[str], str]] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # what it holds besides the columns
    seeds: list[int] = field(default_factory=list)
    # Known once the rows are read: a line among them that may begin a frame, and if it surely does.
    divider: tuple[str, bool] | None = None

    def title(self, place: int) -> str:
        return shown(self.names[place]) or f"column {place + 1}"

    def has_digits(self, place: int) -> bool:
        """Ids and the names of frames do, and words that describe particles seldom."""
        return any(re.search(r"\d", row[place]) for row in self.sample)

    def setting(self, role: str, place: int) -> str:
        """The input that gives a column this role."""
        name = self.names[place]
        plain = re.fullmatch(r"[\w ()./-]{1,40}", name) and self.names.count(name) == 1
        return columns_setting(role, f'"{name}"' if plain else str(place + 1))

    def chosen(self, column: Column) -> list[int]:
        """The places of a column that the input gives by name or number."""
        if isinstance(column, int):
            places = [column - 1] if 1 <= column <= len(self.names) else []
        else:
            places = named_columns(self.names, column)
        if not places:
            titles = listed([self.title(place) for place in range(len(self.names))])
            raise InputError(
                f"{self.place}: no column {column!r} is among the {len(self.names)}: {titles}. "
                "Name another in system.columns, or give its number from 1."
            )
        return places


@dataclass
class Reading:
    """What a source says about its particles, apart from their values."""

    format: str
    frame: str = ""
    used: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    box: Box | None = None  # with its corner at the origin
    fitted: int | None = None  # an axis of the box that only encloses the particles
    unwrapped: bool = False
    species: list[str] = field(default_factory=list)  # the names that the column counts through
    seeds: list[int] = field(default_factory=list)  # whose noise has shaped a parsim export


def columns_setting(role: str, value: str) -> str:
    return f"system.columns = {{ {role} = {value} }}"


def shown(text: str) -> str:
    """A file's text, short and safe to print."""
    return "".join(c if c.isprintable() else "?" for c in text[:40]) + "…" * (len(text) > 40)


def listed(items: Sequence[str], most: int = 12) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" * (len(items) > most))


def frame_of(place: int, count: int, detail: str = "") -> str:
    """
    >>> frame_of(2, 3, "step 100")
    '2 of 3, counted from 0 (step 100)'
    """
    which = "the only one" if count == 1 else f"{place:,} of {count:,}, counted from 0"
    return f"{which} ({detail})" if detail else which


def named_columns(names: Sequence[str], name: str) -> list[int]:
    """Where a name stands: as it is, or else in another case, with a unit, or like "pos_x"."""
    exact = [place for place, other in enumerate(names) if other == name]
    words = words_of(name)
    return exact or [at for at, other in enumerate(names) if words and words_of(other) == words]


def role_columns(names: Sequence[str], role: str) -> list[int]:
    """The places of the role's best name that is among the names."""
    present = set(map(words_of, names))
    best = next((name for name in ROLE_NAMES[role] if words_of(name) in present), None)
    return named_columns(names, best) if best else []


@lru_cache(maxsize=2 * MOST_COLUMNS)
def words_of(name: str) -> tuple[str, ...]:
    words = re.findall(r"[^\W_]+", UNIT.sub("", name[:200]).casefold())
    return tuple(word for word in words if word not in POSITION_WORDS)
