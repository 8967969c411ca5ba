#!/bin/bash
# Process 1 of a test host, in new namespaces. The host lives until standard input closes.
# Usage: host.sh NAME CLUSTER_FOLDER [FOLDER_TO_KEEP...]
set -euo pipefail
name=$1 cluster=$2
shift 2

hostname "$name"
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /run
mkdir /run/{cluster,local,net,munge,slurmd,outer-tmp}
mount --bind "$cluster" /run/cluster
mount --bind /run/cluster/hosts /etc/hosts
[ ! -e /etc/resolv.conf ] || mount --bind /dev/null /etc/resolv.conf

# Whatever the host leaves in these goes with it. The code may lie in /tmp, and stays in view.
mount --rbind /tmp /run/outer-tmp
for folder in /tmp /var/tmp /var/log /dev/shm; do
    mount -t tmpfs tmpfs "$folder"
done
for folder in "$@"; do
    if [[ $folder == /tmp/* ]]; then
        mkdir -p "$folder"
        mount --bind "/run/outer-tmp/${folder#/tmp/}" "$folder"
    fi
done

# MPI takes hosts with one boot id for one node.
cat /proc/sys/kernel/random/uuid >/run/boot_id
mount --bind /run/boot_id /proc/sys/kernel/random/boot_id
ip link set lo up

echo ready
cat >/dev/null
