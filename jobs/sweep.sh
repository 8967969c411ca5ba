#!/bin/bash
# A parsim study as a job array. Each part continues until it is done, and the last one analyses.
#SBATCH --job-name=parsim
#SBATCH --array=0-1
#SBATCH --ntasks=1
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=parsim-%A_%a.log

# ---- Your site: all that differs between clusters. Remove one # to use a line. ----
##SBATCH --account=myproject
##SBATCH --partition=compute
set -e
# module load python openmpi
python=python
# For MPICH. Open MPI takes (srun --mpi=pmix) or (mpirun). `parsim doctor` tells which you have.
launcher=(srun --mpi=pmi2)
# ---- End of your site ----

# Keep --array above at 0 to parts - 1. "sbatch --array=1" then repeats one part alone.
parts=2
input=study.toml
out=runs/sweep
# sweep, or boundary
subcommand=sweep
# Such as (--set dynamics.steps=400000), and for a boundary (--density 0.5 --density 1)
overrides=()
# Time before the limit at which to checkpoint and stop, such as 15min.
margin=auto
# The job ends when it has not advanced for this long.
stall_limit=${PARSIM_STALL_LIMIT:-1h}
export PARSIM_STALL_LIMIT=$stall_limit
# The command that reports a sweep, scaling or coexistence, and options like (--along density)
report=scaling
analysis=()

study=("$input" --out "$out" "${overrides[@]}")
# When SLURM ends the job, this shell must outlive the command that arranges the next round.
trap : TERM USR1

# "continue" adds --walltime to the command, and requeues this part if more remains to be done.
status=0
"$python" -P -m parsim.cluster continue --margin "$margin" -- \
    "${launcher[@]}" -n "$SLURM_NTASKS" \
    "$python" -P -m parsim "$subcommand" "${study[@]}" --part "$SLURM_ARRAY_TASK_ID/$parts" ||
    status=$?

# A job that depended on the array would be lost where parts go on under new job ids.
if [ "$status" -le 1 ] && "$python" -P -m parsim.cluster complete "${study[@]}"; then
    "${launcher[@]}" -n 1 "$python" -P -m parsim "$subcommand" "${study[@]}" || status=$?
    # Not every study crosses a phase boundary. The log then says what is missing.
    if [ "$subcommand" = sweep ]; then
        "$python" -P -m parsim "$report" "$out" "${analysis[@]}" || true
    fi
fi
exit "$status"
