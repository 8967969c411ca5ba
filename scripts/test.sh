#!/usr/bin/env bash
# Installs the test tools into .venv, and runs the quick tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh test
PATH=$PWD/.venv/bin:$PATH
unset PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS=1

# Compile the kernels once, rather than in every worker.
python -m pytest -q --no-header parsim/simulation/simulation.py >/dev/null || true
exec python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
