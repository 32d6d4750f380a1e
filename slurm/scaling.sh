#!/usr/bin/env bash
# Measures the real scaling curves:   sbatch --ntasks=256 slurm/scaling.sh [--set KEY=VALUE]...
# It doubles the ranks up to the job's tasks. The settings change the series over samples.
#SBATCH --job-name=scaling
#SBATCH --ntasks=32
#SBATCH --time=2:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# sbatch runs a copy of this file, so SLURM is asked where the original lies.
for _ in {1..360}; do
    record=$(timeout 60 scontrol show job "$SLURM_JOB_ID") && break
    [[ ! -f $SLURM_SUBMIT_DIR/slurm/load.sh ]] || break
    sleep 5
done
original=$(sed -n "s|^ *Command=\(.*\)/scaling.sh.*|\1|p" <<<"$record")
[[ -f $original/load.sh ]] || original=$SLURM_SUBMIT_DIR/slurm
# shellcheck source=slurm/load.sh
source "$original/load.sh" || exit 2

job=(
    --ranks-per-sample 1 --set mesh.adapt=false --set design.initial=holes
    --set 'material.young={mean=1,std=0.2,correlation_length=0.5}' --set optimizer.max_iterations=12
)
sampling_for() { echo "sampling={mode='fixed',size=$((4 * $1)),final_size=2}"; }

block=("$root/jobs/block_3d.toml" --set optimizer.relaxed_iterations=30 --set optimizer.max_iterations=12)
# Each rank gets a quarter of the block's cells.
cells_for() {
    awk -F '[][,]' -v ranks="$1" '/^cells/ {
        f = (ranks / 4) ^ (1 / 3); printf "domain.cells=[%.0f,%.0f,%.0f]", f * $2, f * $3, f * $4 }' "${block[0]}"
}
measure() { "${launcher[@]}" -n $ranks "${python[@]}" -m hpcshape.run --out "$out/$1/$ranks" "${@:2}" >/dev/null; }

ask_for_memory "${block[@]}" --ranks-per-sample "$SLURM_NTASKS" --set "$(cells_for "$SLURM_NTASKS")"
prepare
out=runs/scaling-$SLURM_JOB_ID
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    measure samples "${job[@]}" --set "$(sampling_for $ranks)" "$@" || exit
    measure strong "${block[@]}" --ranks-per-sample $ranks || exit
    measure weak "${block[@]}" --ranks-per-sample $ranks --set "$(cells_for $ranks)" || exit
done
"${python[@]}" "$root/benchmarks/scaling_table.py" "$out"
