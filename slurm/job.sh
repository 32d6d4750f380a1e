#!/usr/bin/env bash
# Any job:   sbatch --ntasks=N --time=T slurm/job.sh JOB.toml [--out DIR] [--set KEY=VALUE]...
#SBATCH --job-name=hpcshape
#SBATCH --ntasks=8
#SBATCH --time=2:00:00
#SBATCH --signal=B:USR1@20
#SBATCH --requeue
#SBATCH --open-mode=append

# sbatch runs a copy of this file, so SLURM is asked where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n "s|^ *Command=\(.*\)/job.sh.*|\1|p")
[[ -f $original/load.sh ]] || original=$SLURM_SUBMIT_DIR/slurm
# shellcheck source=slurm/load.sh
source "$original/load.sh" || exit 2

run_job "$@"
