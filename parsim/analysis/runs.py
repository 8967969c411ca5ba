"""The observables of a run's states, with what its input says about their meaning."""

from typing import Any

import numpy as np

from parsim.analysis.frames import area_of, bath_in, dimensions_in, points_of
from parsim.analysis.observables import OPTIMAL_TOLERANCE, Measurement
from parsim.arrays import Floats
from parsim.storage.run import Run


def schedule_of(run: Run) -> list[list[float]] | None:
    """[time, u_op] pairs, if u_op changes with time."""
    return run.metadata["input"]["model"].get("schedule")


def frame_report(
    run: Run, frame: int, link: float | None, tolerance: float, pinned: bool
) -> dict[str, Any]:
    """`state_report` of a stored frame, with its place in the run. ``pinned`` ones may count."""
    clock = {"frame": frame, "step": int(run.steps[frame])}
    c_op = run.metadata["input"]["model"].get("c_op")
    state = run[frame] if pinned else run[frame].without_pinned()
    return clock | state_report(state, link, tolerance, c_op)


def state_report(
    state: Any,
    link: float | None = None,
    tolerance: float = OPTIMAL_TOLERANCE,
    c_op: float | None = None,
) -> dict[str, Any]:
    """One state's observables. A mixture's are also under ``species``, by name."""
    names, field, u_op = list(state.species_names), state.field, state.u_op
    species = state.species if len(names) > 1 else None
    measured = Measurement(points_of(state), field, u_op, area_of(state), species, tolerance)
    report: dict[str, Any] = {
        "time": float(state.time),
        "particles": len(field),
        **measured.of_all(link),
        **_optimum(field, u_op, bath_in(state), c_op),
    }
    if species is not None:
        report["species"] = measured.by_species(names)
        for name, found in report["species"].items():
            rows = species == names.index(name)
            found |= _optimum(field[rows], u_op[rows], bath_in(state), c_op)
    return report


def _optimum(field: Floats, u_op: Floats, bath: float | None, c_op: float | None) -> dict[str, Any]:
    """What the particles prefer, and for sinks also what they feel, as concentrations."""
    found = {"mean_u_op": float(u_op.mean() if np.ptp(u_op) else u_op[0])}
    if bath is None:
        return found
    return found | {
        "c_inf": bath,
        "c_op": bath - found["mean_u_op"] if c_op is None else c_op,
        "mean_concentration": float(bath - field.mean()),
        "min_concentration": float(bath - field.max()),
        "max_concentration": float(bath - field.min()),
    }


def headline(state: Any, u_op_changes: bool) -> list[str]:
    """The observables to follow over time, which are few enough for a terminal or a page."""
    wanted = {
        "mean_u_op": u_op_changes,
        "order_parameter": True,
        "mean_deviation": True,
        "optimal_fraction": True,
        "psi6": dimensions_in(state) == 2,
        "demixing": len(state.species_names) > 1,
        "mean_concentration": bath_in(state) is not None,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]
