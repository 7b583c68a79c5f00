#!/bin/sh
# Submits a survey as a Slurm array of N shards, and a merge that waits for all of them.
#   sh scripts/slurm.sh CONFIG OUTPUT N [more options for sbatch, such as --partition=short]
# `coagsurvey` must be on the PATH, and OUTPUT on a file system that all the nodes share.
# After a failure or a time limit, submit it again: only what is missing will run.
set -eu
[ $# -ge 3 ] || { echo "usage: $0 CONFIG OUTPUT N [SBATCH OPTION]..." >&2; exit 2; }
export COAG_CONFIG="$1" COAG_OUTPUT="$2" COAG_SHARDS="$3"
shift 3

# A mistake in the config shows here, and not after a wait in the queue.
coagsurvey run "$COAG_CONFIG" --shard "1/$COAG_SHARDS" --dry-run -q >/dev/null

array=$(sbatch --parsable --export=ALL --job-name=coagsurvey --array="1-$COAG_SHARDS" "$@" <<'JOB'
#!/bin/sh
exec coagsurvey run "$COAG_CONFIG" -o "$COAG_OUTPUT" --shard "$SLURM_ARRAY_TASK_ID/$COAG_SHARDS" \
    -j "${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}"
JOB
)

# The merge is one small job that waits for the array alone, so it drops the options for those.
unset SBATCH_ARRAY_INX SBATCH_EXCLUSIVE
skip=false
for option; do
    shift
    if $skip; then
        skip=false
        continue
    fi
    case $option in
    -a | --array | -d | --dependency | -c | --cpus-per-task) skip=true ;;
    -a* | --arr*=* | -d* | --dep*=* | -c* | --cpus-per-task=* | --exclusive*) ;;
    *) set -- "$@" "$option" ;;
    esac
done
# afterany, so that the finished runs are gathered even if a shard failed.
merge=$(sbatch --parsable --export=ALL --job-name=coagsurvey-merge \
    --dependency="afterany:${array%%;*}" "$@" <<'JOB'
#!/bin/sh
exec coagsurvey merge "$COAG_OUTPUT"
JOB
)
echo "Submitted the array ${array%%;*} and its merge ${merge%%;*}."
