"""Whether a boundary that moves in time has a limit, or only a bound."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats
from parsim.studies.scaling.boundary import best_rates, fit_lines, scatters
from parsim.studies.scaling.intervals import Estimate, spanning

# A fit has three parameters, and one time more to test it. Spans are ratios of times.
LEAST_TIMES, LEAST_SPAN = 4, 8
# Earlier times would lend a fast transient's exponent to a slow tail.
_LONGEST_SPAN = 32
_SLACK = 1.001  # for times that were rounded to steps
_EXPONENT_RANGE = (0.02, 8.0)
_RATE_RANGE = (0.02, 100.0)  # of an exponential, over the fitted times
# A drift that may exceed this share of the boundary, per tenfold time, is not called absent.
_STEADY_DRIFT = 0.005
_HIDDEN_EXPONENT = 0.5  # assumed of a drift too small to see

VERDICTS = {
    "converges": "the drift dies away as a power of time, or faster",
    "steady": "no drift is seen. The limit assumes that a hidden one dies as 1/√t or faster",
    "few_times": f"a limit needs {LEAST_TIMES} times or more, over a factor of {LEAST_SPAN}",
    "no_interval": "the boundary has no interval. Add seeds or values",
    "noisy": "the seeds scatter too much to show whether it still drifts. Add seeds",
    "slow": "the drift may be as slow as a logarithm, which has no limit. Run longer, or add seeds",
    "misfit": "the drift follows neither a power of time nor an exponential",
    "contradicted": "longer runs do not bear out the limit that these times suggest",
    "sizes_misfit": "the sizes do not follow one power of N",
}


@dataclass(frozen=True, repr=False)
class Approach:
    """How the boundary of one size, or of infinite N, moves with the time of the runs.

    Attributes
    ----------
    times, boundaries
        The times in rising order, and the boundary at each.
    verdict
        ``"converges"`` or ``"steady"`` if there is a limit, and otherwise why there is none.
        ``reason`` says it in words.
    limit
        The boundary at infinite time. It is unknown unless the data support one.
    direction
        +1 if the boundary was last seen to rise, −1 to fall, and 0 if neither.
    drift
        Its change for each tenfold time, over the last three times.
    exponent
        α of ``limit + a t^−α``, if that was fitted and holds.
    fitted_from
        The first time that the verdict rests on.
    """

    times: list[float]
    boundaries: list[Estimate]
    verdict: str
    limit: Estimate = field(default_factory=Estimate)
    direction: int = 0
    drift: Estimate = field(default_factory=Estimate)
    exponent: Estimate = field(default_factory=Estimate)
    fitted_from: float = math.nan

    @property
    def last(self) -> Estimate:
        """The boundary at the latest time."""
        return self.boundaries[-1]

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest value at which the boundary may end. Either may be infinite.

        Without a ``limit``, this assumes only that the drift does not reverse.
        """
        if self.limit.known:
            return self.limit.low, self.limit.high
        return (
            self.last.low if self.direction > 0 else -math.inf,
            self.last.high if self.direction < 0 else math.inf,
        )

    @property
    def reason(self) -> str:
        """The ``verdict`` in words."""
        return VERDICTS[self.verdict]

    def without_limit(self, verdict: str) -> "Approach":
        """A copy that claims no limit.

        Parameters
        ----------
        verdict
            The reason, as a value of ``verdict``.
        """
        return replace(self, verdict=verdict, limit=Estimate(), exponent=Estimate())

    def above(self, floor: float) -> "Approach":
        """A copy whose limit is clipped at a least value, or dropped if it lies below that.

        Parameters
        ----------
        floor
            The least value that the boundary can have.
        """
        if self.limit.value < floor:
            return self.without_limit("misfit")
        return replace(self, limit=self.limit.within(floor))

    def __str__(self) -> str:
        if self.limit.known:
            return str(self.limit)
        if self.direction > 0:
            return f"at least {self.last.rounded(self.last.low)}, rising"
        if self.direction < 0:
            return f"at most {self.last.rounded(self.last.high)}, falling"
        return "not known"

    def __repr__(self) -> str:
        return f"<Approach: {self.last} at t = {self.times[-1]:g}; at infinite time {self}>"


