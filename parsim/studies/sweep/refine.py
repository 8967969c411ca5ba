"""More points where a curve has its boundary. They follow from the results alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parsim.config import load_config
from parsim.config.values import whole_number
from parsim.config.wording import closest, shown
from parsim.errors import InputError
from parsim.studies.criteria import DERIVED, Criterion, Curve, parse_criterion, with_derived
from parsim.studies.sweep.axes import full_key
from parsim.studies.sweep.folder import SweepFolder
from parsim.studies.sweep.plan import grouped
from parsim.studies.sweep.points import Point, fingerprint
from parsim.studies.table import OBSERVABLES

MOST_ROUNDS = 20
POINTS_PER_ROUND = 2
_DEFAULTS = {"rounds": 2, "criterion": "threshold", "along": "u_op"}
_CONTINUOUS = (
    *("model.u_op", "model.spread", "model.c_op", "system.density"),
    *("dynamics.diffusion", "dynamics.speed", "dynamics.turning", "dynamics.rotational_diffusion"),
)
_CONTINUOUS_TABLES = ("model.u_op.", "model.parameters.")


@dataclass(frozen=True)
class Refinement:
    """A curve is the points that differ only in ``key`` and in their seed."""

    key: str
    criterion: Criterion
    rounds: int

    @classmethod
    def read(cls, section: object, swept: Sequence[str], origin: str) -> "Refinement":
        place = f"{origin}, [refine]"
        if not isinstance(section, Mapping) or not set(section) <= set(_DEFAULTS):
            raise InputError(f"{place}: give it once, with only the keys {', '.join(_DEFAULTS)}.")
        given = _DEFAULTS | dict(section)
        key = full_key(str(given["along"]), place)
        if key not in swept or not (key in _CONTINUOUS or key.startswith(_CONTINUOUS_TABLES)):
            raise InputError(
                f"{place}: cannot refine along {key}. Set along to a key that [sweep] varies, "
                f"out of {', '.join(_CONTINUOUS)} and the parameters."
            )
        try:
            rounds = whole_number(given["rounds"], 0, MOST_ROUNDS)
        except ValueError as error:
            raise InputError(f"{place}: rounds = {shown(given['rounds'])} {error}") from None
        try:
            criterion = parse_criterion(str(given["criterion"]))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if criterion.observable not in (known := (*OBSERVABLES, *DERIVED)):
            meant = closest(criterion.observable, known)
            cure = f"Did you mean {meant}?" if meant else f"Use one of {', '.join(known)}."
            raise InputError(f"{place}: {criterion.observable} is no observable. {cure}")
        return cls(key, criterion, rounds)

    def family(self, point: Point) -> str:
        """The same for all the points of a curve, however long they run."""
        return fingerprint(point.config, without=(self.key, "system.seed"))

    def curves(self, points: Sequence[Point]) -> list[list[Point]]:
        along = [point for point in points if isinstance(point.value(self.key), float)]
        return grouped(along, lambda point: (self.family(point), point.steps))

    def added(self, points: Sequence[Point], folder: SweepFolder) -> tuple[list[Point], list[str]]:
        """The points of every round that can be chosen by now, and why a curve gets no more."""
        added: list[Point] = []
        notes = []
        for curve in self.curves(points):
            for _ in range(self.rounds):
                try:
                    more = self._next_round(curve, folder)
                except _NoBoundaryError as cause:
                    notes.append(f"The curve through {curve[0].label} is not refined: {cause}.")
                    break
                if not more:
                    break
                curve, added = curve + more, added + more
        return added, notes

    def _next_round(self, points: list[Point], folder: SweepFolder) -> list[Point]:
        """Halve the gaps on both sides of the value that lies nearest to the boundary."""
        records = [folder.record(point) for point in points]
        if any(record.state == "pending" for record in records):
            return []
        name = self.criterion.observable
        rows = (point.cells() | record.cells for point, record in zip(points, records, strict=True))
        observed = np.array([with_derived(row).get(name, np.nan) for row in rows], float)
        if np.isnan(observed).all():
            raise _NoBoundaryError(f"none of its points has a value of {name}")
        values = np.array([point.value(self.key) for point in points])
        seeds = np.array([point.config.system.seed for point in points], np.uint64)
        boundary = self.criterion.locate(Curve.of(values, seeds, observed))[0]
        if np.isnan(boundary):
            raise _NoBoundaryError(f'it does not bracket the boundary by "{self.criterion.name}"')
        grid = np.unique(values)
        nearest = int(np.abs(grid - boundary).argmin())
        around = grid[max(nearest - 1, 0) : nearest + 2]
        middles = {float(f"{middle:.12g}") for middle in (around[1:] + around[:-1]) / 2}
        return [
            Point.of(load_config(point.config, {self.key: middle}), point.swept)
            for middle in sorted(middles - set(grid.tolist()))
            for point in points
            if point.value(self.key) == grid[nearest]
        ]


class _NoBoundaryError(Exception):
    pass
