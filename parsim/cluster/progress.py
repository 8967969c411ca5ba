"""How far a run or a part of a study has come, from its folder alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from parsim.cluster.verdict import FolderState
from parsim.errors import ParsimError
from parsim.parallel.team import Team
from parsim.storage.folder import RunFolder
from parsim.storage.names import CHECKPOINTS
from parsim.storage.status import stored_status


def run_progress(out: Path) -> FolderState:
    try:
        status = stored_status(out, verify=False)
        identity = RunFolder(Team(None), out).identity() if status["checkpoints"] else None
    except ParsimError:
        # What is wrong with the folder is for the run to say.
        return FolderState()
    return FolderState(status["state"], status["step"] or 0, identity)


class StudyWatch:
    """The step is the sum over the points of this part, so other parts do not count."""

    def __init__(
        self,
        path: Path,
        out: Path,
        overrides: Sequence[str],
        part: tuple[int, int] | None = None,
        **boundary: Any,
    ) -> None:
        """With ``densities``, it is the study of a boundary, which takes the other keywords too."""
        from parsim.studies.boundary.study import BoundaryStudy
        from parsim.studies.sweep.folder import SweepFolder
        from parsim.studies.sweep.study import Study

        self._study: Study | BoundaryStudy
        if boundary.get("densities"):
            self._study = BoundaryStudy(path, overrides=overrides, **boundary)
        else:
            self._study = Study(path, overrides)
        self._folder = SweepFolder(out)
        self._own = self._study.part(part)

    def __call__(self) -> FolderState:
        points, _ = self._study.refined(self._own, self._folder)
        step, states = 0, set()
        for point in points:
            record = self._folder.record(point)
            states.add(record.state)
            saved = [] if record.final else CHECKPOINTS.whole(self._folder.run(point))
            step += point.steps if record.final else max(map(CHECKPOINTS.number, saved), default=0)
        # One failed point does not keep the others from continuing.
        state = "stopped" if "pending" in states else "failed" if "failed" in states else "finished"
        return FolderState(state, step)

    def is_complete(self) -> bool:
        """Whether running the study again would compute nothing."""
        # A listing makes NFS forget that other parts' records were missing.
        self._folder.recorded_names()
        points, _ = self._study.refined(self._own, self._folder)
        return all(self._folder.record(point).final for point in points)
