import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from parsim.process import stopping

pytest_plugins = ["small_runs"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def own_signal_handlers():
    """A command that is run within this process keeps its handlers, as if it were to exit."""
    # So does an older gsd, which tests import.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    if (left := stopping.listener()) is not None:
        left.uninstall()


@pytest.fixture
def team():
    """All the ranks of this process's launcher. Tests that use it carry the ``mpi`` mark."""
    from mpi4py import MPI

    from parsim.parallel.team import Team

    return Team(MPI.COMM_WORLD)


@pytest.fixture
def team_path(team, tmp_path):
    """One scratch folder for all ranks."""
    return team.broadcast(tmp_path)


@pytest.fixture
def reference():
    """The authors' data (doi:10.5281/zenodo.5223622), which the project does not ship."""
    beside_checkout = Path(__file__).parents[2] / "shared" / "reference"
    folder = Path(os.environ.get("PARSIM_REFERENCE", beside_checkout))
    if not folder.is_dir():
        pytest.skip("the authors' data are absent; set PARSIM_REFERENCE to their folder")
    return folder
