"""Users' functions that look at a run."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from parsim.errors import InputError, ParsimError
from parsim.parallel.team import Team
from parsim.simulation.snapshot import OBSERVABLES, Snapshot
from parsim.simulation.triggers import Trigger
from parsim.storage.state import Physics, State


@dataclass
class Observers:
    """The functions run on rank 0, which is given the whole system for them."""

    physics: Physics
    recorders: dict[str, Callable[[State], float]] = field(default_factory=dict)
    watchers: list[tuple[Trigger, Callable[[State], object]]] = field(default_factory=list)
    has_raised: bool = False  # on this rank, which is then alone with that exception

    @property
    def series_names(self) -> list[str]:
        return [*OBSERVABLES, *self.recorders]

    def add_recorder(self, name: str, function: Callable[[State], float]) -> None:
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d][\w.-]*", name)):
            raise InputError(f"{name!r} cannot name a column. Use letters, digits and _.")
        if name in ("step", "time", *self.series_names):
            raise InputError(f"The series already has a column {name}. Choose another name.")
        self.recorders[name] = function

    def row(self, snapshot: Snapshot) -> dict[str, float]:
        values = dict(snapshot.observables)
        if self.recorders:
            state = snapshot.state(everywhere=False, physics=self.physics)
            with self._on_leader(snapshot.team) as leads:
                if leads:
                    values |= {
                        name: float(record(state)) for name, record in self.recorders.items()
                    }
        return snapshot.team.broadcast(values)

    def due(self, step: int) -> list[Callable[[State], object]]:
        return [watch for trigger, watch in self.watchers if trigger.fires(step)]

    def notify(self, snapshot: Snapshot) -> None:
        state = snapshot.state(everywhere=False, physics=self.physics)
        with self._on_leader(snapshot.team) as leads:
            for watch in self.due(snapshot.step) if leads else ():
                watch(state)

    @contextmanager
    def _on_leader(self, team: Team) -> Iterator[bool]:
        """Rank 0 raises a user's exception as it is, and the other ranks learn of it."""
        try:
            yield team.leads
        except Exception as error:
            self.has_raised = True
            team.broadcast(repr(error))
            raise
        if failure := team.broadcast(""):
            raise ParsimError(f"An observer failed on rank 0: {failure}")
