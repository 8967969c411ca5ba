"""Whether a slab has settled: it is steady, its lattice fits the box, and it forgot its start."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from parsim.config.slab import ORIENTATIONS, fitted_slab
from parsim.studies.plateaus import INTACT, PLATEAUS, STRAIN
from parsim.studies.table import Table

SETTLED = "settled"
POOLED = ("crystal_density", "crystal_field", "fluid_density")
FATES = {
    "vanished": "vanished: the crystal melted. Start with more crystal or a denser fill",
    "filled": "filled the box: no fluid is left. Start with less crystal or a thinner fill",
    "broken": "broke up: the phases do not form two bands. Run longer, or use a narrower box",
    "too few frames": "had too few frames. Leave the frames out of [output], or ask for more",
}
_CHANGING, _PINNED, _STRAINED = "not settled", "pinned", "strained"
_REMEMBERS, _UNCONFIRMED = "remembers its start", "unconfirmed"
_LEFT_OUT, _KEPT = "They are left out of the means.", "They stay in the means, whose intervals"
_MEANINGS = {
    _CHANGING: f"had not settled. Add a longer time to the study. {_LEFT_OUT}",
    **{fate: f"{meaning}. {_LEFT_OUT}" for fate, meaning in FATES.items()},
    _PINNED: f"are pinned: the box keeps their crystal from reaching its density. {_LEFT_OUT}",
    _STRAINED: (
        "are strained by the box, which shifts their crystal's density by about a twentieth of "
        f"the strain. {_KEPT} leave that out."
    ),
    _REMEMBERS: (
        "end elsewhere than a slab from another start. Add a longer time to the study. "
        f"{_KEPT} rest on the scatter."
    ),
    _UNCONFIRMED: (
        "are steady, but their fluid may still remember its fill. Add a fill_density on the other "
        f"side of their fluid's density. {_KEPT} leave that doubt out."
    ),
}
_FALSE_ALARM = 0.002  # the chance that a steady plateau counts as drifting
_NEGLIGIBLE_DRIFT = 1e-4  # relative; without noise, any drift is significant
_LEAST_SAMPLES = 3.0
# In standard errors. It is wide, as the errors of a slow plateau rest on few samples.
_DISTINCT = 5.0
_NEGLIGIBLE_DIFFERENCE = 0.005  # relative to the crystal's value


class _Elasticity(NamedTuple):
    softness: float  # the relative shift of the crystal's density, for a unit of strain
    pinning_strain: float


# Measured in boxes that misfit on purpose. The pair model's crystal has no pressure. The full
# model's is compressed, and so resists a change of density far more than one of shape.
RELAXED, COMPRESSED = _Elasticity(0.6, 0.01), _Elasticity(0.05, 0.08)
_NOTABLE_STRAIN = 0.02


def judge(runs: Table, families: Sequence[NDArray[np.intp]]) -> Table:
    """The columns ``verdict``, ``pooled`` and ``crystal_strain``.

    The runs of a family should all end in the same state.
    """
    rows = range(len(runs["slab"]))
    runs = runs | {STRAIN: np.array([_strain(runs, row) for row in rows])}
    verdicts = [_exclusion(runs, row) for row in rows]
    pooled = np.array([not verdict for verdict in verdicts])
    for family in families:
        twins = [row for row in family if pooled[row] or verdicts[row].startswith(_CHANGING)]
        for row in family[pooled[family]]:
            caveats = _misfit(runs, row, _NOTABLE_STRAIN, _STRAINED), _memory(runs, row, twins)
            verdicts[row] = "; ".join(filter(None, caveats)) or SETTLED
    return {STRAIN: runs[STRAIN], "verdict": np.array(verdicts), "pooled": pooled}


def _exclusion(runs: Table, row: int) -> str:
    """What keeps a slab out of the means, if anything."""
    if runs["slab"][row] != INTACT:
        return str(runs["slab"][row])
    # No time frees a pinned lattice, so that comes before the advice to run longer.
    if pinned := _misfit(runs, row, _elasticity(runs, row).pinning_strain, _PINNED):
        return pinned
    changes = [f"{name} {how}" for name in PLATEAUS if (how := _change(runs, name, row))]
    return f"{_CHANGING}: {', '.join(changes)}" if changes else ""


def _misfit(runs: Table, row: int, most: float, kind: str) -> str:
    strain, error = runs[STRAIN][row], np.nan_to_num(_cell(runs, f"{STRAIN}_error", row, 0.0))
    if abs(strain) - 2 * error > most:
        return f"{kind}: {'stretched' if strain > 0 else 'squeezed'} by {abs(strain):.1%}"
    return ""


def _change(runs: Table, name: str, row: int) -> str:
    drift, samples = runs[f"{name}_drift"][row], runs[f"{name}_samples"][row]
    noise = runs[f"{name}_drift_error"][row] * stats.t.isf(_FALSE_ALARM / 2, max(samples, 3))
    if abs(drift) <= _NEGLIGIBLE_DRIFT * abs(runs[name][row]):
        return ""
    if abs(drift) > noise:
        return "rises" if drift > 0 else "falls"
    return "wanders" if samples < _LEAST_SAMPLES else ""


def _memory(runs: Table, row: int, twins: Sequence[int]) -> str:
    """Whether a steady slab may remember its start. A twin that is on its way tells nothing."""

    def resolution(name: str, other: int) -> float:
        errors, scale = runs[f"{name}_error"], runs[name.replace("fluid", "crystal")][row]
        noise = _DISTINCT * math.hypot(errors[row], errors[other])
        return max(noise, _NEGLIGIBLE_DIFFERENCE * abs(scale))

    def differs(column: str, name: str) -> bool:
        return any(
            abs(runs[column][row] - runs[column][other]) > resolution(name, other)
            for other in twins
            if _change(runs, name, other) in ("", "wanders")
        )

    if differing := [name for name in POOLED if differs(name, name)]:
        return f"{_REMEMBERS}: {', '.join(differing)}"
    has_fluid = runs["fluid_density"][row] > _NEGLIGIBLE_DIFFERENCE * runs["crystal_density"][row]
    # A table that was made by hand may not say how its slabs began.
    if not has_fluid or runs.keys().isdisjoint(("slab_density", "fill_density")):
        return ""
    # Agreement counts only between fills so far apart that a memory of them would have shown.
    has_fills = "fill_density" in runs and runs["fill_density"].dtype.kind in "fiu"
    if has_fills and differs("fill_density", "fluid_density"):
        return ""
    return f"{_UNCONFIRMED}: needs another fill"


def _cell(runs: Table, name: str, row: int, default: Any) -> Any:
    return runs[name][row].item() if name in runs else default


def _elasticity(runs: Table, row: int) -> _Elasticity:
    """A hard core stiffens the full model's crystal against shear."""
    has_core = any(_cell(runs, name, row, 0) for name in runs if name.startswith("diameter"))
    is_full = _cell(runs, "interaction", row, "full") == "full"
    return COMPRESSED if is_full and not has_core else RELAXED


