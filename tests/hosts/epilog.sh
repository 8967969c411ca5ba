#!/bin/bash
# Ends what a round has left on this host, as control groups do on a real node.
# Open MPI's mpirun leaves its srun behind, which would later cancel a step of the next round.
for process in /proc/[0-9]*; do
    if grep -qszx "PARSIM_ROUNDS_FILE=/run/net/.parsim-$SLURM_JOB_ID.rounds" "$process/environ"; then
        kill -KILL "${process#/proc/}"
    fi
done
exit 0
