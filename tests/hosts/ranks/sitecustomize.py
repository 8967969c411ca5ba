"""Holds the ranks of one host at a chosen moment of a job's first round, until the test acts.

A fault then strikes where it is meant to, however busy the machine is.
"""

import os
import re
import socket
import sys
import time
from pathlib import Path

CONTROL = Path("/run/cluster")
# The file that a rank syncs at each moment, and how often it has done so by then.
MOMENTS = {
    "before the first checkpoint": (r"frames/from_\d+\.h5$", 3),
    "between checkpoints": (r"frames/from_\d+\.h5$", 7),
    "within a checkpoint": (r"checkpoints/step_\d*[1-9]\d*\.h5\.partial$", 1),
}


def hold():
    (CONTROL / "held").touch()
    seconds = float(os.environ.get("HOLD_SECONDS", "inf"))
    deadline = time.monotonic() + seconds
    while not (CONTROL / "go").exists() and time.monotonic() < deadline:
        time.sleep(0.1)


def hold_at_sync(pattern, count):
    sync = os.fsync

    def held_sync(descriptor):
        nonlocal count
        if re.search(pattern, str(Path(f"/proc/self/fd/{descriptor}").readlink())):
            count -= 1
            if count == 0:
                hold()
        sync(descriptor)

    os.fsync = held_sync


is_rank = sys.orig_argv[1:5] == ["-P", "-m", "parsim", "run"]
is_first_round = os.environ.get("SLURM_RESTART_COUNT", "0") == "0"
if is_rank and is_first_round and socket.gethostname() == os.environ.get("HOLD_HOST"):
    if (moment := os.environ["HOLD_MOMENT"]) == "at the start":
        hold()
    else:
        hold_at_sync(*MOMENTS[moment])
