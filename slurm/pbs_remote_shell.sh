#!/usr/bin/env bash
# pbs_remote_shell.sh HOST WORDS...: what Open MPI calls in place of ssh, which many sites forbid.
# pbs_tmrsh starts no shell for the words, and knows a node only by its name in the job's list.
node=$(awk -v host="$1" '$1 == host || index($1, host ".") == 1 { print $1; exit }' "$PBS_NODEFILE")
exec pbs_tmrsh "${node:-$1}" /bin/bash -c "${*:2}"
