#!/usr/bin/env bash
# The full leg:   sbatch slurm/leg_full.sh [--out DIR] [--set KEY=VALUE]...
#SBATCH --job-name=leg_full
#SBATCH --ntasks=32
#SBATCH --time=2:00:00
#SBATCH --signal=B:USR1@20
#SBATCH --requeue
#SBATCH --open-mode=append

# sbatch runs a copy of this file, so SLURM is asked where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n "s|^ *Command=\(.*\)/leg_full.sh.*|\1|p")
[[ -f $original/load.sh ]] || original=$SLURM_SUBMIT_DIR/slurm
# shellcheck source=slurm/load.sh
source "$original/load.sh" || exit 2

run_job "$root/jobs/leg_full.toml" "$@"
