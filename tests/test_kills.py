"""The short form of scripts/prove_kills.py."""

import re
import subprocess
import sys
from pathlib import Path

import launch
import pytest

SCRIPT = Path(__file__).parents[1] / "scripts" / "prove_kills.py"


@pytest.mark.thorough
@pytest.mark.timeout(600)
def test_runs_that_meet_kills_and_failed_writes_end_with_the_same_bits():
    if subprocess.run("unshare -rm true", shell=True, capture_output=True).returncode:
        pytest.skip("cannot mount a private file system here")
    said = launch.finish(launch.start([sys.executable, SCRIPT, "--kills", 16]), timeout=580).stdout
    kills = re.search(r"by method: adaptive: (\d+), direct: (\d+)", said)
    assert kills and min(map(int, kills.groups())) >= 8, said
