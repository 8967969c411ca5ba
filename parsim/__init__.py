"""Simulation of communicating active particles, on a laptop or on thousands of MPI ranks."""

from typing import TYPE_CHECKING

from parsim.errors import InputError, InstabilityError, ParsimError, StorageError
from parsim.files.versions import __version__ as __version__
from parsim.parallel import ending
from parsim.process import imports, launcher

if TYPE_CHECKING:
    from parsim import analysis as analysis
    from parsim import equilibria as equilibria
    from parsim import plots as plots
    from parsim import studies as studies
    from parsim import theory as theory
    from parsim.dynamics.evaluation import Evaluation, evaluate
    from parsim.physics.model import Model
    from parsim.physics.units import Units
    from parsim.simulation import Simulation, Summary
    from parsim.simulation.simulate import simulate
    from parsim.storage.run import Run, open_run
    from parsim.storage.state import State

__all__ = [
    "Evaluation",
    "InputError",
    "InstabilityError",
    "Model",
    "ParsimError",
    "Run",
    "Simulation",
    "State",
    "StorageError",
    "Summary",
    "Units",
    "evaluate",
    "open_run",
    "simulate",
]

# Loaded on first use, so that reading a run needs neither numba nor MPI.
_HOMES = {
    "Evaluation": "dynamics.evaluation",
    "evaluate": "dynamics.evaluation",
    "Model": "physics.model",
    "Run": "storage.run",
    "open_run": "storage.run",
    "Simulation": "simulation",
    "simulate": "simulation.simulate",
    "State": "storage.state",
    "Summary": "simulation",
    "Units": "physics.units",
}
_HOMES |= {name: name for name in ("analysis", "equilibria", "plots", "studies", "theory")}
__getattr__, __dir__ = imports.on_first_use(__name__, _HOMES)

# A script may fail on one rank before its first call of parsim.
if (_launched := launcher.launch()) and _launched.size > 1:
    ending.guard()
if _launched:
    launcher.mark_rank()
del ending, imports, launcher
