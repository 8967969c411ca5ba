"""Real processes under the real launcher, each with a timeout."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

TIMEOUT = 200
PARSIM = [sys.executable, "-m", "parsim"]
ENVIRONMENT = {
    "PYTHONPATH": str(Path(__file__).parent),
    # Other tests run beside these ranks.
    "PARSIM_SHARED_CORES": "1",
    # Ranks that spin while they wait would starve those that they wait for.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "8",
    # Open MPI refuses root, and more ranks than cores, unless told otherwise.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# For scripts that call parsim or mpirun by name.
OWN_PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def mpirun(ranks):
    """The launcher that belongs to this environment; no launcher for ``ranks=None``."""
    if ranks is None:
        return []
    beside_python = shutil.which("mpirun", path=str(Path(sys.executable).parent))
    return [beside_python or "mpirun", "-n", str(ranks)]


def start(command, ranks=None, env=None, **options):
    return subprocess.Popen(
        [*mpirun(ranks), *map(str, command)],
        env={**os.environ, **ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
        text=True,
        start_new_session=True,
    )


def finish(process, status=0, timeout=TIMEOUT):
    """Wait for the process, and check its exit status unless that is ``None``."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except BaseException:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    assert status in (None, process.returncode), (
        f"{shlex.join(process.args)} exited with {process.returncode}:\n{stdout}\n{stderr}"
    )
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def parsim(*arguments, ranks=None, status=0, **options):
    return finish(start([*PARSIM, *arguments], ranks, **options), status)


def python(code, *arguments, ranks=None, status=0, **options):
    return finish(start([sys.executable, "-c", code, *arguments], ranks, **options), status)
