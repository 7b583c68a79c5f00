#!/bin/sh
# A survey as N shards side by side on this machine, and their merge.
#   sh scripts/shards.sh CONFIG OUTPUT N
set -u
[ $# -eq 3 ] || { echo "usage: $0 CONFIG OUTPUT N" >&2; exit 2; }
config=$1 output=$2 count=$3

coagsurvey run "$config" --shard "1/$count" --dry-run -q >/dev/null || exit 2
index=1
while [ "$index" -le "$count" ]; do
    coagsurvey run "$config" -o "$output" --shard "$index/$count" -j 1 &
    index=$((index + 1))
done
wait
coagsurvey merge "$output"
