"""The rows of a table, sorted into conditions: sets that differ only in size, seed and control."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.config.wording import closest, shown
from parsim.errors import InputError
from parsim.studies.criteria import Curve
from parsim.studies.rows import Rows, groups, input_names, rounded, varying
from parsim.studies.table import Table, select, short_name

# The box follows from the density and the size.
_NEVER_SEPARATE = ("particles", "seed", "box")
_NEVER_NEGATIVE = (
    *("u_op", "c_op", "spread", "kappa", "cutoff", "diameter", "density", "time"),
    *("diffusion", "speed", "rotational_diffusion", "slab_density", "fill_density", "slab_width"),
)
_ALIKE_SIZES = 1.25  # their largest ratio


@dataclass(frozen=True)
class Condition:
    """``settings`` are the inputs that its rows share. Those in ``varying`` set it apart."""

    settings: dict[str, Any]
    varying: list[str]
    along: str
    rows: Table

    def label(self, *without: str) -> str:
        names = (name for name in self.varying if name not in without)
        return ", ".join(f"{name} = {shown(self.settings[name])}" for name in names)

    @property
    def floor(self) -> float:
        """The least value that the boundary can have."""
        is_bounded = self.along.partition(".")[0] in _NEVER_NEGATIVE
        return 0.0 if is_bounded and self.rows[self.along].min() >= 0 else -math.inf

    def curves(self, observable: str, known: NDArray[np.bool_] | None = None) -> dict[int, Curve]:
        """By number of particles, ascending. ``known`` chooses rows."""
        usable = np.isfinite(self.rows[observable]) & (True if known is None else known)
        rows = select(self.rows, usable)
        return {
            size: Curve.of(
                *(
                    rows[name][rows["particles"] == size]
                    for name in (self.along, "seed", observable)
                )
            )
            for size in np.unique(rows["particles"]).tolist()
        }


def require_numbers(table: Table, name: str, origin: str) -> None:
    if name not in table:
        meant = closest(name, table)
        cure = f"Did you mean {meant}?" if meant else f"It has {', '.join(table)}."
        raise InputError(f"{origin} has no column {name}. {cure}")
    if table[name].dtype.kind not in "fiu":
        raise InputError(f"{origin}: the column {name} holds text. Choose one with numbers.")


def find_conditions(source: Rows, along: str, merge: Sequence[str]) -> list[Condition]:
    """Columns in ``merge`` may vary within a condition. ``source`` loses its unusable rows."""
    origin = source.origin
    if along in _NEVER_SEPARATE:
        raise InputError(f"A boundary cannot lie along {along}. Use an input like u_op or density.")
    for name in (along, "particles", "seed"):
        require_numbers(source.table, name, origin)
    if unknown := [name for name in merge if name not in source.table]:
        raise InputError(f"{origin} has no column {unknown[0]} to merge. Check its name.")
    if "state" in source.table:
        for state in dict.fromkeys(source.table["state"].astype(str).tolist()):
            if state.strip().lower() != "finished":
                reason = f'state is {shown(state[:40])} and not "finished"'
                source.leave_out(source.table["state"].astype(str) == state, reason)
    for name in (along, "seed"):
        source.leave_out(~np.isfinite(source.table[name]), f"{name} is no number")
    source.leave_out(~(source.table["particles"] > 0), "particles is not positive")
    inputs = input_names(source.table)
    table = source.table | {name: _rounded(source.table[name]) for name in inputs}
    if len(np.unique(table[along])) < 2:
        raise source.refusal(
            f"{origin} has fewer than two values of {along} among its finished points. "
            "Finish the sweep, or name the key that it varies with --along."
        )
    names = [name for name in inputs if name not in (along, *_NEVER_SEPARATE, *merge)]
    differing, conditions = varying(table, names), []
    for members in groups(table, differing):
        rows = select(table, members)
        conditions.append(Condition({n: rows[n][0].item() for n in names}, differing, along, rows))
        _refuse_repeats(conditions[-1], origin)
    return [_with_halfway(condition, conditions) for condition in conditions]


def chosen_conditions(conditions: list[Condition], only: Mapping[str, object]) -> list[Condition]:
    """Those with the given settings. A number matches to four digits, so 0.4444 finds 4/9."""
    for key, wanted in only.items():
        name, settings = short_name(key), conditions[0].settings
        if name not in settings:
            raise InputError(f"Cannot choose by {name}. Use one of {', '.join(settings)}.")
        present = list(dict.fromkeys(condition.settings[name] for condition in conditions))
        matches = [value for value in present if _matches(value, wanted, 0.0)]
        matches = matches or [value for value in present if _matches(value, wanted, 5e-4)]
        if not matches:
            raise InputError(
                f"No finished point has {name} = {wanted}. Use {' or '.join(map(shown, present))}."
            )
        conditions = [condition for condition in conditions if condition.settings[name] in matches]
    return conditions


def alike_sizes(first: Iterable[int], second: Iterable[int]) -> list[tuple[int, int]]:
    """The pairs in which two starts can be compared. A lattice may not allow the very same N."""
    pairs = itertools.product(first, second)
    return [pair for pair in pairs if max(pair) <= _ALIKE_SIZES * min(pair)]


def apart_from(settings: Mapping[str, Any], *names: str) -> tuple[tuple[str, str], ...]:
    """The other settings, as text, in which a missing number equals itself."""
    return tuple((name, str(value)) for name, value in settings.items() if name not in names)


def _matches(value: str | float, wanted: Any, tolerance: float) -> bool:
    if isinstance(value, str):
        return value == str(wanted).strip('"')
    try:
        return math.isclose(value, float(wanted), rel_tol=tolerance)
    except ValueError:
        return False


def _rounded(column: NDArray[Any]) -> NDArray[Any]:
    return np.array(list(map(rounded, column.tolist()))) if column.dtype.kind == "f" else column


def _points(condition: Condition) -> Iterator[tuple[Any, ...]]:
    names = (condition.along, "particles", "seed")
    return zip(*(condition.rows[name].tolist() for name in names), strict=True)


def _refuse_repeats(condition: Condition, origin: str) -> None:
    seen = set()
    for value, particles, seed in _points(condition):
        if (value, particles, seed) in seen:
            raise InputError(
                f"{origin} has two rows with {condition.along} = {shown(value)}, {particles} "
                f"particles and seed {seed} in one curve. Remove one, or merge fewer columns."
            )
        seen.add((value, particles, seed))


def _with_halfway(condition: Condition, conditions: Sequence[Condition]) -> Condition:
    """The same runs at half the time, if the table has them, give every observable's past."""
    half = condition.settings | {"time": condition.settings.get("time", math.nan) / 2}
    for earlier in conditions:
        if earlier is not condition and str(earlier.settings) == str(half):
            row_of = {point: row for row, point in enumerate(_points(earlier))}
            found = np.array([row_of.get(point, -1) for point in _points(condition)])
            rows = dict(condition.rows)
            for name, column in earlier.rows.items():
                if column.dtype.kind == "f" and not name.startswith("halfway_"):
                    own = rows.get(f"halfway_{name}", math.nan)
                    rows[f"halfway_{name}"] = np.where(found >= 0, column[found], own)
            return replace(condition, rows=rows)
    return condition
