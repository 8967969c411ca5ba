#!/usr/bin/env bash
# A real SLURM for tests. Its daemons listen on loopback, and keep everything in one folder.
# Usage: scripts/private_slurm.sh install        (Debian or Ubuntu; does nothing if it is there)
#        export SLURM_CONF=$(scripts/private_slurm.sh start FOLDER)
#        scripts/private_slurm.sh stop FOLDER
set -euo pipefail
PATH=$PATH:/usr/sbin

# Every node is a slurmd on this machine, and declares CPUs that it need not have.
nodes=(main shared fragile1 fragile2)
mark=.private_slurm

fail() {
    echo "$1" >&2
    exit "${2:-1}"
}

install() {
    local missing=() pair apt
    for pair in slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    [ "$(id -u)" -eq 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update >&2
    "${apt[@]}" install --no-install-recommends "${missing[@]}" >&2
}

# The first of several unused ports in a row, below those that the kernel hands out.
free_ports() {
    local first port
    while true; do
        first=$((20000 + RANDOM % 10000))
        for ((port = first; port < first + $1; port++)); do
            grep -qs ":$(printf %04X "$port") " /proc/net/tcp /proc/net/tcp6 && continue 2
        done
        echo "$first"
        return
    done
}

configuration() {
    local port host here
    port=$(free_ports $((${#nodes[@]} + 1)))
    host=$(hostname -s)
    here="NodeHostname=$host NodeAddr=$address RealMemory=64000"
    cat "$(dirname "$0")/slurm_for_tests.conf" - <<END
ClusterName=private
SlurmctldHost=$host($address)
SlurmctldPort=$port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool/%n
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd-%n.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd-%n.log
# Only the log at this level tells when a node that is down has reported the end of a job.
SlurmctldDebug=debug2
Epilog=$folder/epilog
# MPICH names shared memory after the job id, which another private SLURM must not repeat.
FirstJobId=$((1 + RANDOM * 1000))
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=main $here Port=$((port + 1)) CPUs=64
NodeName=shared $here Port=$((port + 2)) CPUs=2
NodeName=fragile1 $here Port=$((port + 3)) CPUs=2
NodeName=fragile2 $here Port=$((port + 4)) CPUs=2
PartitionName=main Nodes=main Default=YES PreemptMode=OFF
PartitionName=fragile Nodes=fragile[1-2] PreemptMode=OFF
# A job in "urgent" preempts those in the three partitions below it, each in its own way.
PartitionName=urgent Nodes=shared PriorityTier=2 PreemptMode=OFF
PartitionName=requeue Nodes=shared PreemptMode=REQUEUE
PartitionName=grace Nodes=shared PreemptMode=REQUEUE GraceTime=60
PartitionName=cancel Nodes=shared PreemptMode=CANCEL
END
}

# A node is slow to clean up after a job for as long as FOLDER/slow-JOB-NODE exists.
epilog() {
    cat <<END
#!/bin/sh
while [ -e "$folder/slow-\$SLURM_JOB_ID-\$SLURMD_NODENAME" ]; do /bin/sleep 0.2; done
END
}

# The pid in a pid file, if that process is still the daemon that was started for this folder.
pid_in() {
    local pid
    pid=$(cat "$1" 2>/dev/null) && grep -qsF "$folder/" "/proc/$pid/cmdline" && echo "$pid"
}

wait_until() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        [ $SECONDS -lt $deadline ] || return 1
        sleep 0.2
    done
}

all_nodes_idle() {
    [ "$(sinfo --noheader --format=%T 2>/dev/null | sort -u)" = idle ]
}

queue_is_empty() {
    [ -z "$(squeue --noheader 2>/dev/null)" ]
}

has_ended() {
    ! pid_in "$1" >/dev/null
}

start() {
    # slurm.conf cannot quote a path, and a socket's path is limited to 107 bytes.
    [[ $folder =~ ^[A-Za-z0-9_./-]{1,70}$ ]] ||
        fail "$folder: choose a path of up to 70 letters, digits and _ . / -" 2
    # The daemons listen at the address of the host's name, and no setting chooses another.
    address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }') || true
    [[ $address == 127.* ]] ||
        fail "$(hostname) is not a name of loopback. Give it 127.0.0.1 in /etc/hosts." 2
    if [ -e "$folder/$mark" ]; then
        has_ended "$folder/slurmctld.pid" || fail "$folder: its SLURM is running. Stop it first." 2
        stop
    elif [ -n "$(ls -A "$folder" 2>/dev/null)" ]; then
        fail "$folder holds other files. Name a new or empty folder." 2
    fi
    install
    mkdir -p "$folder/state" "${nodes[@]/#/$folder/spool/}"
    touch "$folder/$mark"
    configuration >"$SLURM_CONF"
    epilog >"$folder/epilog"
    chmod +x "$folder/epilog"
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")

    trap 'tail -n 5 "$folder"/*.log >&2; stop' EXIT
    (
        munged --force --socket="$folder/munge.socket" --key-file="$folder/munge.key" \
            --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" \
            --seed-file="$folder/munge.seed"
        slurmctld -c -f "$SLURM_CONF"
        for node in "${nodes[@]}"; do
            slurmd -c -f "$SLURM_CONF" -N "$node"
        done
    ) </dev/null >"$folder/start.log" 2>&1
    wait_until 90 all_nodes_idle || fail "SLURM did not come up. Its logs are in $folder."
    trap - EXIT
    echo "$SLURM_CONF"
}

stop() {
    local file pid
    [ -e "$folder/$mark" ] || fail "$folder holds no private SLURM." 2
    rm -f "$folder"/slow-*
    if ! has_ended "$folder/slurmctld.pid"; then
        # Jobs would outlive the daemons.
        scancel --user="$(id -un)" || true
        wait_until 45 queue_is_empty || echo "Some jobs did not end in time." >&2
    fi
    for file in "$folder"/slurmd-*.pid "$folder/slurmctld.pid" "$folder/munged.pid"; do
        pid=$(pid_in "$file") || continue
        kill "$pid" || true
        wait_until 15 has_ended "$file" || kill -KILL "$pid"
    done
}

case "${1:-} $#" in
"install 1") install ;;
"start 2" | "stop 2")
    folder=$(realpath -m -- "$2")
    # Nothing that the caller has set may turn these commands to another cluster.
    unset "${!SLURM_@}" "${!SCANCEL_@}" "${!SINFO_@}" "${!SQUEUE_@}"
    export SLURM_CONF=$folder/slurm.conf
    "$1"
    ;;
*) fail "usage: $0 install | start FOLDER | stop FOLDER" 2 ;;
esac
