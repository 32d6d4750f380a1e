# shellcheck shell=bash
# Starts hpcshape in a batch job, and puts the job back in the queue when it stops early.
# The repeated command continues from its checkpoint.

# Sets the arrays `python` and `launcher`, and the environment of the ranks.
prepare() {
    python=("${HPCSHAPE_PYTHON:-${default_python:-python3}}")
    [[ -z ${HPCSHAPE_CONTAINER:-} ]] || python=(apptainer exec "$HPCSHAPE_CONTAINER" python3)
    read -ra launcher <<<"${HPCSHAPE_LAUNCHER:-mpiexec}"
    # Compiled kernels are many small files, which a shared file system serves badly.
    local cache=${TMPDIR:-/tmp}/hpcshape-$UID
    export FIREDRAKE_CACHE_DIR=${FIREDRAKE_CACHE_DIR:-$cache} XDG_CACHE_HOME=${XDG_CACHE_HOME:-$cache}
    export OMP_NUM_THREADS=1
    ((EUID != 0)) || export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    if ((${SLURM_CPUS_ON_NODE:-1} > $(getconf _NPROCESSORS_ONLN))); then
        # The node declares more CPUs than it has, as a test cluster does.
        export OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1
        export PRTE_MCA_hwloc_default_binding_policy=none
    fi
}

# Prints the seconds to the job's time limit, or nothing if it has none.
seconds_left() {
    local left pattern='^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$'
    left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L 2>/dev/null)
    [[ $left =~ $pattern ]] || return 0
    local part=("${BASH_REMATCH[@]}")
    echo $((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
}

# supervise COMMAND...: runs it, passes on the scheduler's signals, and exits as it does.
supervise() {
    local signalled='' status child left state start=$SECONDS
    left=$(seconds_left)
    "$@" &
    child=$!
    trap 'signalled=1; kill -USR1 "$child" 2>/dev/null' USR1 TERM
    # A signal ends `wait`, but not yet the command.
    while kill -0 "$child" 2>/dev/null; do wait "$child"; done
    wait "$child"
    status=$?
    # A signal that comes during start-up kills the ranks instead of stopping them.
    ((status == 75)) || [[ -n $signalled && $status != [02] ]] || exit "$status"

    state=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T 2>/dev/null)
    if [[ $state != RUNNING ]] && ! [[ -n $left && $((SECONDS - start + 5)) -ge $left ]]; then
        echo "hpcshape: the job was cancelled, or SLURM is requeuing it"
    elif ((${SLURM_RESTART_COUNT:-0} >= ${HPCSHAPE_MAX_REQUEUES:-100})); then
        echo "hpcshape: requeued ${SLURM_RESTART_COUNT:-0} times; submit it again to go on"
    else
        echo "hpcshape: requeuing job $SLURM_JOB_ID"
        scontrol requeue "$SLURM_JOB_ID"
    fi
    exit 75
}

# run_job ARGUMENTS...: `hpcshape run` on all of the job's tasks.
run_job() {
    local left margin limit=()
    prepare
    left=$(seconds_left)
    if [[ -n $left ]]; then
        margin=${HPCSHAPE_MARGIN:-$((left / 5 < 180 ? left / 5 : 180))}
        left=$((left > margin ? left - margin : left))
        limit=(--wall-time "$((left / 60)):$((left % 60))")
    fi
    supervise "${launcher[@]}" -n "${SLURM_NTASKS:-1}" "${python[@]}" -m hpcshape.run "${limit[@]}" "$@"
}
