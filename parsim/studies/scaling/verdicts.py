"""What the data do not establish, in sentences."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain

import numpy as np

from parsim.studies.criteria import (
    CRITERIA,
    DEFAULT_CRITERIA,
    DROPLET_EXPONENT,
    USUAL_EXPONENTS,
    Criterion,
    Curve,
)
from parsim.studies.scaling.boundary import Boundary
from parsim.studies.scaling.conditions import Condition, alike_sizes
from parsim.studies.scaling.sharpness import LEAST_VALUES, Sharpness

_FEW_SEEDS = 16  # with fewer, a variance is uncertain by over a third
_RISES_IN_A_PATTERN = {"order_parameter": False, "relative_void": True, "has_hole": True}
_DEEP = 0.5  # of the lattice's limit, which the boundary lies just below


def _sizes(sizes: Iterable[int]) -> str:
    return f"N = {', '.join(map(str, sizes))}"


def boundary_notes(boundary: Boundary, condition: Condition, lattice: float) -> Iterator[str]:
    """``lattice`` is where the hexagonal lattice turns unstable, or NaN."""
    parts = _missed(boundary, condition, lattice), _size_notes(boundary, condition.along)
    for sentence in chain(*parts, _limit_notes(boundary), _hole_notes(boundary, condition)):
        yield f"{boundary.criterion.name}: {sentence}"


def _missed(boundary: Boundary, condition: Condition, lattice: float) -> Iterator[str]:
    cures: dict[str, list[int]] = {}
    for size, curve in condition.curves(boundary.criterion.observable).items():
        if not boundary.sizes[size].boundary.known:
            cure = _cure(boundary.criterion, curve, condition, size, lattice)
            cures.setdefault(cure, []).append(size)
    for cure, sizes in cures.items():
        yield f"the data do not bracket the boundary at {_sizes(sizes)}. {cure}"


def _cure(
    criterion: Criterion, curve: Curve, condition: Condition, size: int, lattice: float
) -> str:
    """Why a curve has no boundary, and what could give it one."""
    along, least, most = condition.along, curve.values[0], curve.values[-1]
    if criterion.level is None:
        if criterion.peak_of_variance and (curve.counts > 1).sum() < 3 <= len(curve.values):
            return "A variance needs several seeds. Add seeds."
        heights = criterion.peaked(curve)[1][0]
        if len(heights) < 3:
            return f"A peak needs more values of {along}. Add some."
        lies_below, finding = heights.argmax() == 0, "Its peak is at the end of the range."
    else:
        excess = curve.mean()[0] - criterion.level
        side = "below" if excess[0] < 0 else "above"
        finding = f"The mean of {criterion.observable} stays {side} {criterion.level:g}."
        lies_below = abs(excess[0]) < abs(excess[-1])
        # A flat curve does not show the way, but these say which phase it is in.
        if criterion.observable in _RISES_IN_A_PATTERN and along in ("u_op", "density"):
            is_patterned = (excess[0] > 0) == _RISES_IN_A_PATTERN[criterion.observable]
            lies_below = is_patterned == (along == "u_op")
    others = [
        other.name
        for other in DEFAULT_CRITERIA
        if other.observable in condition.rows and _finds(other, condition, size)
    ]
    instead = f", or use the criterion {' or '.join(others)}" * bool(others)
    end = least if lies_below else most
    depth = lattice / end if along == "density" and end else end / lattice
    if criterion.name in CRITERIA and lies_below == (along == "u_op") and depth < _DEEP:
        return (
            f"{finding} But {along} = {end:g} lies deep in the uniform phase, so the start has "
            f"not ordered yet. Run longer{instead}."
        )
    if lies_below and least <= condition.floor:
        return f"{finding} But {along} cannot be lower. Run longer{instead}."
    beyond = f"{'below' if lies_below else 'above'} {end:g}"
    return f"{finding} Add values of {along} {beyond}. If that fails, run longer{instead}."


def _finds(criterion: Criterion, condition: Condition, size: int) -> bool:
    if condition.rows[criterion.observable].dtype.kind not in "fiu":
        return False
    curve = condition.curves(criterion.observable).get(size)
    if curve is None or (criterion.peak_of_variance and curve.counts.max() < _FEW_SEEDS):
        return False
    return bool(np.isfinite(criterion.locate(curve)[0]))


def _size_notes(boundary: Boundary, along: str) -> Iterator[str]:
    found = {size: at for size, at in boundary.sizes.items() if at.boundary.known}
    if lone := [size for size, at in found.items() if at.seeds < 2]:
        yield f"one seed gives no interval at {_sizes(lone)}. Add seeds."
    if edge := [size for size, at in found.items() if at.seeds > 1 and np.isnan(at.boundary.width)]:
        yield f"the interval reaches past the data at {_sizes(edge)}. Add seeds or values."
    if coarse := [size for size, at in found.items() if at.grid_error > at.boundary.width / 2]:
        worst = max(found[size].grid_error for size in coarse)
        yield (
            f"the gaps in {along} add an error of about {worst:.1g} at {_sizes(coarse)}, which the "
            "intervals leave out. Refine the sweep."
        )
    if moving := [size for size, at in found.items() if at.drift.excludes(0)]:
        yield (
            f"the boundary is still drifting in time at {_sizes(moving)}. At N = {moving[-1]} it "
            f"moved by {found[moving[-1]].drift.value:+.2g} in the runs' second half. Run longer."
        )
    elif found and not any(np.isfinite(at.drift.width) for at in found.values()):
        yield (
            "whether the boundary drifts is not known, as it has no interval at half the time. "
            "Add that time to the sweep, with values on both sides of the boundary."
        )


def _limit_notes(boundary: Boundary) -> Iterator[str]:
    if boundary.infinite is None:
        if any(at.boundary.known for at in boundary.sizes.values()):
            yield "an extrapolation needs the boundary at two sizes or more."
        return
    known = [size for size, at in boundary.sizes.items() if at.boundary.known]
    if unused := [size for size in known if size not in boundary.fitted]:
        yield f"the limit leaves out {_sizes(unused)}, for lack of an interval."
    if not boundary.infinite.exponent.known:
        assumed = [
            str(Fraction(theta).limit_denominator(12)) for theta in boundary.infinite.assumed
        ]
        yield (
            "the data cannot fix the exponent of the shift with N. The limit assumes that it "
            f"{'lies between' if len(assumed) > 1 else 'is'} {' and '.join(assumed)}."
        )
    if boundary.infinite.misfit:
        yield "the sizes do not follow one power of N, so do not trust the limit."


def _hole_notes(boundary: Boundary, condition: Condition) -> Iterator[str]:
    if boundary.criterion != CRITERIA["hole"]:
        return
    if condition.settings.get("start") in ("hexagonal", "square"):
        yield (
            "a lattice starts without a hole, so this is where one forms, and not where it "
            "survives. Use random starts."
        )
    exponents = {
        "with a free limit": boundary.infinite and boundary.infinite.exponent,
        "with the given limit": boundary.anchored_exponent,
    }
    # Holes close more slowly in a large box, so runs that are too short steepen the law.
    drifts, proviso = [at.drift for at in boundary.sizes.values()], ""
    if not all(np.isfinite(drift.width) for drift in drifts):
        proviso = ", provided that no size still drifts in time"
    for way, exponent in exponents.items():
        if exponent and np.isfinite(exponent.width):
            verb = "is too uncertain to test"
            if any(drift.excludes(0) for drift in drifts):
                verb, proviso = "cannot test", " while the boundary drifts in time"
            elif exponent.excludes(DROPLET_EXPONENT):
                verb = "excludes"
            elif exponent.excludes(0) and exponent.excludes(min(USUAL_EXPONENTS)):
                verb = "is consistent with"
            yield f"{way} the exponent is {exponent}, which {verb} a droplet's 1/3{proviso}."


def sharpness_notes(sharpness: Sharpness) -> Iterator[str]:
    for part in (_kind_of_transition, _moment_notes, _collapse_notes):
        yield from (f"{sharpness.observable}: {sentence}" for sentence in part(sharpness))


def _moment_notes(sharpness: Sharpness) -> Iterator[str]:
    if few := [size for size, at in sharpness.sizes.items() if 1 < at.seeds.max() < _FEW_SEEDS]:
        yield (
            f"its susceptibility and Binder cumulant are mostly noise at {_sizes(few)}. "
            f"They need {_FEW_SEEDS} seeds or more."
        )


def _kind_of_transition(sharpness: Sharpness) -> Iterator[str]:
    growth = sharpness.slope_growth
    if sharpness.unresolved:
        yield (
            f"most of its change falls in one gap at {_sizes(sharpness.unresolved)}, so the data "
            "cannot tell a jump from a steep slope. Refine the sweep."
        )
    elif not growth.known:
        return
    elif growth.low > 0.1 and growth.high < 0.9:
        yield "it steepens with N, but more slowly than at a jump, as at a continuous transition."
    elif growth.low > 0.5 and growth.high >= 0.9:
        yield "it steepens about in proportion to N, as at a discontinuous transition."
    elif growth.high < 0.25:
        yield "it hardly steepens with N, if at all: a kink or a crossover, with no sign of a jump."
    else:
        yield "the data cannot tell whether it becomes a jump at large N."


def _collapse_notes(sharpness: Sharpness) -> Iterator[str]:
    if (collapse := sharpness.collapse) is None:
        return
    if unused := [size for size in sharpness.sizes if size not in collapse.sizes]:
        yield (
            f"the collapse leaves out {_sizes(unused)}. A size needs {LEAST_VALUES} values with "
            "several seeds."
        )
    if not collapse.collapses:
        yield (
            f"the curves do not collapse: they scatter by {collapse.misfit:.1f} standard errors. "
            "Do not trust its parameters."
        )
    elif not collapse.fixes_exponent:
        yield "the collapse cannot fix an exponent, and so it does not place the boundary."


def hysteresis_note(own: Boundary, other: Boundary, start: str) -> Iterator[str]:
    """Compares the largest sizes that are alike."""
    sizes = [
        [size for size, at in boundary.sizes.items() if np.isfinite(at.boundary.width)]
        for boundary in (own, other)
    ]
    if alike := alike_sizes(*sizes):
        size, other_size = max(alike)
        here, there = own.sizes[size].boundary, other.sizes[other_size].boundary
        if here.high < there.low or there.high < here.low:
            yield (
                f"{own.criterion.name}: the boundary depends on the start. At N = {size} it is "
                f'{here} here, and {there} from "{start}".'
            )
