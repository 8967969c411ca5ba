"""The findings as text, and as plain data for JSON."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from parsim.studies.coexistence.study import Coexistence, distinguishing
from parsim.studies.coexistence.verdicts import POOLED
from parsim.studies.plateaus import SLAB_COLUMNS, STRAIN
from parsim.studies.rows import cell
from parsim.studies.scaling.intervals import CONFIDENCE, aligned

FORMAT = 1
_OF_RUNS = ("time", *SLAB_COLUMNS, STRAIN, "verdict", "pooled")


def as_text(results: Sequence[Coexistence]) -> str:
    return "\n\n".join("\n".join(_lines(result)) for result in results)


def _lines(result: Coexistence) -> Iterator[str]:
    runs, names = result.runs, [*distinguishing(result.runs), "time"]
    where = f" at {result.label}" if result.label else ""
    yield f"Slabs{where}, each at its last time, with standard errors"
    rows = [[*names, *POOLED, "verdict"]]
    for row, verdict in enumerate(runs["verdict"].tolist()):
        plateaus = (_with_error(runs[name][row], runs[f"{name}_error"][row]) for name in POOLED)
        rows.append([*(cell(runs, name, row) for name in names), *plateaus, verdict])
    yield from aligned(rows)
    if result.plateaus:
        yield "Means of those that are steady and not pinned, with 95% intervals"
        pooled = [f"{u_op:.12g}" for u_op in runs["u_op"][runs["pooled"]]]
        rows = [["u_op", "runs", *POOLED]]
        for u_op, found in result.plateaus.items():
            count = pooled.count(f"{u_op:.12g}")
            rows.append([f"{u_op:.12g}", str(count), *(str(found[name]) for name in POOLED)])
        yield from aligned(rows)
    if result.boundary.known:
        yield (
            f"Boundary at density {result.density:g}: u_op = {result.boundary}, "
            f"beside a fluid of density {result.fluid_density}"
        )
    yield from (f"- {note}" for note in result.notes)


def _with_error(value: float, error: float) -> str:
    """
    >>> _with_error(1.01234, 0.00123), _with_error(math.nan, math.nan)
    ('1.0123 ± 0.0012', '-')
    """
    if math.isnan(value):
        return "-"
    digits = min(max(1 - math.floor(math.log10(error)), 0), 8) if error > 0 else 5
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def as_data(results: Sequence[Coexistence]) -> dict[str, Any]:
    conditions = [
        {
            "settings": result.settings,
            "density": result.density,
            "boundary": result.boundary._asdict(),
            "fluid_density": result.fluid_density._asdict(),
            "plateaus": [
                {"u_op": u_op} | {name: estimate._asdict() for name, estimate in found.items()}
                for u_op, found in result.plateaus.items()
            ],
            "runs": {name: result.runs[name] for name in (*distinguishing(result.runs), *_OF_RUNS)},
            "notes": result.notes,
        }
        for result in results
    ]
    return {"parsim_coexistence_format": FORMAT, "confidence": CONFIDENCE, "conditions": conditions}
