"""One point of a study: its input, its name, and its cells in the table."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsim.config import Config
from parsim.config.sources import dotted
from parsim.config.wording import shown
from parsim.files.text import unreadable
from parsim.storage.names import TRAJECTORY
from parsim.studies.sweep.axes import WITHOUT_EFFECT
from parsim.studies.table import KEY_OF_NAME, short_name

if TYPE_CHECKING:
    from parsim.storage.run import Run

# The table always has these, and any other key that a point sets.
INPUT_COLUMNS = (
    *("u_op", "density", "particles", "seed", "start", "time", "interaction", "kappa", "cutoff"),
    *("boundary", "diffusion", "dt", "method", "precision", "accuracy"),
)
_LENGTH = ("dynamics.steps", "dynamics.time")


@dataclass(frozen=True)
class Point:
    """``path`` is the same for points that differ only in how far they run."""

    config: Config
    swept: tuple[str, ...]
    path: str

    @classmethod
    def of(cls, config: Config, swept: tuple[str, ...]) -> "Point":
        return cls(config, swept, fingerprint(config))

    @property
    def steps(self) -> int:
        return self.config.dynamics.total_steps

    @property
    def name(self) -> str:
        return f"{self.path}-{self.steps}"

    @property
    def has_slab(self) -> bool:
        """Whether its plateaus are measured. In an open system a slab has none."""
        return self.config.system.slab is not None and self.config.system.boundary == "periodic"

    @property
    def further_columns(self) -> tuple[str, ...]:
        """Those of `further_cells`."""
        return ()

    def further_cells(self, run: "Run", frames: list[int]) -> dict[str, Any]:
        """What a subclass measures in a slab's frames, beyond their plateaus."""
        return {}

    @property
    def label(self) -> str:
        return ", ".join(f"{short_name(key)} = {shown(self.value(key))}" for key in self.swept)

    def value(self, key: str) -> Any:
        """Of a key such as ``model.u_op``, or ``model.u_op.A`` for one species if it has that."""
        section, name, *species = key.split(".", 2)
        value = getattr(getattr(self.config, section), name)
        if value is None:
            value = self.config.model.supplied.get(name)
        if not species:
            return value
        return value.get(species[0]) if isinstance(value, dict) else None

    def cells(self, further_keys: Iterable[str] = ()) -> dict[str, Any]:
        """The input by column name. What only the start can tell is None, or 0 particles."""
        values, system = dotted(self.config.model_dump()), self.config.system
        cells: dict[str, Any] = {}
        for key in (*(KEY_OF_NAME[name] for name in INPUT_COLUMNS), *further_keys):
            name, value = short_name(key), values[key]
            if isinstance(value, dict) and key != "system.columns":
                cells |= {f"{name}.{species}": value[species] for species in value}
            else:
                cells[name] = shown(value) if isinstance(value, tuple | dict) else value
        cells["particles"] = system.particles or 0
        if system.density is None and system.box and system.particles:
            cells["density"] = system.particles / math.prod(system.box[: system.dimensions])
        # Fifteen digits drop the rounding error of the product.
        cells["time"] = float(f"{self.steps * self.config.dynamics.dt:.15g}")
        return cells

    def further_keys(self) -> list[str]:
        """The keys beyond the fixed columns that shape its result and lack their default."""
        return [key for key in _physics(self.config) if short_name(key) not in INPUT_COLUMNS]


def _physics(config: Config) -> dict[str, object]:
    """Defaults are left out, so that a key which a later version adds renames no point."""
    values = dotted(config.model_dump(exclude_defaults=True))
    if config.dynamics.method == "direct":
        values.pop("dynamics.accuracy", None)
    return {key: values[key] for key in values if key not in WITHOUT_EFFECT + _LENGTH}


def fingerprint(config: Config, without: tuple[str, ...] = ()) -> str:
    values = _physics(config)
    if start := config.system.start_file:
        values["system.start"] = _start_digest(start, config.system.frame)
    if named := config.model.python:
        # A function may have been renamed.
        values["model.python"] = {name: named[name].rpartition("#")[2] for name in named}
    for key, value in values.items():
        if isinstance(value, dict):
            values[key] = {name: value[name] for name in value if f"{key}.{name}" not in without}
    entries = [(key, values[key]) for key in sorted(values) if key not in without]
    return hashlib.sha256(json.dumps(entries).encode()).hexdigest()[:16]


def _start_digest(start: Path, frame: int) -> str:
    """A start counts by its content: it may move, and a changed one is another point."""
    try:
        content = start / TRAJECTORY if start.is_dir() else start
        status = content.stat() if content.exists() else start.stat()
        return _content_digest(start, frame, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise unreadable(start, error) from None


@lru_cache(maxsize=1024)
def _content_digest(start: Path, frame: int, *_version: int) -> str:
    if start.is_dir():
        from parsim.storage.run import open_run

        return hashlib.sha256(open_run(start).positions(frame).tobytes()).hexdigest()
    with start.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
