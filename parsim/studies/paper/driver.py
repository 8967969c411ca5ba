"""From a figure's name to its image, arrays and numbers, resuming what is there."""

from __future__ import annotations

import importlib
import json
import math
import os
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType

from parsim.arrays import Arrays
from parsim.errors import InputError, ParsimError, StorageError
from parsim.files import disk
from parsim.files.paths import anchored, expanded
from parsim.parallel.team import Team
from parsim.parallel.world import Communicator, as_team
from parsim.plots.style import Panels, Place, headless, panels_in, save_figure
from parsim.storage.folder import RunFolder
from parsim.studies.paper.reference import read_reference
from parsim.studies.paper.workspace import STUDY, Workspace, keep_arrays, kept_arrays, reserve
from parsim.studies.sweep import run_sweep

_MODULES = {
    "fig2": "few_particles",
    "fig3": "phase_diagram",
    "fig4": "clusters",
    "fig5": "optimisation",
    "meanfield": "mean_field",
}
FIGURES = tuple(_MODULES)
_QUICK = "-quick"


@dataclass(frozen=True, repr=False)
class Reproduction:
    """What `reproduce` has made. `plot_reproduction` draws a figure of it again.

    Attributes
    ----------
    images
        The path of each finished figure's PNG, by the figure's name.
    numbers
        The numbers that each figure's claims rest on, by the figure's name and then their own.
    finished
        False if a signal stopped the simulations.
    """

    images: dict[str, Path]
    numbers: dict[str, dict[str, float]]
    finished: bool

    def __repr__(self) -> str:
        done = [
            f"{name} with {len(self.numbers[name])} numbers in {image}"
            for name, image in self.images.items()
        ]
        return f"<Reproduction: {'; '.join(done + ['stopped early'] * (not self.finished))}>"


def reproduce(
    out: str | os.PathLike[str],
    figures: str | Iterable[str] = FIGURES,
    *,
    quick: bool = False,
    reference: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    comm: Communicator = None,
    progress: bool = False,
) -> Reproduction:
    """Compute the paper's figures, as ``parsim paper`` does. Calling it again resumes.

    Parameters
    ----------
    out
        The folder for the runs, and for each figure's image, arrays and numbers.
    figures
        One or several of ``"fig2"``, ``"fig3"``, ``"fig4"``, ``"fig5"`` and ``"meanfield"``.
    quick
        Whether to make coarse versions, which take less time.
    reference
        A folder with the authors' start and order parameters, to compare Fig. 3 with.
    workers, comm
        How the simulations are shared out, as for `run_sweep`.
    progress
        Whether to show progress.

    Returns
    -------
    reproduction
        A `Reproduction`.
    """
    team, folder = as_team(comm), expanded(out)
    names = _figure_names([figures] if isinstance(figures, str) else figures)
    authors = None
    if reference is not None:
        if quick or "fig3" not in names:
            raise InputError(
                "--reference compares the full Fig. 3 with the authors' data. "
                "Ask for fig3 without --quick, or leave it out."
            )
        authors = team.on_leader(
            "read", expanded(reference), lambda: read_reference(expanded(reference))
        )
    jobs = []
    for name in names:
        compared = authors if name == "fig3" else None
        stem = name + (_QUICK if quick else "-reference" if compared else "")
        jobs.append(_Job(name, quick, Workspace(folder / stem, compared), team, progress))

    images, numbers = {}, {}
    with RunFolder(team, folder).lock() as held:

        def finish(job: _Job) -> dict[str, float]:
            if held.whereabouts() != anchored(folder):
                raise StorageError(f"{folder} was moved. Run the command again with its new name.")
            return job.finish()

        stems = [job.workspace.folder.name for job in jobs]
        team.on_leader("write", folder, lambda: reserve(folder, stems))
        for job in jobs:
            if not job.simulate(workers):
                break
            numbers[job.name] = team.on_leader("write", folder, partial(finish, job))
            images[job.name] = job.file(".png")
    return Reproduction(images, numbers, finished=len(images) == len(jobs))


