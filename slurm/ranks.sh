# shellcheck shell=bash
# How a run's ranks start: with which Python and launcher, and on which CPUs and nodes.
# Batch scripts and the workers of campaigns both source it, the latter also under macOS's bash 3.

slurm_folder=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)

# Sets `host_python`, and the arrays `python` and `launcher`. The first two differ in a container.
choose_programs() {
    local word beside
    host_python=${HPCSHAPE_PYTHON:-${default_python:-python3}}
    host_python=$(type -P "$host_python" || printf '%s\n' "$host_python")
    python=("$host_python")
    [[ -z ${HPCSHAPE_CONTAINER:-} ]] || python=(apptainer exec "$HPCSHAPE_CONTAINER" python3)
    put_other_environments_last
    launcher=()
    # xargs honours quotes, and expands nothing.
    while IFS= read -r word; do launcher+=("$word"); done < <(
        xargs printf '%s\n' <<<"${HPCSHAPE_LAUNCHER:-mpiexec}"
    )
    # An environment that brings its own MPI must start the ranks with that.
    beside=${python[0]%/*}/mpiexec
    [[ -n ${HPCSHAPE_LAUNCHER:-} || ! -x $beside || $beside -ef /usr/bin/mpiexec ]] ||
        launcher=("$beside")
}

# Conda's environments and venvs put their MPI and compilers first on the PATH, and those would
# shadow the site's. They suit only their own Python, which a wrapper script may be hiding.
put_other_environments_last() {
    local folders folder first='' last=''
    [[ -n ${HPCSHAPE_CONTAINER:-} || $(head -c 2 "$host_python" 2>/dev/null) != '#!' ]] || return 0
    IFS=: read -ra folders <<<"$PATH"
    for folder in "${folders[@]}"; do
        if [[ (-d $folder/../conda-meta || -f $folder/../pyvenv.cfg) &&
            ! ${python[0]} -ef $folder/python3 ]]; then
            last+=:$folder
        else
            first+=:$folder
        fi
    done
    PATH=$first$last
    PATH=${PATH#:}
}

# Open MPI 5 gives each rank a whole core, and refuses to start where the scheduler has counted
# hyper-threads. With `hwtcpus` it still binds ranks to cores, and pairs them only when it must.
# The arguments are the launcher's, whose leave to oversubscribe this policy would otherwise cancel.
count_hyper_threads() {
    local policy=${PRTE_MCA_rmaps_default_mapping_policy:-}
    [[ -n $policy || ! $* =~ [-:](oversub|OVERSUB) ]] || policy=:oversubscribe
    [[ $policy == [!:]* ]] || export PRTE_MCA_rmaps_default_mapping_policy=core:hwtcpus$policy
    export PRTE_MCA_prte_set_default_slots=${PRTE_MCA_prte_set_default_slots:-hwthreads}
    export OMPI_MCA_orte_set_default_slots=${OMPI_MCA_orte_set_default_slots:-hwthreads}
}

# Some sites confine a job by its affinity alone. Open MPI 5 overlooks that, and would bind the ranks
# to the node's first cores, which are another job's. Ranks that it does not bind stay in the job.
keep_to_the_jobs_cpus() {
    local own reachable
    own=$(env -i PATH="$PATH" nproc 2>/dev/null) &&
        reachable=$(env -i PATH="$PATH" taskset -c "0-$(($(nproc --all) - 1))" nproc 2>/dev/null) ||
        return 0
    ((own >= reachable)) ||
        export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy:-none}
}

# conda-forge's Open MPI 5 cannot read Grid Engine's list of nodes, nor start anything through PBS.
# One that was built for the scheduler prefers its own way to these.
reach_other_nodes() {
    local hosts
    if [[ -f ${PE_HOSTFILE:-} ]]; then
        hosts=$(mktemp "${TMPDIR:-/tmp}/hpcshape-hosts.XXXXXX") || return
        # A node has a line for each queue.
        awk '!($1 in slots) { order[++count] = $1 } { slots[$1] += $2 }
            END { for (i = 1; i <= count; i++) print order[i], "slots=" slots[order[i]] }' \
            "$PE_HOSTFILE" >"$hosts"
        export PRTE_MCA_prte_default_hostfile=${PRTE_MCA_prte_default_hostfile:-$hosts}
    elif [[ -f ${PBS_NODEFILE:-} ]]; then
        # Open MPI splits this setting at spaces, so bash finds the script on the PATH.
        if [[ -z ${PRTE_MCA_plm_ssh_agent:-} ]] && type -P pbs_tmrsh >/dev/null; then
            PATH=$PATH:$slurm_folder
            export PRTE_MCA_plm_ssh_agent="bash pbs_remote_shell.sh"
            # The first node starts all daemons, and they stay tasks of the job.
            export PRTE_MCA_plm_ssh_no_tree_spawn=1 PRTE_MCA_prte_leave_session_attached=1
        fi
    else
        return 0
    fi
    # Unlike srun, these ways do not hand on the site's settings.
    export PRTE_MCA_prte_fwd_environment=${PRTE_MCA_prte_fwd_environment:-1}
}

# become_ranks COUNT ARGUMENTS...: replaces this shell by `hpcshape run` on that many ranks.
become_ranks() {
    choose_programs
    count_hyper_threads "${launcher[@]}"
    (($1 > 1)) || exec "${python[@]}" -m hpcshape.run "${@:2}"
    exec "${launcher[@]}" -n "$1" "${python[@]}" -m hpcshape.run "${@:2}"
}