def _box(runs: Table, row: int) -> tuple[float, float] | None:
    try:
        width, height = map(float, np.broadcast_to(json.loads(str(runs["box"][row])), 2))
    except (KeyError, TypeError, ValueError):
        return None
    return (width, height) if 0 < min(width, height) <= max(width, height) < math.inf else None


def _strain(runs: Table, row: int) -> float:
    """As measured. For a table without it, that of a lattice which has kept its first rows."""
    if runs["slab"][row] != INTACT:
        return math.nan
    if math.isfinite(measured := _cell(runs, STRAIN, row, math.nan)):
        return measured
    box, began = _box(runs, row), _cell(runs, "slab_density", row, None)
    orientation = _cell(runs, "slab_orientation", row, "") or ORIENTATIONS[0]
    is_lattice = _cell(runs, "start", row, "") == "hexagonal" and orientation in ORIENTATIONS
    if not (box and is_lattice and isinstance(began, int | float) and 0 < began < math.inf):
        return math.nan
    stretch = fitted_slab(box, "hexagonal", orientation, max(box), began, 0).stretch
    return math.log(stretch * began / runs["crystal_density"][row])


def verdict_notes(runs: Table, name_of: Callable[[int], str]) -> Iterator[str]:
    """What each verdict means, and what to do about it."""
    verdicts = runs["verdict"].tolist()
    kinds = [[part.partition(":")[0] for part in verdict.split("; ")] for verdict in verdicts]
    for kind, meaning in _MEANINGS.items():
        if rows := [row for row, own in enumerate(kinds) if kind in own]:
            yield f"{len(rows)} of {len(kinds)} slabs {meaning}"
        if kind in (_PINNED, _STRAINED):
            yield from (f"For {name_of(row)}, {_fitting(runs, row)}." for row in rows)
    if "start" in runs and (unknown := np.isnan(runs[STRAIN][runs["pooled"]]).sum()):
        yield (
            f"The table does not tell whether the box strains {unknown} of the slabs in the means. "
            "To measure it, remove the subfolder results of the sweep, and run the study again."
        )


def _fitting(runs: Table, row: int) -> str:
    """The start with the same rows, at the density that they would have without their strain."""
    strain, softness = runs[STRAIN][row], _elasticity(runs, row).softness
    density = runs["crystal_density"][row] * math.exp(-softness * strain)
    factor, box = math.exp((1 + softness) * strain / 2), _box(runs, row)
    side = f"{min(box) * factor:.4g}" if box else f"{factor:.4g} times this one"
    return f"try a shorter side of {side} with slab_density = {density:.4g}"