def plot_reproduction(
    result: Reproduction, ax: Place = None, *, figure: str | None = None
) -> Panels:
    """Draw one of the figures that `reproduce` has computed, from its saved arrays.

    Parameters
    ----------
    result
        What `reproduce` returned.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.
    figure
        The figure's name. It may be left out if the result has only one.

    Returns
    -------
    panels
        An array of the figure's Axes.
    """
    if not isinstance(result, Reproduction):
        raise InputError("This picture needs what reproduce returns.")
    names = list(result.images) if figure is None else _figure_names([figure])
    if not result.images:
        raise InputError("No figure is done yet. Call reproduce again, and it resumes.")
    if len(names) != 1 or names[0] not in result.images:
        raise InputError(f"Give figure= one that the result has: {', '.join(result.images)}.")
    path = result.images[names[0]].with_suffix(".npz")
    if (data := kept_arrays(path)) is None:
        raise InputError(f"{path} is gone or damaged. Call reproduce again.")
    return _draw(names[0], data, path.stem.endswith(_QUICK), ax)


def _draw(name: str, data: Arrays, quick: bool, ax: Place = None) -> Panels:
    room = _module(name).draw(data, ax)
    if quick:
        room.suptitle("Coarse version (--quick)", color="0.4")
    return panels_in(room)


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{_MODULES[name]}")


def _figure_names(given: Iterable[object]) -> list[str]:
    """
    >>> _figure_names(["Fig. 5", 3, "mean-field", "figure5"])
    ['fig5', 'fig3', 'meanfield']
    """
    names: list[str] = []
    for text in given:
        name = re.sub(r"^(fig|figure)?(?=\d)", "fig", re.sub(r"[\s._-]", "", str(text).lower()))
        if name != "all" and name not in FIGURES:
            raise InputError(f'"{text}" is not a figure. Choose from {", ".join(FIGURES)} and all.')
        names += FIGURES if name == "all" else [name]
    return list(dict.fromkeys(names))


class _Job:
    def __init__(
        self, name: str, quick: bool, workspace: Workspace, team: Team, progress: bool
    ) -> None:
        self.name, self.workspace = name, workspace
        self._quick, self._team, self._progress = quick, team, progress
        self._module = _module(name)
        self._simulates = hasattr(self._module, "study")

    def file(self, suffix: str) -> Path:
        return self.workspace.folder.with_suffix(suffix)

    def simulate(self, workers: int | None) -> bool:
        """Collective. Whether all the runs that the figure needs are there."""
        folder = self.workspace.folder
        if not self._team.on_leader("write", folder, self._prepare):
            return True
        self._tell(f"simulating in {folder}")
        result = run_sweep(
            folder / STUDY,
            folder,
            workers=workers,
            comm=self._team.comm or False,
            progress=self._progress,
        )
        if result.finished and result.failures:
            raise ParsimError("\n".join(f"{folder}: {line}" for line in result.failures[:10]))
        return result.finished

    def _prepare(self) -> bool:
        # The authors' tables may have changed, and comparing again takes no time.
        self._data = None if self.workspace.reference else kept_arrays(self.file(".npz"))
        if self._data is not None or not self._simulates:
            return False
        self.workspace.write_study(self._module.study(self._quick, self.workspace))
        return True

    def finish(self) -> dict[str, float]:
        """On rank 0: write the arrays, the numbers and the image."""
        data = self._data
        if data is None:
            self._tell("computing")
            data = self._module.compute(self._quick, *[self.workspace] * self._simulates)
            keep_arrays(self.file(".npz"), data)
        else:
            self._tell(f"drawing again from {self.file('.npz')}")
        numbers = self._module.numbers(data)
        plain = {name: value if math.isfinite(value) else None for name, value in numbers.items()}
        disk.replace_file(self.file(".json"), f"{json.dumps(plain, indent=2)}\n".encode())
        with headless():
            save_figure(_draw(self.name, data, self._quick), self.file(".png"))
        return numbers

    def _tell(self, news: str) -> None:
        if self._progress and self._team.leads:
            print(f"{self.name}: {news}.", file=sys.stderr, flush=True)
