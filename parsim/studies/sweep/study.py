"""A study: the input of a run, the keys that vary, and what sweeping them would cost."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from parsim.config.load import Draft
from parsim.config.rules import refuse_unused_parameter
from parsim.config.sections import ALTERNATIVES, Config, OutputSection
from parsim.config.sources import dotted, file_values, override_values
from parsim.config.values import MOST_STEPS
from parsim.config.wording import closest
from parsim.errors import InputError
from parsim.files.paths import expanded
from parsim.physics.model import Model, checked_model, compiled
from parsim.process.progress import Reporter
from parsim.studies.sweep.axes import combinations, merge_coincident, read_blocks
from parsim.studies.sweep.folder import SweepFolder
from parsim.studies.sweep.plan import estimated_seconds, grouped, make_tasks, share_of
from parsim.studies.sweep.points import Point, fingerprint
from parsim.studies.sweep.refine import POINTS_PER_ROUND, Refinement

Source = str | os.PathLike | Mapping
Overrides = Sequence[str] | Mapping[str, object]
OWN_SECTIONS = ("sweep", "refine")
_FRAME_KEYS = ("frames_every", "frame_interval", "frames_per_decade")
_SLAB_FRAMES = 128  # or up to twice as many


class Study:
    """The checked points of a study file or mapping, in its order and without repeats."""

    def __init__(
        self, source: Source, overrides: Overrides = (), model: Model | None = None
    ) -> None:
        if isinstance(source, Mapping):
            values, self.origin, self._folder = dotted(source), "study", Path()
        else:
            path = expanded(source)
            values, self.origin, self._folder = file_values(path), str(path), path.parent
        if model is not None:
            values["model"] = compiled(checked_model(model))
        sweep, refine = (self._take(values, name) for name in OWN_SECTIONS)
        self._refuse_misspelt_sections(values)
        blocks = read_blocks(sweep, self.origin)
        self.swept = tuple(dict.fromkeys(key for block in blocks for key in block))
        self.refinement = None
        if refine:
            self.refinement = Refinement.read(refine, self.swept, self.origin)
        self._base, self._overrides = values, override_values(overrides)
        self._refuse_swept_overrides()
        self._near_values = merge_coincident(blocks, self._base | dict(self._overrides))
        points = (self._point(settings) for settings in combinations(blocks))
        self.points = list({point.name: point for point in points}.values())
        for key in self.swept:
            if (name := key.removeprefix("model.parameters.")) != key:
                configs = (point.config for point in self.points)
                refuse_unused_parameter(configs, name, f"{self.origin}, [sweep]")

    def check_starts(self) -> None:
        """Refuse now what shows only when a run is set up, such as a lattice that cannot close."""
        from parsim.simulation import Simulation

        def start_of(point: Point) -> str:
            return str(point.config.system.model_dump(exclude={"seed"}))

        told: set[Path | None] = {None}
        for first, *_ in grouped(self.points, start_of):
            try:
                simulation = Simulation(first.config, comm=False)
            except InputError as error:
                raise InputError(f"{self.origin}, at {first.label}: {error}") from None
            if (file := first.config.system.start_file) not in told:
                told.add(file)
                # A start that is refused fails its own points, with its message.
                with suppress(InputError):
                    Reporter(True, True).tell(simulation.describe_start())

    def cautions(self) -> list[str]:
        """Where its points are not what they seem: two that may be one, or seeds without effect."""
        from parsim.simulation.independence import seed_matters

        certain = [point for point in self.points if not seed_matters(point.config)]
        for first, *others in grouped(
            certain, lambda point: (fingerprint(point.config, ("system.seed",)), point.steps)
        ):
            if others:
                return [
                    *self._near_values,
                    f"At {first.label} nothing is random: the start is fixed, and there is no "
                    "noise. All seeds give the same run there, and are not independent samples.",
                ]
        return list(self._near_values)

    def part(self, part: tuple[int, int] | None) -> list[Point]:
        """Share i of n. A curve that is refined stays whole, so that no part waits for another."""
        if part is None:
            return self.points
        bundle = self.refinement.family if self.refinement else lambda point: point.path
        return share_of(grouped(self.points, bundle), part)

    def refined(self, points: list[Point], folder: SweepFolder) -> tuple[list[Point], list[str]]:
        """The points with those that their results add, and why a curve gets none."""
        added, notes = self.refinement.added(points, folder) if self.refinement else ([], [])
        return points + added, notes

    @staticmethod
    def _take(values: dict[str, object], section: str) -> object:
        """Remove a section from the dotted values, and return it as it was written."""
        keys = [key for key in values if key.startswith(f"{section}.")]
        table = {key.partition(".")[2]: values.pop(key) for key in keys}
        return values.pop(section, table)

    def _refuse_misspelt_sections(self, values: dict[str, object]) -> None:
        for section in dict.fromkeys(key.partition(".")[0] for key in values):
            if meant := closest(section, OWN_SECTIONS, likeness=0.75):
                raise InputError(
                    f"{self.origin}: [{section}] is not a section. Did you mean [{meant}]?"
                )

    def _refuse_swept_overrides(self) -> None:
        for key, _ in self._overrides:
            rivals = next((pair for pair in ALTERNATIVES if key in pair), (key,))
            if swept := [rival for rival in rivals if rival in self.swept]:
                raise InputError(
                    f"--set: {key} would have no effect, since {self.origin} sweeps {swept[0]}. "
                    "Change its [sweep]."
                )

    def _point(self, settings: dict[str, object]) -> Point:
        draft = Draft(dict(self._base), self.origin, self._folder)
        for key, value in settings.items():
            draft.override(key, value, f"{self.origin}, [sweep]")
        draft.start_folder = self._folder
        for key, value in self._overrides:
            draft.override(key, value, "--set")
        config = draft.checked()
        if config.output.model_fields_set.isdisjoint(_FRAME_KEYS):
            output = OutputSection.model_construct(
                config.output.model_fields_set | {"frames_every"},
                **dict(config.output) | {"frames_every": _steps_between_frames(config)},
            )
            config = config.model_copy(update={"output": output})
        return Point.of(config, tuple(settings))


def _steps_between_frames(config: Config) -> int:
    """Most users of a sweep want the ends of its runs, and a large one has large frames.

    A slab's plateaus are means over frames. With a power of two, a run that continues a shorter
    one has all the frames that it would have had by itself.
    """
    if config.system.slab is None:
        return MOST_STEPS
    return 1 << max((config.dynamics.total_steps // _SLAB_FRAMES).bit_length() - 1, 0)


def core_time(seconds: float) -> str:
    """
    >>> core_time(42), core_time(5400), core_time(3.6e7)
    ('42 core-seconds', '1.5 core-hours', '10,000 core-hours')
    """
    unit, size = ("seconds", 1) if seconds < 120 else ("minutes", 60)
    unit, size = ("hours", 3600) if seconds >= 3600 else (unit, size)
    return f"{seconds / size:,.{int(seconds < 10 * size)}f} core-{unit}"


def describe(
    study: Study, out: str | os.PathLike[str] | None, part: tuple[int, int] | None
) -> Iterator[str]:
    """A line for each point, then the cost of those that ``out`` does not hold yet."""
    points = left = study.part(part)
    study.check_starts()
    if out is not None:
        folder = SweepFolder(out)
        folder.check()
        points, _ = study.refined(points, folder)
        left = [point for point in points if not folder.record(point).final]
    waiting = {point.name for point in left}
    for point in points:
        cost = core_time(estimated_seconds(point)) if point.name in waiting else "done"
        yield f"{point.label}: {cost}"
    yield from study.cautions()
    tasks = make_tasks(left)
    yield (
        f"{len(points):,} points, {len(left):,} to run, in {len(tasks):,} runs. "
        f"Estimated cost: {core_time(sum(task.seconds for task in tasks))}."
    )
    if tasks:
        yield (
            f"The longest run takes {core_time(tasks[0].seconds)}, "
            f"and can use up to {tasks[0].most_cores:,} core{'s' * (tasks[0].most_cores > 1)}."
        )
    if refinement := study.refinement:
        curves = grouped(study.part(part), refinement.family)
        seeds = [{point.config.system.seed: point for point in curve} for curve in curves]
        one_value = sum(estimated_seconds(point) for curve in seeds for point in curve.values())
        most = POINTS_PER_ROUND * refinement.rounds * one_value
        yield f"Refinement adds up to {core_time(most)} in all."
