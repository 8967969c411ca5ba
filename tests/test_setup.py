"""scripts/setup.sh, in a copy of the checkout, with Pythons that cannot install parsim."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def setup(tmp_path):
    (tmp_path / "scripts").mkdir()
    for name in ("scripts/setup.sh", "setup.cfg"):
        shutil.copy(ROOT / name, tmp_path / name)

    def refusal(python):
        environment = os.environ | {"PYTHON": str(python)}
        options = {"env": environment, "capture_output": True, "text": True, "timeout": 60}
        done = subprocess.run([tmp_path / "scripts/setup.sh"], check=False, **options)
        assert done.returncode
        return done.stderr

    return refusal


def python_of_version(path, version):
    """It answers -c as that version would, and fails halfway through making an environment."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        f"#!{sys.executable}\nimport os, sys\nsys.version_info = {version}\n"
        "exec(sys.argv[2]) if sys.argv[1] == '-c' else os.mkdir('.venv') or sys.exit('no pip')\n"
    )
    path.chmod(0o755)
    return path


@pytest.mark.parametrize(
    ("version", "message"),
    [((3, 9), "is 3.9. Name"), ((3, 10), "needs Python 3.11 or newer"), ((3, 100), "no pip")],
)
def test_a_failed_try_says_why_and_leaves_no_environment(setup, tmp_path, version, message):
    assert message in setup(python_of_version(tmp_path / "python", version))
    assert not (tmp_path / ".venv").exists()


def test_a_missing_python_is_named(setup, tmp_path):
    assert "absent does not run" in setup(tmp_path / "absent")


def test_an_old_environment_is_named_and_kept(setup, tmp_path):
    for name in ("python", "pip"):
        python_of_version(tmp_path / ".venv/bin" / name, (3, 9))
    assert "is 3.9. Remove .venv" in setup(sys.executable)
    assert (tmp_path / ".venv/bin/pip").exists()
