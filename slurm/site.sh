# shellcheck shell=bash
# Your cluster's settings: the one file to edit. The batch scripts here, `hpcshape submit` and
# `hpcshape sweep` all read it.

# sbatch needs these before the job starts, so `source slurm/site.sh` before a plain `sbatch`.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute
# export SBATCH_MEM_PER_CPU=2G

# Modules, and the Python that has Firedrake (default: that of scripts/install, or python3).
# module load openmpi firedrake
# export HPCSHAPE_PYTHON=python3

# Or an Apptainer image that was built from the Dockerfile. Only the ranks run in it: `submit` and
# campaigns need hpcshape outside it too, though not Firedrake.
# export HPCSHAPE_CONTAINER=$HOME/hpcshape.sif

# What starts the ranks. `-n TASKS` is added to it.
# export HPCSHAPE_LAUNCHER="srun --mpi=pmix"

# Seconds before the time limit at which a run stops (default: a fifth of it, at most 180),
# and how often a job may put itself back in the queue.
# export HPCSHAPE_MARGIN=180
# export HPCSHAPE_MAX_REQUEUES=100

# Seconds for which a job that has stopped keeps asking a scheduler that does not answer.
# export HPCSHAPE_PATIENCE=1800
