# shellcheck shell=bash
# Starts hpcshape in a batch job, and puts the job back in the queue when it stops early.
# The repeated command continues from its checkpoint.

# shellcheck source=slurm/ranks.sh
source "$(dirname "${BASH_SOURCE[0]}")/ranks.sh"

# Chooses the programs of the ranks, and sets their environment.
prepare() {
    choose_programs
    count_hyper_threads "${launcher[@]}"
    keep_to_the_jobs_cpus
    reach_other_nodes
    # A worker's own Python changes the PATH, on which a bare name would then mean another.
    [[ -z ${HPCSHAPE_PYTHON:-} ]] || export HPCSHAPE_PYTHON=$host_python
    # Compiled kernels are many small files, which a shared file system serves badly.
    export HPCSHAPE_NODE_CACHE=1 OMP_NUM_THREADS=1
    # After `sbatch --export=NONE` the other nodes would not get the site's settings.
    # The PATH may then be only bash's own default, which it does not hand on.
    export SLURM_EXPORT_ENV=ALL PATH
    if [[ -n ${SLURM_MEM_PER_CPU:-} && -n ${SLURM_MEM_PER_NODE:-} ]]; then
        # One is left from the job in which this one was submitted, and srun refuses the pair.
        case $(timeout 20 scontrol show job "$SLURM_JOB_ID" 2>/dev/null) in
        *MinMemoryCPU=*) unset SLURM_MEM_PER_NODE ;;
        *MinMemoryNode=*) unset SLURM_MEM_PER_CPU ;;
        *) unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU ;;
        esac
    fi
    ((EUID != 0)) || export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    if ((${SLURM_CPUS_ON_NODE:-1} > $(getconf _NPROCESSORS_ONLN))); then
        # The node declares more CPUs than it has, as a test cluster does.
        export OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1
        export PRTE_MCA_hwloc_default_binding_policy=none
    fi
}

least() { echo $(($1 < $2 ? $1 : $2)); }

# ask_for_memory ARGUMENTS...: if the job has only the site's default memory, and `hpcshape run` with
# these arguments needs more, it goes back to the queue once to get that. An #SBATCH line would cut
# a larger default, and sbatch refuses a user's --mem beside a script's --mem-per-cpu.
ask_for_memory() {
    local site has wanted most cpus=${SLURM_CPUS_PER_TASK:-1}
    [[ ${SLURM_RESTART_COUNT:-0} == 0 && -z ${HPCSHAPE_MEMORY:-} ]] || return 0
    prepare
    # The partition comes first, since its figures win over the cluster's.
    site=$(timeout 20 scontrol show partition "$SLURM_JOB_PARTITION" 2>/dev/null &&
        timeout 20 scontrol show config 2>/dev/null &&
        timeout 20 scontrol show node "$SLURMD_NODENAME" 2>/dev/null) || return 0
    [[ $site =~ DefMemPer(CPU|Node)\ *=\ *([0-9]+) ]] || return 0
    case ${BASH_REMATCH[1]}:${BASH_REMATCH[2]} in
    "CPU:${SLURM_MEM_PER_CPU:-}") has=$SLURM_MEM_PER_CPU ;;
    "Node:${SLURM_MEM_PER_NODE:-}") has=$((SLURM_MEM_PER_NODE / SLURM_CPUS_ON_NODE)) ;;
    *) return 0 ;;
    esac
    # A mistake in the job is left for the run to report.
    wanted=$("${python[@]}" -m hpcshape.cli.memory_request "$@" 2>/dev/null)
    [[ $wanted =~ ^[0-9]+$ && $site =~ RealMemory=([0-9]+) ]] || return 0
    # SLURM would accept more than the node has, and then never start the job.
    most=${BASH_REMATCH[1]}
    [[ ! $site =~ MemSpecLimit=([0-9]+) ]] || most=$((most - BASH_REMATCH[1]))
    [[ ! $site =~ MaxMemPerNode\ *=\ *([1-9][0-9]*) ]] || most=$(least "$most" "${BASH_REMATCH[1]}")
    most=$((most / SLURM_CPUS_ON_NODE))
    [[ ! $site =~ MaxMemPerCPU\ *=\ *([1-9][0-9]*) ]] || most=$(least "$most" "${BASH_REMATCH[1]}")
    wanted=$(least $(((wanted + cpus - 1) / cpus)) "$most")
    ((has > 0 && has < wanted)) || return 0
    echo "hpcshape: the site's default is ${has}M for each CPU; queuing again for ${wanted}M." \
        "To skip this, give sbatch --mem-per-cpu or --mem."
    # Only a pending job can be changed. The requeue sends a TERM, which `timeout` would obey.
    trap '' TERM
    if scontrol requeue "$SLURM_JOB_ID"; then
        for _ in {1..5}; do
            scontrol update JobId="$SLURM_JOB_ID" MinMemoryCPU="$wanted" && break
            sleep 1
        done
        exit 75
    fi
    trap - TERM
}

