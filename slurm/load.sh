# shellcheck shell=bash
# Sourced by the batch scripts: finds the checkout, and loads the site's settings.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034
[[ ! -x $root/.venv/bin/python ]] || default_python=$root/.venv/bin/python
export HPCSHAPE_SITE=${HPCSHAPE_SITE:-$root/slurm/site.sh}
# shellcheck source=slurm/site.sh
source "$HPCSHAPE_SITE"
# shellcheck source=slurm/supervise.sh
source "$root/slurm/supervise.sh"
