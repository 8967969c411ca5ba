#!/usr/bin/env bash
# Installs this checkout into .venv, with an MPI and the given extras. Running it again is cheap.
# Usage: [PYTHON=python3.12] scripts/setup.sh [EXTRA...]
set -euo pipefail
cd "$(dirname "$0")/.."

wanted=$(cksum <setup.cfg)
missing=()
for extra in mpi "$@"; do
    [ "$(cat ".venv/has-$extra" 2>/dev/null)" = "$wanted" ] || missing+=("$extra")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if [ -x .venv/bin/pip ]; then
    python=.venv/bin/python cure="Remove .venv, and name a newer one"
else
    python=${PYTHON:-python3} cure="Name one"
fi
oldest=$(sed -n 's/^python_requires *= *>= *//p' setup.cfg)
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null) || version=
if ! printf '%s\n' "$oldest" "$version" | sort -C -t . -k 1,1n -k 2,2n; then
    found=${version:+is $version}
    echo "parsim needs Python $oldest or newer, but $python ${found:-does not run}." \
        "$cure, like PYTHON=python$oldest scripts/setup.sh" >&2
    exit 1
fi

echo "Installing parsim into .venv." >&2
# A half-made environment would tie the next try to this Python.
[ -e .venv ] || [ -L .venv ] || trap 'rm -rf .venv' EXIT
[ -x .venv/bin/pip ] || "$python" -m venv .venv
extras=$(IFS=,; echo "${missing[*]}")
.venv/bin/pip install --quiet --disable-pip-version-check -e ".[$extras]"
trap - EXIT
for extra in "${missing[@]}"; do
    echo "$wanted" >".venv/has-$extra"
done
