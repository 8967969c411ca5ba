"""The titles and legends that several pictures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from parsim.analysis.frames import bath_in
from parsim.plots.style import figure_of

MOST_NAMED_SPECIES = 16
LONGEST_NAME = 24
SYMBOLS = {
    "u_op": r"$u_\mathrm{op}$",
    "density": r"$\rho$",
    "order_parameter": r"$\bar d\,\sqrt{\rho}$",
    "mean_deviation": r"$\langle|u - u_\mathrm{op}|\rangle$",
    "relative_void": r"largest void $\times\sqrt{\rho}$",
    "has_hole": "share of runs with a hole",
    "psi6": r"$\psi_6$",
}


def symbol(name: str) -> str:
    """An axis label for a column of a sweep's table."""
    return SYMBOLS.get(name, literal(name.replace("_", " ")))


def literal(text: str) -> str:
    """A user's text, which must not be read as mathematics."""
    return text.replace("$", r"\$")


def describe(first: Any, last: Any) -> str:
    """The size of two states of a run, and their optimum unless a schedule has changed it."""
    size, u_op = f"$N$ = {len(last.positions):,}", np.asarray(last.u_op)
    if not np.array_equal(first.u_op, u_op):
        return size
    if (bath := bath_in(last)) is None:
        return rf"{size},   $u_\mathrm{{op}}$ = {_span(u_op.min(), u_op.max(), 4)}"
    c_op = _span(bath - u_op.max(), bath - u_op.min(), 6)
    return rf"{size},   $c_\infty$ = {bath:g},   $c_\mathrm{{op}}$ = {c_op}"


def title_of(first: Any, last: Any) -> str:
    return f"{describe(first, last)},   $t$ = {_span(first.time, last.time, 6)}"


def _span(low: float, high: float, digits: int) -> str:
    return " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in (low, high)))


def name_legend(axes: Axes, handles: list[Any], names: list[str], outside: bool | None) -> None:
    """A legend that shows users' names as they were typed.

    With ``outside=None`` it stands beside the Axes if the figure's layout will make room.
    """
    if outside is None:
        outside = figure_of(axes).get_constrained_layout()
    place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    legend = axes.legend(
        handles, ["?"] * len(names), **place if outside else {"loc": "upper right"}
    )
    # A label would vanish if it began with _, and be read as a formula between $ signs.
    for text, name in zip(legend.get_texts(), names, strict=True):
        short = name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        text.set(text=short, parse_math=False)
