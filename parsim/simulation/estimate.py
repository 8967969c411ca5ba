"""What a run would need, for ``--dry-run``."""

from parsim.config import Config, load_config
from parsim.dynamics import limits
from parsim.parallel.team import Team
from parsim.parallel.world import default_threads
from parsim.physics.functions import ROLES
from parsim.physics.model import SHARED_KEYS
from parsim.process.memory import node_memory
from parsim.process.progress import Reporter, readable_seconds
from parsim.simulation.simulation import Simulation
from parsim.simulation.triggers import frame_trigger, row_trigger
from parsim.starts.account import account_text
from parsim.starts.generated import generated_start
from parsim.starts.start import make_start
from parsim.starts.walled import area_within

_TRIAL_PARTICLES = 1024
_TRIAL_STEPS = {"direct": 200, "multirate": 3000}
_TRIAL_TIME, _TRIAL_SECONDS = 40.0, 10  # the adaptive method's time, and any method's wall time
_FRAME_BYTES, _ROW_BYTES = 32, 70
_CHECKPOINT_BYTES = {"direct": 72, "multirate": 120, "adaptive": 160}
_CHECKPOINTS_AT_ONCE = 3


def estimate(config: Config, ranks: int, threads: int | None) -> str:
    """A report. It reads a start file whole, but makes no generated start. Not collective."""
    note, periodic = Reporter(True, False).note, config.system.boundary == "periodic"
    account: list[str] = []
    if config.system.is_generated:
        start = generated_start(config, note)
        particles, area = start.particles, area_within(config, start.box)
        box, model = start.box if periodic else None, config.model.build()
    else:
        system = make_start(Team(None), config, None, lambda *_: None, note).system
        particles, area = system.particles, system.area
        box, model = system.box, config.model.build(system.largest_u_op)
        account = [account_text(system.start_account)] if system.start_account else []
    line, steps = config.system.dimensions == 1, config.dynamics.total_steps
    limits.refuse_wide_core(model, box, line)
    ghosts = limits.ghosts_per_rank(model, particles, box, ranks, line)
    memory = (
        limits.bytes_per_rank(particles, ghosts, ranks, config.dynamics.method)
        + limits.BYTES_PER_PROCESS
    )
    frames = 1 + frame_trigger(config).count(0, steps - 1)
    per_particle = (
        frames * _FRAME_BYTES + _CHECKPOINTS_AT_ONCE * _CHECKPOINT_BYTES[config.dynamics.method]
    )
    disk = particles * per_particle + row_trigger(config).count(0, steps) * _ROW_BYTES
    cores = ranks * (threads or default_threads(1))
    density = particles / (area or particles)
    if slowness := limits.describe_long_sum(config, particles, density, cores):
        run_time = f"too long for a trial. {slowness}"
    else:
        seconds = _seconds_per_particle(config, float(model.u_op), particles, density) * particles
        run_time = (
            f"{readable_seconds(seconds / cores)} on {cores:,} of these cores, from a short trial. "
            "Dense clusters take longer."
        )
    lines = [
        f"The input is good: {particles:,} particles, {steps:,} steps, {frames:,} frames.",
        f"  memory    {limits.readable_bytes(memory)} a rank, with {ranks:,} of them",
        f"  disk      {limits.readable_bytes(disk)}",
        f"  run time  {run_time}",
    ]
    if memory > node_memory():
        lines.append(f"This node has only {limits.readable_bytes(node_memory())}. Use more nodes.")
    return "\n".join(account + lines)


def _seconds_per_particle(config: Config, u_op: float, particles: int, density: float) -> float:
    """From the beginning of a smaller, random system with the same density."""
    model, system, dynamics = config.model, config.system, config.dynamics
    count, total = min(particles, _TRIAL_PARTICLES), dynamics.total_steps
    steps = max(min(_TRIAL_STEPS.get(dynamics.method, round(_TRIAL_TIME / dynamics.dt)), total), 4)
    # These are written for the real box, and may fail in the trial's.
    of_the_place = {name for name, role in ROLES.items() if role.is_spatial}
    sections = {
        "model": model.model_dump(include={*SHARED_KEYS} - of_the_place) | {"u_op": u_op},
        "system": {
            "particles": count,
            "density": density,
            "boundary": system.boundary,
            "dimensions": system.dimensions,
        },
        "dynamics": dynamics.model_dump(exclude={"time"}),
        "output": {"series_every": steps, "frames_every": steps},
    }

    def trial(steps: int) -> tuple[int, float]:
        """The step reached, and the seconds per particle without compiling."""
        config = load_config(sections, {"dynamics.steps": steps, "system.seed": system.seed})
        simulation = Simulation(config, comm=False, threads=1, walltime=_TRIAL_SECONDS / 2)
        while (summary := simulation.run()).seconds_per_particle_step is None:
            if summary.finished:
                return steps, 0.0
        return summary.step, summary.seconds_per_particle_step * summary.step

    # A start costs more than what follows, so the rest of the run is judged by the second half.
    (middle, early), (last, whole) = trial(steps // 2), trial(steps)
    late = (whole - early) / (last - middle) if last > 1.5 * middle else whole / max(last, 1)
    cost = whole + max(late, whole / max(10 * last, 1)) * max(total - last, 0)
    full, tried = (limits.in_reach(config, size, density) for size in (particles, count))
    return cost * (full / tried)
