"""The account of a start that was read: what its source held, and what became of that."""

import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parsim.config import Config
from parsim.exchange.sheet import listed, shown
from parsim.parallel.team import Team
from parsim.starts.loaded import Loaded
from parsim.starts.walled import area_within

Account = dict[str, Any]  # lines of text by their label, and "notes", a list

# Programs let particles stray from their own box between two rebuilds of the neighbour lists.
_STRAY = 1.25
_FEWEST_TO_JUDGE = 10


def account_of(
    team: Team,
    config: Config,
    loaded: Loaded,
    species: list[str],
    note: Callable[[str], None],
) -> Account:
    """Without its notes. Positions that do not suit their box get one here."""
    columns, box, reading, system = loaded.columns, loaded.box, loaded.reading, config.system
    axes = "xy"[: system.dimensions]
    xy = np.array([columns[axis] for axis in axes])
    extremes = [-xy.min(axis=1, initial=np.inf), xy.max(axis=1, initial=-np.inf)]
    lows, highs = team.largest(np.array(extremes)) * [[-1], [1]]
    changes, place = list(reading.changes), "none: the boundary is open"
    if box is not None:
        sides = np.array(box[: len(axes)])
        giver = "system.box" if system.box else "system.density" if system.density else "the file"
        place = f"{sides_text(sides)}, from {giver}"
        if system.boundary == "open":
            place += "; the boundary is open, so it only sets the density"
            if giver != "the file" and (highs - lows > 2 * sides).all():
                note(
                    f"{system.start}: the positions span {sides_text(highs - lows)}, far more than "
                    f"the {sides_text(sides)} of {giver}. They are not scaled. Check their units."
                )
        else:
            outside = ((xy < 0) | (xy >= sides[:, None])).any(axis=0).sum()
            if wrapped := int(team.total(np.array([outside]))[0]):
                changes.append(f"{wrapped:,} of the particles wrapped into the box")
            if misfit := _misfit(loaded, highs - lows, sides):
                note(f"{system.start}: {misfit}")
    if len(axes) == 2 and lows[1] == highs[1] and loaded.particles >= _FEWEST_TO_JUDGE:
        note(f"{system.start}: all y are equal. To keep them so, set system.dimensions = 1.")
    kinds = columns.get("species", np.zeros(len(columns["id"]))).astype(np.int64)
    counts = team.total(np.bincount(kinds, minlength=len(species))).tolist()
    shares = [
        f"{count:,} of species {shown(name)}" for name, count in zip(species, counts, strict=True)
    ]
    spans = zip(axes, lows + 0.0, highs + 0.0, strict=True)
    area = area_within(config, box)
    return {
        "file": system.start,
        "format": reading.format,
        "frame": reading.frame,
        "used": listed(reading.used, 20),
        "ignored": listed(reading.ignored, 40) or "nothing",
        "particles": f"{loaded.particles:,}: {listed(shares)}",
        "positions": ", ".join("{} from {:g} to {:g}".format(*span) for span in spans),
        "box": place,
        "density": f"{loaded.particles / area:.6g}" if area else "not defined without a box",
        "changed": "; ".join(changes) or "nothing",
    }


def _misfit(loaded: Loaded, spans: Any, sides: Any) -> str | None:
    reading = loaded.reading
    has_own = reading.box is not None and reading.fitted is None
    compared = f"the positions span {sides_text(spans)}, and the box is {sides_text(sides)}"
    cure = 'Check their units, give a system.box that fits them, or set system.boundary = "open".'
    if (spans > sides * (_STRAY if has_own else 1)).any() and not (has_own and reading.unwrapped):
        if has_own:
            cure = "That is right if they are unwrapped. If not, check the file's box."
        return f"{compared}, so wrapping folds them over each other. {cure}"
    if not has_own and loaded.particles >= _FEWEST_TO_JUDGE and (spans < sides / 2).all():
        return f"{compared}. They are not scaled, so most of it is empty. {cure}"
    return None


def sides_text(sides: Any) -> str:
    return " × ".join(f"{side:g}" for side in sides)


def account_text(account: Mapping[str, Any], with_notes: bool = False) -> str:
    """A run prints the notes as they arise, so they are left out by default."""
    lines = [(label, text) for label, text in account.items() if label not in ("file", "notes")]
    lines += [("note", text) for text in account["notes"] if with_notes]
    wrapped = (
        textwrap.fill(text, 100, initial_indent=f"  {label:<10} ", subsequent_indent=" " * 13)
        for label, text in lines
    )
    return "\n".join([f"The start is {account['file']}:", *wrapped])
