"""Signs in a file's data that it may be misread, as sentences to warn the user with."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.exchange.sheet import AXES, BLOCKS, Sheet, columns_setting, listed
from parsim.physics.box import Box

ANGLES = re.compile(r"theta|phi|angle|orient|direction|θ|φ", re.IGNORECASE)
COMPARED_ROWS, COMPARED_GROUPS = 500, 200


def numbered(keys: NDArray[Any]) -> tuple[Integers, Integers]:
    """The keys numbered in the order in which they first appear, and the row where each does."""
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[places], np.sort(firsts)


class Suspect(NamedTuple):
    """A column that may number frames or particles. The greatest is the likeliest for frames."""

    is_spread: bool  # the rows of one value lie all over, and not along one track
    in_blocks: bool
    overlaps: bool
    groups: int
    place: int


def suspects(unused: Mapping[int, NDArray[Any]], xy: Floats) -> Iterator[Suspect]:
    """The columns that split the rows into groups which overlap in space, or are alike in size.

    Frames overlap unless all the particles drift away, and then they are still alike in size, as
    tracks are. A column's name, its type and the order of the rows do not count.
    """
    for place, keys in unused.items():
        codes, firsts = numbered(keys)
        if not 2 <= len(firsts) <= len(codes) / 2:
            continue
        sizes = np.bincount(codes)
        grouped, starts = xy[:, np.argsort(codes)], sizes.cumsum() - sizes
        largest = np.argsort(-sizes, kind="stable")[:COMPARED_GROUPS]
        lows, highs = (
            end.reduceat(grouped, starts, 1)[:, largest] for end in (np.minimum, np.maximum)
        )
        meet = ((lows[:, :, None] <= highs[:, None]) & (lows[:, None] <= highs[:, :, None])).all(0)
        overlaps = bool(np.mean(meet.sum(axis=1) > 1) >= 0.5)
        if overlaps or np.bincount(sizes)[2:].max() >= max(len(sizes) / 2, 3):
            is_spread = np.median((highs - lows).max(axis=0)) > np.ptp(xy, axis=1).max() / 2
            yield Suspect(is_spread, np.diff(codes).min() >= 0, overlaps, len(sizes), place)


def frame_setting(sheet: Sheet, found: Sequence[Suspect]) -> str | None:
    """The likeliest way to tell the frames apart."""
    best = max(found, default=None)
    if best and (best.in_blocks or (best.overlaps and not sheet.divider)):
        return sheet.setting("frame", best.place)
    return sheet.divider and columns_setting("frame", f'"{BLOCKS}"')


def sign_of_frames(sheet: Sheet, found: Sequence[Suspect], xy: Floats) -> str | None:
    """What suggests that the rows taken as one frame are several."""
    if found:
        best, *others = sorted(found, reverse=True)
        how = "overlap in space" if best.overlaps else "are alike in size"
        also = f" (so may {listed([sheet.title(one.place) for one in others])})" * bool(others)
        return (
            f"{sheet.title(best.place)} repeats its values in {best.groups:,} groups of rows that "
            f"{how}, and may stand for frames{'' if best.overlaps else ' or tracks'}{also}"
        )
    if sheet.divider:
        return f"{sheet.divider[0]} divides the rows"
    if period := _period(xy):
        return f"each row lies close to the one {period:,} rows before"
    return None


def _period(xy: Floats) -> int | None:
    """After how many rows the same particles seem to come again."""
    count = xy.shape[1]

    def typical_distance(lag: int) -> float:
        rows = np.linspace(0, count - lag - 1, min(count - lag, COMPARED_ROWS)).astype(int)
        return float(np.median(np.hypot(*(xy[:, rows + lag] - xy[:, rows]))))

    small = [n for n in range(2, math.isqrt(count) + 1) if count % n == 0]
    lags = sorted({lag for n in small for lag in (n, count // n) if lag > 2})
    if not lags:
        return None
    near = 0.2 * min(typical_distance(1), np.ptp(xy, axis=1).max() / math.sqrt(count) * 2)
    return next((lag for lag in lags if typical_distance(lag) < near), None)


def box_ends(ends: Sequence[str], box: Box, xy: Floats) -> Iterator[str]:
    """Signs that a box which the run takes as periodic was not."""
    spacing = math.sqrt(box[0] * box[1] / xy.shape[1])
    for axis, end, side, values in zip(AXES, ends, box, xy, strict=False):
        below, above = values.min(), side - values.max()
        # LAMMPS leaves the same small margin at both ends of a shrink-wrapped axis.
        hugs = abs(above - below) <= 1e-3 * below + 1e-12 * side and 0 <= below < spacing / 5
        if end == "wall":
            sign = f"its box is not periodic along {axis}"
        elif end != "fitted" and hugs and below < 2e-3 * side:
            sign = f"its box ends at the outermost particles along {axis}, as if shrink-wrapped"
        else:
            continue
        yield (
            f"{sign}, but this run joins the two ends. For a free surface, set "
            'system.boundary = "open".'
        )


def headings(sheet: Sheet, angles: Floats | None, unused: Sequence[int]) -> Iterator[str]:
    """``angles`` are those read as radians, or ``None`` if the headings will be random."""
    if angles is None:
        for place in [at for at in unused if ANGLES.search(sheet.names[at])][:1]:
            yield (
                f"no column is known as headings, so they are drawn at random. If "
                f"{sheet.title(place)} holds them, set {sheet.setting('heading', place)}."
            )
    elif 2 * math.tau < (largest := np.abs(angles).max()) <= 360:
        yield (
            f"the headings reach {largest:g}, and are taken as radians. If they are degrees, end "
            "the column's name in (deg)."
        )
