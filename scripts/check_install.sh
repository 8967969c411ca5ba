#!/usr/bin/env bash
# Installs parsim from a git URL and from a wheel, and uses each in an empty folder.
# Every library has the oldest version that setup.cfg admits, so PYTHON must be old enough for them.
# Usage: scripts/check_install.sh [VENV]    (VENV is kept, and gets the tools for testing)
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
venv=$(realpath -m -- "${1:-$scratch/venv}")

# A copy, so that uncommitted changes count and the build leaves nothing in the checkout.
mkdir "$scratch/source"
cd "$scratch/source"
cp -RP "$checkout"/{parsim,jobs,setup.cfg,pyproject.toml,README.md,LICENSE} .
git init --quiet
git add --all
git -c user.name=parsim -c user.email=parsim@example.invalid commit --quiet --message "Copy"

sed -nE '/^(install_requires|mpi) =/,/^[^ ]/s/^ +(.*)>=/\1==/p' setup.cfg >"$scratch/oldest"
install=(pip install --no-compile --constraint "$scratch/oldest")

"${PYTHON:-python3}" -m venv "$venv"
PATH=$venv/bin:$PATH
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PARSIM_SHARED_CORES=1
unset PYTHONDONTWRITEBYTECODE

mkdir "$scratch/empty"
cd "$scratch/empty"

"${install[@]}" "parsim[mpi] @ git+file://localhost$scratch/source"
parsim init
mpirun -n 2 parsim doctor

pip wheel --no-deps --wheel-dir "$scratch" "$scratch/source"
pip uninstall --yes parsim
"${install[@]}" "$(echo "$scratch"/parsim-*.whl)[mpi${1:+,pytest}]"
mpirun -n 2 parsim run run.toml --out run --set dynamics.steps=100
parsim plot run
parsim job run.toml --out long --ranks 2 --time 00:10:00 | grep SBATCH
