"""The choice of frames and of a new file, for the commands that read a run."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from parsim.analysis.curves import CURVES, OVER_TIME, options_of
from parsim.errors import InputError

if TYPE_CHECKING:
    from parsim.storage.run import Run

_SLICE = re.compile(r"(-?\d{1,18})?:(-?\d{1,18})?(?::([1-9]\d{0,17})?)?")
_CURVE_OPTIONS: dict[str, tuple[Any, str]] = {
    "upto": (float, "Where the curve ends: r for gr, q for sq, or the local density for density."),
    "bins": (int, "Bins of gr, sq, density or profile.  [default: 100; for profile, 16 to 200]"),
    "link": (float, "Distance below which particles share a cluster.  [default: 1/√ρ]"),
    "tolerance": (float, "Largest |u - u_op|/u_op that counts as optimal.  [default: 0.05]"),
    "smoothing": (
        float,
        "Width of the Gaussian on each particle.  [default: 0.6/√ρ for density, 1/√ρ for domains]",
    ),
    "q": (float, "Wavenumber of isf.  [default: 6.752√ρ, the lattice's first peak]"),
    "axis": (
        click.Choice(["x", "y"], case_sensitive=False),
        "The axis of profile.  [default: along the box's longer side]",
    ),
}

one = click.option("--frame", type=int, metavar="K", help="One frame: 0 is the first, -1 the last.")
several = click.option(
    "--frames",
    metavar="RANGE",
    help="all, or START:STOP:STEP as in Python, such as 10:, -5: or ::4.",
)
pinned = click.option("--pinned", is_flag=True, help="Also measure the particles of mobility 0.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")


def chosen(run: "Run", frame: int | None, frames: str | None, default: str) -> range:
    """The frames that ``--frame`` or ``--frames`` names, or else the range ``default``."""
    if frame is not None and frames is not None:
        raise InputError("--frame and --frames are both given. Keep one.")
    if not len(run):
        raise InputError(f"{run.path} has no frames yet. Wait until the run has begun.")
    every, has = range(len(run)), f"{run.path} has frames 0 to {len(run) - 1}."
    if frame is not None:
        if not -len(run) <= frame < len(run):
            raise InputError(f"There is no frame {frame}: {has}")
        return range(every[frame], every[frame] + 1)
    text = (default if frames is None else frames).replace(" ", "").lower()
    if not (parts := _SLICE.fullmatch(":" if text == "all" else text)):
        raise InputError(
            f"--frames {frames} is not a range. Give all or START:STOP:STEP, such as 10: or ::4, "
            "or one frame with --frame."
        )
    start, stop, step = (int(part) if part else None for part in parts.groups())
    if not (picked := every[start:stop:step]):
        raise InputError(f"--frames {frames} holds no frame: {has}")
    return picked


def curve_options(command: Callable[..., None]) -> Callable[..., None]:
    """``--curve``, and an option for each that a curve takes."""
    names = click.Choice(list(CURVES), case_sensitive=False)
    for name, (kind, text) in reversed(_CURVE_OPTIONS.items()):
        command = click.option(f"--{name}", type=kind, help=text)(command)
    return click.option("--curve", type=names, help="Take this curve of the frames.")(command)


def checked_curve(
    curve: str | None, frame: int | None, given: dict[str, Any], without: Sequence[str] = ()
) -> str:
    """Returns the default frames. ``without`` are the options that need no curve."""
    for name, value in given.items():
        users = [each for each in CURVES if name in options_of(each)]
        needed = f"--curve {' or '.join(users)}" + ", or no curve" * (name in without)
        only_with(needed, curve in users or (curve is None and name in without), **{name: value})
    check_positive(**{name: given[name] for name in given if name not in ("bins", "axis")})
    if curve in OVER_TIME and frame is not None:
        raise InputError(f"--curve {curve} runs over time. To start there, use --frames {frame}:")
    return "all" if curve in OVER_TIME else "-1:"


def check_new(path: Path, run: "Run", may_replace: bool) -> None:
    from parsim.files import disk
    from parsim.storage.names import CHECKPOINTS, DESCRIPTION, INPUT, SEGMENTS, SERIES, TRAJECTORY

    with disk.explained("write", path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if not (path.exists() or path.is_symlink()):
            return
        own = [run.path / name for name in (SERIES, TRAJECTORY, DESCRIPTION, INPUT)]
        own += SEGMENTS.whole(run.path) + CHECKPOINTS.whole(run.path)
        if path.resolve() in map(Path.resolve, own):
            raise InputError(f"{path} is part of the run. Choose another name.")
    if not may_replace:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")


def check_positive(**given: float | None) -> None:
    for name, value in given.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name} {value:g} must be a positive, finite number.")


def only_with(needed: str, is_met: bool, **given: object) -> None:
    """Refuse options that would have no effect."""
    for name, value in given.items():
        if value is not None and not is_met:
            raise InputError(f"--{name} goes with {needed}. Leave it out.")