def find_approach(times: Floats, boundaries: list[Estimate], replicates: Floats) -> Approach:
    """``replicates`` has shape (replicates, times), and holds the correlation between the times."""
    found = Approach(times.tolist(), boundaries, "few_times")
    if not np.isfinite(replicates).all():
        return replace(found, verdict="no_interval")
    if len(times) < 2:
        return found
    # The times from which a fit may start: those within the longest span, or else the latest.
    starts = np.flatnonzero(_may_start(times))
    late = times[starts] * _LONGEST_SPAN * _SLACK >= times[-1]
    starts = starts[late] if late.any() else starts[-1:]
    drifts = [Estimate.of(_drift(times[at:], replicates[:, at:])) for at in (-3, *starts[:1], 0)]
    direction = next((int(np.sign(one.value)) for one in drifts if one.excludes(0)), 0)
    found = replace(found, direction=direction, drift=drifts[0])
    for start in starts:
        found = _judged(found, times[start:], replicates[:, start:])
        if found.verdict != "misfit":
            break
    return found


def _may_start(times: Floats) -> NDArray[np.bool_]:
    return times[: 1 - LEAST_TIMES] * LEAST_SPAN <= times[-1] * _SLACK


def _drift(times: Floats, replicates: Floats) -> Floats:
    return fit_lines(np.log10(times), replicates, _even(times)).slopes


def _even(times: Floats) -> Floats:
    return np.full(len(times), 1 / len(times))


def _judged(found: Approach, times: Floats, replicates: Floats) -> Approach:
    found = replace(found, fitted_from=float(times[0]))
    drift = Estimate.of(_drift(times, replicates))
    if not drift.excludes(0):
        return _without_drift(found, times, replicates, drift)
    if drift.value * found.direction < 0:
        return replace(found, verdict="misfit")

    exponents, tail = _exponents(times, replicates), np.flatnonzero(_may_start(times))[-1]
    # A transient before a logarithm would pass for a power, so the last times must slow down too.
    tail_ends = _is_small(found.drift, found) or _slows_enough(
        times[tail:], _exponents(times[tail:], replicates[:, tail:])
    )
    if not (tail_ends and _slows_enough(times, exponents)):
        return replace(found, verdict="slow")

    weights, logarithms = _even(times), np.log(times / times[0])
    elapsed = (times - times[0]) / (times[-1] - times[0])
    rates = best_rates(elapsed, replicates, weights, _RATE_RANGE)
    power, exponential = (
        fit_lines(np.exp(-k[:, None] * z), replicates, weights)
        for k, z in ((exponents, logarithms), (rates, elapsed))
    )
    holding = [fit for fit in (power, exponential) if not scatters(fit.residuals)]
    if not holding:
        return replace(found, verdict="misfit")
    best = min(holding, key=lambda fit: np.sum(fit.residuals[0] ** 2))
    limit = spanning(Estimate.of(fit.intercepts) for fit in holding)
    return replace(
        found,
        verdict="converges",
        limit=limit._replace(value=float(best.intercepts[0])),
        exponent=Estimate.of(exponents) if holding[0] is power else Estimate(),
    )


def _exponents(times: Floats, replicates: Floats) -> Floats:
    return best_rates(np.log(times / times[0]), replicates, _even(times), _EXPONENT_RANGE)


def _slows_enough(times: Floats, exponents: Floats) -> bool:
    """Whether less of the drift lies ahead than these times have seen, by the lowest exponent."""
    return bool((times[-1] / times[0]) ** Estimate.of(exponents).low > 2)


def _is_small(drift: Estimate, found: Approach) -> bool:
    return max(-drift.low, drift.high) <= _STEADY_DRIFT * abs(found.last.value)


def _without_drift(found: Approach, times: Floats, replicates: Floats, drift: Estimate) -> Approach:
    if not _is_small(drift, found):
        return replace(found, verdict="noisy")
    hidden = fit_lines(times**-_HIDDEN_EXPONENT, replicates, _even(times))
    if found.drift.excludes(0) or scatters(hidden.residuals):
        return replace(found, verdict="misfit")
    level = Estimate.of(replicates.mean(axis=1))
    limit = spanning([level, Estimate.of(hidden.intercepts)])
    return replace(found, verdict="steady", limit=limit._replace(value=level.value))