# Prints the seconds to the job's time limit, or nothing if it has none or SLURM does not say.
seconds_left() {
    local left asked pause pattern='^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$'
    for pause in 0 1 2; do
        sleep $pause
        asked=$SECONDS
        left=$(timeout 20 squeue --noheader --jobs "$SLURM_JOB_ID" --format %L 2>/dev/null) && break
    done
    if [[ $left =~ $pattern ]]; then
        local part=("${BASH_REMATCH[@]}")
        left=$((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
        left=$((left - (SECONDS - asked)))
    elif [[ -z $left && -n ${SLURM_JOB_END_TIME:-} ]]; then
        left=$((SLURM_JOB_END_TIME - $(date +%s)))
    else
        return 0
    fi
    echo $((left > 1 ? left : 1))
}

# Prints running, preempted (in its grace time), overdue, ending, or nothing if SLURM does not say.
job_state() {
    local record state='' reason='' preempted=''
    if record=$(timeout 60 squeue --noheader --states=all --jobs "$SLURM_JOB_ID" \
        --Format 'State:40,PreemptTime:40,Reason:40' 2>/dev/null); then
        read -r state preempted reason <<<"$record"
    elif record=$(timeout 60 scontrol show job "$SLURM_JOB_ID" 2>/dev/null); then
        [[ ! $record =~ JobState=([A-Z_]+)\ Reason=([^ ]+) ]] ||
            state=${BASH_REMATCH[1]} reason=${BASH_REMATCH[2]}
        [[ ! $record =~ PreemptTime=([^[:space:]]+) ]] || preempted=${BASH_REMATCH[1]}
    fi
    case $state:$reason:$preempted in
    :*) ;;
    RUNNING:*:*[0-9]*) echo preempted ;;
    RUNNING:*) echo running ;;
    *:TimeLimit:*) echo overdue ;;
    *) echo ending ;;
    esac
}

# supervise COMMAND...: runs it, passes on the scheduler's signals, and exits as it does.
supervise() {
    local status=75 child='' terminated=''
    trap 'signalled=1; kill -USR1 "$child" 2>/dev/null' USR1
    trap 'signalled=1 terminated=1; kill -USR1 "$child" 2>/dev/null' TERM
    if [[ -z ${signalled:-} ]]; then
        "$@" &
        child=$!
        # A signal ends `wait`, but not yet the command.
        while kill -0 "$child" 2>/dev/null; do wait "$child"; done
        wait "$child"
        status=$? child=''
    fi
    # Open MPI 5 can exit with 0 when a grace time has ended its daemon on another node.
    if ((status == 0 && ${SLURM_JOB_NUM_NODES:-1} > 1)) && [[ $(job_state) == preempted ]]; then
        status=75
    fi
    [[ $status != [02] ]] || exit "$status"
    # A signal that comes during start-up kills the ranks instead of stopping them.
    [[ -z ${signalled:-} ]] || status=75
    requeue_if_due "$status"
}

# requeue_if_due STATUS: puts the job back in the queue unless it failed or was cancelled, and exits.
requeue_if_due() {
    local status=$1 state answer='' asked='' waiting='' pause=1
    local last=$((SECONDS + ${HPCSHAPE_PATIENCE:-1800}))
    while true; do
        state=$(job_state)
        # A grace time begins with a TERM to the tasks alone, of which the launcher dies.
        [[ $state != preempted && $state != overdue ]] || status=75
        if [[ $state == ending ]]; then
            [[ $status != 75 || -n $asked ]] ||
                echo "hpcshape: the job was cancelled, or SLURM is requeuing it"
            break
        elif [[ -n $state && $status != 75 ]]; then
            break
        # Without an answer, a job that has had no TERM is known not to be cancelled.
        elif [[ $status == 75 && (-n $state || -z $terminated) ]]; then
            if ((${SLURM_RESTART_COUNT:-0} >= ${HPCSHAPE_MAX_REQUEUES:-100})); then
                echo "hpcshape: requeued ${SLURM_RESTART_COUNT:-0} times; submit it again to go on"
                break
            fi
            [[ $state != preempted || -n $asked ]] || echo "hpcshape: the job was preempted"
            [[ -n $asked ]] || echo "hpcshape: requeuing job $SLURM_JOB_ID"
            asked=1
            answer=$(timeout 60 scontrol requeue "$SLURM_JOB_ID" 2>&1) && break
            # The TERM that follows a requeue may end scontrol itself.
            (($? != 143)) || continue
            case $answer in
            *"is pending"*) break ;;
            *disabled* | *denied* | *"Only batch jobs"*) last=0 ;;
            esac
        fi
        if ((SECONDS >= last)); then
            echo "hpcshape: the job was not requeued (${answer:-SLURM does not answer});" \
                "submit it again to go on"
            break
        fi
        [[ -n $waiting ]] || echo "hpcshape: waiting for SLURM to answer${answer:+ ($answer)}"
        waiting=1
        # In the background, so that the TERM at the time limit leads to one more try at once.
        sleep $pause &
        wait $!
        pause=$((pause < 8 ? pause * 2 : 8))
    done
    exit "$status"
}

# run_job ARGUMENTS...: `hpcshape run` on all of the job's tasks.
run_job() {
    local left margin limit=()
    trap 'signalled=1' USR1
    prepare
    left=$(seconds_left)
    if [[ -n $left ]]; then
        margin=${HPCSHAPE_MARGIN:-$((left / 5 < 180 ? left / 5 : 180))}
        left=$((left > margin ? left - margin : left))
        limit=(--wall-time "$((left / 60)):$((left % 60))")
    fi
    supervise "${launcher[@]}" -n "${SLURM_NTASKS:-1}" "${python[@]}" -m hpcshape.run "${limit[@]}" "$@"
}
