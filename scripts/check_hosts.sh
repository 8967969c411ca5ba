#!/usr/bin/env bash
# Runs every test on real hosts, which are made in namespaces of this machine. It needs root.
# Usage: scripts/check_hosts.sh [PYTEST_ARGUMENT...]   (VENV names an environment other than .venv)
#        scripts/check_hosts.sh install                (only what CI's set needs; Debian or Ubuntu)
set -euo pipefail
cd "$(dirname "$0")/.."

install() {
    local missing=() package apt
    scripts/private_slurm.sh install
    for package in iproute2 nftables fuse3 moosefs-{master,chunkserver,client} libpmix-dev "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    [ "$(id -u)" -eq 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install --no-install-recommends "${missing[@]}"
}

if [ "$*" = install ]; then
    install
    exit
fi
install glusterfs-server glusterfs-client
[ -n "${VENV:-}" ] || scripts/setup.sh test
unset PYTHONDONTWRITEBYTECODE
# Most of a test's time is spent waiting for SLURM.
PARSIM_REQUIRE_HOSTS=1 exec "${VENV:-.venv}/bin/python" -m pytest -q tests/hosts \
    -m "hosts or hosts_long" --numprocesses 6 --dist worksteal "$@"
