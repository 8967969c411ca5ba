"""What a run reports at its end."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from parsim.process.progress import readable_seconds


@dataclass(frozen=True, repr=False)
class Summary:
    """What `Simulation.run` or `Simulation.advance` reports, the same on every rank.

    ``print`` shows what ``parsim run`` shows.

    Attributes
    ----------
    step, time
        Where the run stands.
    stopped_by
        ``"walltime"`` or a signal's name, or ``None`` if the call came to its end.
    observables
        The columns of the series at this step. Empty if the run was stopped.
    series
        The time series from step 0, by column.
    limited_moves, last_limited_step
        How many moves the drift limit has cut short since step 0, and when it last did.
    seconds
        The wall time of this call.
    phases
        Its seconds by phase: the least, the mean and the most over ranks.
    seconds_per_particle_step
        Its cost with the output but without the start-up, or ``None`` if it was too short to tell.
    effort
        The adaptive method's counts so far: the ``steps`` that all particles took, their stages
        as ``near_sums``, the ``far_sums`` of all, the ``rejections`` of a step by some particle,
        and the ``local_moves``, which are the half steps that those led to, summed over particles.
    """

    step: int
    time: float
    stopped_by: str | None
    observables: dict[str, float]
    series: dict[str, NDArray[Any]]
    limited_moves: int
    last_limited_step: int | None
    seconds: float
    phases: dict[str, tuple[float, float, float]]
    seconds_per_particle_step: float | None
    effort: dict[str, int] = field(default_factory=dict)

    @property
    def seconds_per_particle_time(self) -> float | None:
        """For a unit of physical time, by which methods compare."""
        cost = self.seconds_per_particle_step
        return None if cost is None else cost * self.step / self.time

    @property
    def finished(self) -> bool:
        """Whether the call came to its end, and was not stopped."""
        return self.stopped_by is None

    def __repr__(self) -> str:
        facts = [f"{name} {value:.6g}" for name, value in self.observables.items()]
        outcome = ", ".join(facts) if self.finished else f"stopped by {self.stopped_by}"
        return f"<Summary at t = {self.time:g}, after {readable_seconds(self.seconds)}: {outcome}>"

    def __str__(self) -> str:
        outcome = "Finished" if self.finished else f"Stopped by {self.stopped_by}"
        took = readable_seconds(self.seconds)
        lines = [f"{outcome} at step {self.step:,}, t = {self.time:g}, in {took}."]
        lines += [f"  {name:<22}{value:.8g}" for name, value in self.observables.items()]
        last = f", the last at step {self.last_limited_step:,}" if self.limited_moves else ""
        lines.append(f"  {'drift limited':<22}{self.limited_moves:,} moves{last}")
        if self.effort:
            counts = (f"{count:,} {name.replace('_', ' ')}" for name, count in self.effort.items())
            lines.append(f"  {'effort':<22}{', '.join(counts)}")
        elif self.seconds_per_particle_step is not None:
            lines.append(
                f"  {'speed':<22}{self.seconds_per_particle_step * 1e6:.3g} µs per particle-step"
            )
        if (cost := self.seconds_per_particle_time) is not None:
            lines.append(f"  {'cost':<22}{cost * 1e6:.3g} µs per particle and unit of time")
        lines += ["", f"{'Seconds over ranks':<20}{'min':>10}{'mean':>10}{'max':>10}{'share':>8}"]
        whole = sum(mean for _, mean, _ in self.phases.values())
        for phase, seconds in sorted(self.phases.items(), key=lambda item: -item[1][1]):
            figures = "".join(f"{value:10.3f}" for value in seconds)
            lines.append(f"{phase:<20}{figures}{seconds[1] / whole:8.1%}")
        return "\n".join(lines)
