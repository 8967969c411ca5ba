#!/usr/bin/env bash
# Makes an environment like a cluster's: the system's Open MPI, and h5py with the mpio driver.
# Usage: scripts/build_parallel_hdf5.sh VENV    (Debian or Ubuntu; running it again is cheap)
set -euo pipefail

if [ $# -ne 1 ]; then
    echo "usage: $0 VENV" >&2
    exit 2
fi
venv=$(realpath -m -- "$1")
python="$venv/bin/python"
cd "$(dirname "$0")/.."

missing=()
for package in gcc pkg-config openmpi-bin libopenmpi-dev libhdf5-openmpi-dev; do
    if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
        missing+=("$package")
    fi
done
if [ ${#missing[@]} -gt 0 ]; then
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    [ "$(id -u)" -eq 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install --no-install-recommends "${missing[@]}"
fi

[ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
if "$python" -m pip show --quiet mpich 2>/dev/null; then
    echo "$venv holds pip's MPICH, which would win over Open MPI. Name another folder." >&2
    exit 2
fi

has_mpio() {
    "$python" -c 'import h5py, sys; sys.exit(not h5py.get_config().mpi)' 2>/dev/null
}
if ! has_mpio; then
    "$python" -m pip install --quiet --no-compile --upgrade \
        setuptools wheel packaging pkgconfig cython numpy mpi4py
    # Optimising h5py's thin wrappers would double the time of the build.
    # An isolated build would compile mpi4py too, and a cached wheel may be a serial one.
    CFLAGS="-O0 -g0" CC=mpicc.openmpi HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
        "$python" -m pip install --quiet --force-reinstall --no-deps --no-cache-dir \
        --no-build-isolation --no-binary h5py h5py
fi
"$python" -m pip install --quiet --no-compile -e ".[pytest]"

if ! has_mpio; then
    echo "h5py in $venv has no mpio driver." >&2
    exit 1
fi
echo "$venv has h5py with the mpio driver."
