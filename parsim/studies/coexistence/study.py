"""From a table of slabs to the coexisting densities, and to the boundary at one density."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from parsim.errors import InputError
from parsim.exchange.cells import MISSING
from parsim.studies.coexistence.pooling import Fit
from parsim.studies.coexistence.verdicts import FATES, POOLED, judge, verdict_notes
from parsim.studies.plateaus import INTACT, SLAB_COLUMNS, STRAIN_COLUMNS
from parsim.studies.rows import Rows, Source, cell, groups, input_names, varying
from parsim.studies.scaling.intervals import Estimate
from parsim.studies.sweep.points import INPUT_COLUMNS
from parsim.studies.sweep.study import Study
from parsim.studies.table import Table, select, short_name

# How a run approaches coexistence, on which its plateaus must not depend.
APPROACH = ("start", "slab_width", "slab_density", "fill_density", "seed")
_FOLLOWING = ("particles", "density", "time")
_ONE_U_OP = "each slab needs one positive number as u_op."
_NEAR = 1.15  # the values of u_op within this factor of the boundary fix it


@dataclass(frozen=True)
class Coexistence:
    """What `find_coexistence` has found for one combination of the inputs.

    Attributes
    ----------
    settings, label
        The inputs that its slabs share, and as text those that set it apart from other results.
    density, boundary
        The density that was asked for, and an `Estimate` of the ``u_op`` at which the coexisting
        crystal has it.
    fluid_density
        An `Estimate` of the fluid's density at that ``u_op``.
    plateaus
        For each ``u_op``, estimates of ``crystal_density``, ``crystal_field`` and
        ``fluid_density``. They are means over the runs that are steady, and whose lattice the box
        does not pin.
    notes
        Advice, and which rows of the table were left out.
    runs
        By column, the last row of each run, with its ``verdict`` and whether it is ``pooled`` in
        the means.
    rows
        By column, the rows of all times.
    """

    label: str
    settings: dict[str, Any] = field(repr=False)
    density: float
    boundary: Estimate
    fluid_density: Estimate
    plateaus: dict[float, dict[str, Estimate]] = field(repr=False)
    notes: list[str] = field(repr=False)
    runs: Table = field(repr=False)
    rows: Table = field(repr=False)

    def __repr__(self) -> str:
        where = f" at {self.label}" if self.label else ""
        return (
            f"<Coexistence{where}: density {self.density:g} has its boundary at u_op = "
            f"{self.boundary}, beside a fluid of {self.fluid_density}; {len(self.notes)} notes>"
        )


def find_coexistence(
    table: Source,
    *,
    density: float = 1.0,
    merge: Sequence[str] = (),
) -> list[Coexistence]:
    """Find the densities at which crystal and fluid coexist, from a sweep over slabs.

    A run's densities are means over its second half, with errors from their autocorrelation in
    time. A run is steady if none of them drifts beyond its noise, and each spans three independent
    samples. It has settled if, besides, the box does not strain its lattice, and runs from other
    starts agree with it.

    Runs that differ only in the seed or in how the slab starts are pooled. The interval of their
    mean rests on their errors or on their scatter, whichever is larger.

    Parameters
    ----------
    table
        The sweep's folder, its table's file, or arrays by column name.
    density
        The crystal's density at which to give the phase boundary.
    merge
        More inputs over which to pool, such as ``"box"`` or ``"slab_orientation"``.

    Returns
    -------
    results
        A `Coexistence` for each combination of the other inputs.
    """
    if not 0 < density < math.inf:
        raise InputError(f"density = {density!r} must be a positive number.")
    merge = [short_name(name) for name in ([merge] if isinstance(merge, str) else merge)]
    source = Rows.of(table)
    _keep_finished_slabs(source, merge)
    of_run = [name for name in input_names(source.table) if name not in _FOLLOWING]
    repeats = np.ones(len(source.numbers), bool)
    repeats[[each[0] for each in groups(source.table, [*of_run, "time"])]] = False
    source.leave_out(repeats, "an earlier row has the same run at the same time")
    columns = source.table
    shared = [name for name in of_run if name not in ("u_op", *APPROACH, *merge)]
    differing = varying(columns, shared)
    results = []
    for members in groups(columns, shared):
        rows = select(columns, members)
        last = [each[rows["time"][each].argmax()] for each in groups(rows, of_run)]
        runs = select(rows, np.array(sorted(last, key=lambda row: rows["u_op"][row])))
        runs |= judge(runs, groups(runs, ["u_op"]))
        settings = {name: rows[name][0].item() for name in shared}
        results.append(_conclude(_label(rows, differing, 0), settings, density, runs, rows))
        results[-1].notes.extend(source.notes)
    return results


def check_study(path: Path, overrides: Sequence[str], merge: Sequence[str]) -> None:
    """Refuse before the runs what could not be reported after them."""
    study = Study(path, overrides)
    for point in study.points:
        if not point.has_slab:
            raise InputError(
                f"{study.origin}, at {point.label}: there is no slab in a periodic box. Give "
                "system.slab_width, slab_density and box, or use parsim sweep."
            )
        if not isinstance(point.config.model.u_op, float) or not point.config.model.u_op:
            raise InputError(f"{study.origin}: {_ONE_U_OP}")
    columns = {*INPUT_COLUMNS, *(short_name(key) for key in study.points[0].further_keys())}
    for name in {short_name(key) for key in merge} - columns - set(map(short_name, study.swept)):
        raise InputError(f"{study.origin} does not set {name}, so it cannot be merged.")


def _keep_finished_slabs(rows: Rows, merge: Sequence[str]) -> None:
    table, origin = rows.table, rows.origin
    if "slab" not in table:
        raise InputError(
            f"{origin} has no slabs. Give its study system.slab_width, slab_density and box."
        )
    for name in ("u_op", "time", *SLAB_COLUMNS, *merge):
        if name not in table:
            raise InputError(f"{origin} has no column {name}. It has {', '.join(table)}.")
    table["slab"] = np.char.lower(np.char.strip(table["slab"].astype(str)))
    measured = np.isin(table["slab"], [INTACT, *FATES])
    for word in table["slab"][~measured].tolist():
        if word and not MISSING.fullmatch(word):
            known = ", ".join([INTACT, *FATES])
            raise InputError(f"{origin}: slab = {word!r} is none of {known}. Correct or clear it.")
    if not measured.any():
        raise InputError(f"No slab of {origin} has finished yet. Run its study again.")
    rows.leave_out(~measured, "the column slab is empty, like that of a run that has not finished")
    table = rows.table
    for name in ("u_op", "time", *SLAB_COLUMNS[1:], *table.keys() & STRAIN_COLUMNS):
        if table[name].dtype.kind not in "fiu":
            # A column without a number reads as text.
            if name in ("u_op", "time") or (name in SLAB_COLUMNS and INTACT in table["slab"]):
                raise InputError(f"{origin}: the column {name} holds text. It needs numbers.")
            table[name] = np.full(len(table[name]), math.nan)
    if not ((table["u_op"] > 0) & np.isfinite(table["u_op"])).all():
        raise InputError(f"{origin}: {_ONE_U_OP}")
    rows.leave_out(~np.isfinite(table["time"]), "time is no number")
    for name in SLAB_COLUMNS[1:]:
        values = rows.table[name]
        possible = np.isfinite(values) & ((values >= 0) | name.endswith("_drift"))
        possible &= (values > 0) | (name != "crystal_density")
        rows.leave_out(~possible & (rows.table["slab"] == INTACT), f"{name} has no possible value")
    if not len(rows.numbers):
        raise rows.refusal(f"{origin} has no slab that can be used.")


def distinguishing(runs: Table) -> list[str]:
    """The inputs that tell the runs apart."""
    differing = varying(runs, input_names(runs))
    return ["u_op", *(name for name in differing if name not in ("u_op", *_FOLLOWING))]


def _conclude(
    label: str, settings: dict[str, Any], density: float, runs: Table, rows: Table
) -> Coexistence:
    names = distinguishing(runs)
    notes = list(verdict_notes(runs, lambda row: _label(runs, names, row)))
    steady = select(runs, runs["pooled"])
    plateaus = {}
    for members in groups(steady, ["u_op"]):
        same = select(steady, members)
        u_op, fits = float(same["u_op"][0]), {name: _fit(same, name, 0) for name in POOLED}
        crystal, felt, fluid = (fit.at(0) for fit in fits.values())
        # The crystal is where the field exceeds u_op.
        possible = crystal.within(0), felt.within(min(u_op, felt.value)), _thinner(fluid, crystal)
        plateaus[u_op] = dict(zip(POOLED, possible, strict=True))
        if differing := [name for name, fit in fits.items() if fit.disagrees]:
            notes.append(
                f"At u_op = {u_op:g} the runs differ in {' and '.join(differing)} beyond their "
                "errors, so the interval rests on their scatter."
            )
    boundary, fluid = _boundary(runs, plateaus, density, notes)
    fluid = _thinner(fluid, Estimate(density, density, density))
    return Coexistence(label, settings, density, boundary, fluid, plateaus, notes, runs, rows)


def _label(table: Table, names: Sequence[str], row: int) -> str:
    return ", ".join(f"{name} = {cell(table, name, row)}" for name in names)


def _thinner(fluid: Estimate, crystal: Estimate) -> Estimate:
    return fluid.within(0, max(crystal.high, fluid.value))


def _fit(runs: Table, name: str, degree: int) -> Fit:
    """Against log u_op, since the densities are close to powers of it."""
    errors, samples = runs[f"{name}_error"], runs[f"{name}_samples"]
    return Fit(np.log(runs["u_op"]), runs[name], errors, samples, degree)


def _boundary(
    runs: Table, plateaus: dict[float, dict[str, Estimate]], density: float, notes: list[str]
) -> tuple[Estimate, Estimate]:
    every, runs = runs["crystal_density"], select(runs, runs["pooled"])
    crystal = [(u_op, found["crystal_density"].value) for u_op, found in plateaus.items()]
    below = [u_op for u_op, value in crystal if value <= density]
    above = [u_op for u_op, value in crystal if value > density]
    if not (below and above):
        cure = f"Add {'larger' if below else 'smaller'} values of u_op, or choose another density."
        if np.nanmin([*every, math.inf]) <= density < np.nanmax([*every, 0]):
            cure = "Those that were left out would, so see to them first."
        if crystal:
            notes.append(f"The steady crystals do not bracket density {density:g}. {cure}")
        return Estimate(), Estimate()
    low, high = sorted((max(below), min(above)))
    middle = math.sqrt(low * high)
    u_op = runs["u_op"]
    near = select(runs, (u_op >= min(low, middle / _NEAR)) & (u_op <= max(high, middle * _NEAR)))
    if high / low > _NEAR**2:
        notes.append(
            f"The boundary is interpolated between u_op = {low:g} and {high:g}, and its interval "
            "leaves out the curvature. Add values between them."
        )
    fit = _fit(near, "crystal_density", 1)
    slope, intercept = fit.coefficients.tolist()
    ends = [fit.at(math.log(end(near["u_op"]))) for end in (min, max)]
    if not (ends[0].high < ends[1].low):
        notes.append("The crystal's density does not rise with u_op beyond its errors. Run longer.")
        return Estimate(), Estimate()
    crossing = (density - intercept) / slope
    reach = fit.at(crossing).width / 2 / slope
    boundary = Estimate(*(math.exp(crossing + side * reach) for side in (0, -1, 1)))
    return boundary, _fit(near, "fluid_density", 1).at(crossing)
