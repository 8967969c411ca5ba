"""The findings as text, and as plain data for JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from parsim.studies.scaling.approach import Approach
from parsim.studies.scaling.boundary import Boundary
from parsim.studies.scaling.intervals import CONFIDENCE, Estimate, aligned
from parsim.studies.scaling.long_time import LongTime
from parsim.studies.scaling.study import Scaling

FORMAT = 1


def as_text(results: Sequence[Scaling]) -> str:
    parts = ["\n".join(_lines(result)) for result in results]
    return "\n\n".join(parts + [str(one) for one in long_times(results)])


def long_times(results: Sequence[Scaling]) -> list[LongTime]:
    """Each one once, although the results of several times share it."""
    return list({id(one): one for result in results for one in result.long_time.values()}.values())


def _lines(result: Scaling) -> Iterator[str]:
    yield f"Boundary in {result.along}{f' at {result.label}' if result.label else ''}"
    if result.theory:
        yield "Theory: lattice {lattice:.5g}, mean field {mean_field:.5g}".format(**result.theory)
    boundaries, sharpness = result.boundaries.values(), result.sharpness
    rows = [["N", "seeds", *result.boundaries]]
    for size in sorted({size for boundary in boundaries for size in boundary.sizes}):
        found = [boundary.sizes.get(size) for boundary in boundaries]
        seeds = min(at.seeds for at in found if at)
        rows.append([str(size), str(seeds), *(str(at.boundary) if at else "none" for at in found)])
    limits = [boundary.infinite for boundary in boundaries]
    if any(limits):
        rows.append(["infinite", "", *(str(fit.limit) if fit else "none" for fit in limits)])
        rows.append(["exponent", "", *(str(fit.exponent) if fit else "none" for fit in limits)])
    if any(anchored := [boundary.anchored_exponent for boundary in boundaries]):
        rows.append(["with the given limit", "", *(str(one or "none") for one in anchored)])
    yield from aligned(rows)
    if sharpness.slope_growth.known:
        yield (
            f"Powers of N for {sharpness.observable}: steepest slope {sharpness.slope_growth}, "
            f"highest susceptibility {sharpness.susceptibility_growth}"
        )
    if fit := sharpness.collapse:
        yield (
            f"Collapse: boundary {fit.boundary}, exponent {fit.exponent}, "
            f"height exponent {fit.height_exponent}, misfit {fit.misfit:.2g}"
        )
    yield from (f"- {note}" for note in result.notes)


def as_data(results: Sequence[Scaling]) -> dict[str, Any]:
    return {
        "parsim_scaling_format": FORMAT,
        "confidence": CONFIDENCE,
        "conditions": [_plain(_condition(result)) for result in results],
        "long_time": [_plain(_long_time(one)) for one in long_times(results)],
    }


def _condition(result: Scaling) -> dict[str, Any]:
    sharpness = result.sharpness
    return {
        "settings": result.settings,
        "along": result.along,
        "theory": result.theory,
        "boundaries": {name: _boundary(found) for name, found in result.boundaries.items()},
        "observable": sharpness.observable,
        "curves": [{"particles": size} | asdict(one) for size, one in sharpness.sizes.items()],
        "slope_growth": sharpness.slope_growth,
        "susceptibility_growth": sharpness.susceptibility_growth,
        "collapse": sharpness.collapse and asdict(sharpness.collapse),
        "notes": result.notes,
    }


def _boundary(boundary: Boundary) -> dict[str, Any]:
    fit = boundary.infinite
    return {
        "sizes": [{"particles": size} | asdict(at) for size, at in boundary.sizes.items()],
        "anchored_exponent": boundary.anchored_exponent,
        "infinite": fit
        and {
            "limit": fit.limit,
            "exponent": fit.exponent,
            "assumed": [{"exponent": theta, "limit": one} for theta, one in fit.assumed.items()],
            "particles": boundary.fitted,
            "misfit": fit.misfit,
        },
    }


def _long_time(found: LongTime) -> dict[str, Any]:
    return {
        "settings": found.settings,
        "along": found.along,
        "criterion": found.criterion,
        "sizes": [{"particles": size} | _approach(one) for size, one in found.sizes.items()],
        "infinite": found.infinite and _approach(found.infinite),
        "brackets": [asdict(bracket) for bracket in found.brackets],
        "notes": found.notes,
    }


def _approach(approach: Approach) -> dict[str, Any]:
    low, high = approach.bounds
    return asdict(approach) | {"bounds": {"low": low, "high": high}}


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        return value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value
