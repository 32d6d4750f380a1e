#!/usr/bin/env bash
# A campaign's driver, which submits its own workers:   sbatch slurm/sweep.sh SWEEP.toml
#SBATCH --job-name=sweep
#SBATCH --ntasks=1
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@20
#SBATCH --requeue
#SBATCH --open-mode=append

trap 'signalled=1' USR1
# sbatch runs a copy of this file, so SLURM is asked where the original lies.
for _ in {1..360}; do
    record=$(timeout 60 scontrol show job "$SLURM_JOB_ID") && break
    [[ ! -f $SLURM_SUBMIT_DIR/slurm/load.sh ]] || break
    sleep 5
done
original=$(sed -n "s|^ *Command=\(.*\)/sweep.sh.*|\1|p" <<<"$record")
[[ -f $original/load.sh ]] || original=$SLURM_SUBMIT_DIR/slurm
# shellcheck source=slurm/load.sh
source "$original/load.sh" || exit 2

prepare
# The driver needs sbatch and no Firedrake, so it stays outside the image.
if [[ -n ${HPCSHAPE_CONTAINER:-} ]] && ! "$host_python" -c 'import hpcshape.cluster.workers' 2>/dev/null; then
    echo "hpcshape: error: a campaign's driver runs outside the image, and $host_python has no hpcshape." \
        "Run \`pip install '.[cad]'\` in a venv, and name its Python in HPCSHAPE_PYTHON in $HPCSHAPE_SITE" >&2
    exit 2
fi
supervise "$host_python" -m hpcshape sweep --scheduler slurm "$@"
