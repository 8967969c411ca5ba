"""Runs the tests marked ``mpi`` under the launcher, so that plain ``pytest`` covers them."""

import sys
from pathlib import Path

import launch
import pytest

TESTS = Path(__file__).parent
FILES = sorted(
    str(path.relative_to(TESTS))
    for path in TESTS.rglob("test_*_mpi.py")
)  # fmt: skip


@pytest.mark.parametrize(
    "ranks", [2, *(pytest.param(n, marks=pytest.mark.thorough) for n in (3, 4))]
)
def test_marked_tests_pass_on_several_ranks(ranks, tmp_path):
    # With -x and mpi4py's runner, one failing rank aborts the others instead of hanging them.
    pytest_on_ranks = [sys.executable, "-m", "mpi4py", "-m", "pytest", "--only-mpi", "-xq"]
    command = [*pytest_on_ranks, "-p", "no:cacheprovider", *FILES]
    command += ["-m", "not slow and not slurm"] if ranks == 3 else []
    scratch = {"PYTEST_DEBUG_TEMPROOT": str(tmp_path)}
    result = launch.finish(launch.start(command, ranks, env=scratch, cwd=TESTS))
    assert result.stdout.count(" passed") == ranks
