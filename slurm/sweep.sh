#!/usr/bin/env bash
# A campaign's driver, which submits its own workers:   sbatch slurm/sweep.sh SWEEP.toml
#SBATCH --job-name=sweep
#SBATCH --ntasks=1
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@20
#SBATCH --requeue
#SBATCH --open-mode=append

# sbatch runs a copy of this file, so SLURM is asked where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n "s|^ *Command=\(.*\)/sweep.sh.*|\1|p")
[[ -f $original/load.sh ]] || original=$SLURM_SUBMIT_DIR/slurm
# shellcheck source=slurm/load.sh
source "$original/load.sh" || exit 2

prepare
supervise "${python[@]}" -m hpcshape sweep --scheduler slurm "$@"
