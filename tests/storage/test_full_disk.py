import shutil
import subprocess
import sys

import launch
import pytest

# A tiny file system that only these processes see.
SMALL_DISK = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=2m none "$0" && exec "$@"']
FILL = """
import os, sys
from pathlib import Path
import h5py, numpy as np, pytest
from mpi4py import MPI
from parsim.errors import StorageError
from parsim.parallel.team import Team
from parsim.storage.checkpoint import newest_checkpoint, write_checkpoint
from parsim.storage.folder import RunFolder
from parsim.storage.run import open_run
from parsim.storage.trajectory import TrajectoryWriter

team = Team(MPI.COMM_WORLD)
for route in ["mpi-io", "plain"] + ["mpio"] * h5py.get_config().mpi:
    os.environ["PARSIM_HDF5"] = route
    path = Path(sys.argv[1])
    folder = RunFolder(team, path)
    folder.set_aside()
    team.on_leader("clear", path, folder.drop_replaced)
    folder.describe("", {})
    write_checkpoint(team, path, 1, {}, {"x": np.ones(9)})
    with pytest.raises(StorageError, match="No space left"):
        write_checkpoint(team, path, 2, {}, {"x": np.ones(2**22)})
    writer = TrajectoryWriter(team, path, particles=50_000, box=None, parameters={}, keep=0)
    with pytest.raises(StorageError, match="No space left"):
        for step in range(3):
            writer.append(step, 0.0, {"position": np.ones((25_000, 2))}, planned=3)
    run = open_run(path)
    assert len(run) == 2 and np.all(run.positions() == 1)
    assert newest_checkpoint(team, path, pytest.fail).step == 1
print("survived")
"""


def test_full_disk_is_an_error_on_all_ranks_and_spares_earlier_files(tmp_path):
    mounted = [*SMALL_DISK, str(tmp_path)]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"]).returncode:
        pytest.skip("cannot mount a private file system here")
    ranks = [*launch.mpirun(2), sys.executable, "-m", "mpi4py", "-c", FILL, tmp_path]
    result = launch.finish(launch.start([*mounted, *ranks]), timeout=60)
    assert result.stdout.count("survived") == 2
